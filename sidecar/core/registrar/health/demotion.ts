import type { BadLink, Finding, Judge } from "../state/actions.ts";
import { FAILING, type Disputes } from "../evidence/accusations.ts";
import { TokenBucket, scaledRate } from "../../../../common/base/token-bucket.ts";
import { DemotionBackoff } from "../state/suspensions.ts";
import type { Profiler } from "./profiler.ts";
import type { Member, MemberTable } from "../state/member-table.ts";
import type { Placement } from "../placement/placement.ts";

/** When more edges than this seem to fail, the cause is a common one, and to expel them would only add to it. */
const MOST_DEMOTED_SHARE = 1 / 4;
/** The budget for moving children away from bad links, for each edge of the swarm. Each move costs a handshake and a catch-up. */
const MOVES_AN_EDGE = { burst: 4, perSecond: 0.5 };

export interface DemotionHost {
  readonly members: MemberTable;
  readonly placement: Placement;
  readonly profiler: Profiler;
  readonly disputes: Disputes;
  found(finding: Finding): void;
}

/** What is done about a fault: a bad link is avoided, and a failing edge is expelled from forwarding. */
export class Demotion {
  readonly #host: DemotionHost;
  readonly #expulsions = new DemotionBackoff();
  readonly #moves = new TokenBucket();
  /** The members that are expelled. */
  readonly #benched = new Set<Member>();

  constructor(host: DemotionHost) {
    this.#host = host;
  }

  get demotedEdges(): number {
    return this.#benched.size;
  }

  /** Their names, the latest last. */
  get demoted(): string[] {
    return [...this.#benched].map(({ contact }) => contact.id);
  }

  joined(member: Member): void {
    if (this.#expulsions.has(member.contact.id) && this.mayDemote(member)) this.#bench(member);
  }

  left(member: Member): void {
    this.#benched.delete(member);
  }

  isLinked({ parent, child }: BadLink): boolean {
    return this.#host.members.byId(child)?.assigned?.some((feed) => feed.parent?.id === parent) ?? false;
  }

  /** A child that blames most of its parents stays where it is: it would otherwise end up on the cloud. */
  avoidLink(link: BadLink, nowMs: number): void {
    const { members, placement, disputes } = this.#host;
    const child = members.byId(link.child);
    if (!child || !this.isLinked(link) || !disputes.isCredible(child)) return;
    if (!this.#moves.take(scaledRate(MOVES_AN_EDGE, members.edges), nowMs)) return;
    const { parentBackoff } = child;
    if (!parentBackoff.has(link.parent, nowMs)) this.#host.found({ type: "badLink", ...link });
    placement.hurry();
    placement.topology.avoidLink(link.child, link.parent, parentBackoff.add(link.parent, nowMs));
  }

  mayDemote({ role, isDemoted }: Member): boolean {
    const most = Math.max(1, Math.floor(MOST_DEMOTED_SHARE * this.#host.members.edges));
    return role === "edge" && !isDemoted && this.#benched.size < most;
  }

  /** Returns false if it may not be. With no links, it is expelled for its silence. */
  demote(edge: Member, judge: Judge, links: readonly BadLink[], nowMs: number, isGrave = false): boolean {
    if (!this.mayDemote(edge)) return false;
    const { placement, profiler } = this.#host;
    const { id } = edge.contact;
    const { forMs, earlier } = this.#expulsions.add(id, nowMs, isGrave);
    this.#host.disputes.close(id, FAILING);
    for (const link of links) this.#host.found({ type: "badLink", ...link });
    this.#host.found({ type: "demoted", id, forMs, judge, witnesses: [...new Set(links.map(({ child }) => child))] });
    this.#bench(edge);
    if (earlier > 0 && links.length > 0) profiler.relapsed(edge, nowMs);
    placement.hurry();
    placement.closeChallenge(edge);
    placement.update(edge);
    // Its children need no detour now, and it may be sound by the time that it is back.
    placement.topology.clearAvoidance(id);
    return true;
  }

  /** Takes back an expulsion that began since then, because the edge was short of CPU. Returns whether there was one. */
  excuse(edge: Member, sinceMs: number): boolean {
    const { id } = edge.contact;
    if (!this.#expulsions.annul(id, sinceMs)) return false;
    this.#host.found({ type: "excused", id });
    this.#readmit(edge);
    return true;
  }

  /** Ends the backoffs that are over. */
  advance(nowMs: number): void {
    const { members } = this.#host;
    for (const member of this.#expulsions.takeEnded(nowMs).flatMap((id) => members.byId(id) ?? []))
      this.#readmit(member);
  }

  #readmit(edge: Member): void {
    this.#benched.delete(edge);
    edge.isDemoted = false;
    this.#host.placement.update(edge);
  }

  #bench(edge: Member): void {
    this.#benched.add(edge);
    edge.isDemoted = true;
  }
}
