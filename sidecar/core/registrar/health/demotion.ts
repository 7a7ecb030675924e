import { CHEATING, FAILING, type Disputes } from "../reputation/accusations.ts";
import { Allowance, forSeats } from "../../../../common/base/token-bucket.ts";
import { Expulsions } from "./demotion-backoff.ts";
import type { Profiler } from "../bandwidth/profiler.ts";
import type { Entry, Roster } from "../membership/member-table.ts";
import type { Seating } from "../placement/placement.ts";

/** When more edges than this seem to fail, the cause is a common one, and to expel them would only add to it. */
const MOST_EXPELLED_SHARE = 1 / 4;
/** The budget for moving children away from bad links, for each edge of the swarm. Each move costs a handshake and a catch-up. */
const MOVES_AN_EDGE = { burst: 4, perSecond: 0.5 };

export const LINK_FAULTS = ["broken", "slow", "lossy", "disputed"] as const;
export const JUDGES = ["leader", "registrar"] as const;

export const OFFENCES = [...CHEATING, "slander", "flooding"] as const;

export type Offence = (typeof OFFENCES)[number];
export type Judge = (typeof JUDGES)[number];

export interface BadLink {
  readonly parent: string;
  readonly child: string;
  readonly fault: (typeof LINK_FAULTS)[number];
  readonly stripe?: number;
}

export type Finding =
  | ({ type: "badLink" } & BadLink)
  | { type: "expelled"; id: string; forMs: number; judge: Judge; witnesses: string[] }
  /** An edge is too short of CPU to serve its children; or its latest expulsion is found to have been for that. */
  | { type: "relieved" | "excused"; id: string }
  | { type: "warned"; id: string; offence: Offence; witnesses: string[] }
  | { type: "blacklisted"; id: string; offence: Offence; witnesses: string[]; forMs: number };

export interface SanctionsHost {
  readonly roster: Roster;
  readonly seating: Seating;
  readonly profiler: Profiler;
  readonly disputes: Disputes;
  found(finding: Finding): void;
}

/** What is done about a fault: a bad link is avoided, and a failing edge is expelled from forwarding. */
export class Sanctions {
  readonly #host: SanctionsHost;
  readonly #expulsions = new Expulsions();
  readonly #moves = new Allowance();
  /** The members that are expelled. */
  readonly #benched = new Set<Entry>();

  constructor(host: SanctionsHost) {
    this.#host = host;
  }

  get expelledEdges(): number {
    return this.#benched.size;
  }

  /** Their names, the latest last. */
  get expelled(): string[] {
    return [...this.#benched].map(({ contact }) => contact.id);
  }

  joined(entry: Entry): void {
    if (this.#expulsions.has(entry.contact.id) && this.mayExpel(entry)) this.#bench(entry);
  }

  left(entry: Entry): void {
    this.#benched.delete(entry);
  }

  isLinked({ parent, child }: BadLink): boolean {
    return this.#host.roster.byId(child)?.assigned?.some((feed) => feed.parent?.id === parent) ?? false;
  }

  /** A child that blames most of its parents stays where it is: it would otherwise end up on the cloud. */
  separate(link: BadLink, nowMs: number): void {
    const { roster, seating, disputes } = this.#host;
    const child = roster.byId(link.child);
    if (!child || !this.isLinked(link) || !disputes.isCredible(child)) return;
    if (!this.#moves.take(forSeats(MOVES_AN_EDGE, roster.edges), nowMs)) return;
    const { separations } = child;
    if (!separations.has(link.parent, nowMs)) this.#host.found({ type: "badLink", ...link });
    seating.hurry();
    seating.topology.separate(link.child, link.parent, separations.add(link.parent, nowMs));
  }

  mayExpel({ role, isExpelled }: Entry): boolean {
    const most = Math.max(1, Math.floor(MOST_EXPELLED_SHARE * this.#host.roster.edges));
    return role === "edge" && !isExpelled && this.#benched.size < most;
  }

  /** Returns false if it may not be. With no links, it is expelled for its silence. */
  expel(edge: Entry, judge: Judge, links: readonly BadLink[], nowMs: number, isGrave = false): boolean {
    if (!this.mayExpel(edge)) return false;
    const { seating, profiler } = this.#host;
    const { id } = edge.contact;
    const { forMs, earlier } = this.#expulsions.add(id, nowMs, isGrave);
    this.#host.disputes.close(id, FAILING);
    for (const link of links) this.#host.found({ type: "badLink", ...link });
    this.#host.found({ type: "expelled", id, forMs, judge, witnesses: [...new Set(links.map(({ child }) => child))] });
    this.#bench(edge);
    if (earlier > 0 && links.length > 0) profiler.relapsed(edge, nowMs);
    seating.hurry();
    seating.closeHearing(edge);
    seating.update(edge);
    // Its children need no detour now, and it may be sound by the time that it is back.
    seating.topology.pardon(id);
    return true;
  }

  /** Takes back an expulsion that began since then, because the edge was short of CPU. Returns whether there was one. */
  excuse(edge: Entry, sinceMs: number): boolean {
    const { id } = edge.contact;
    if (!this.#expulsions.annul(id, sinceMs)) return false;
    this.#host.found({ type: "excused", id });
    this.#readmit(edge);
    return true;
  }

  /** Ends the backoffs that are over. */
  advance(nowMs: number): void {
    const { roster } = this.#host;
    for (const entry of this.#expulsions.takeEnded(nowMs).flatMap((id) => roster.byId(id) ?? [])) this.#readmit(entry);
  }

  #readmit(edge: Entry): void {
    this.#benched.delete(edge);
    edge.isExpelled = false;
    this.#host.seating.update(edge);
  }

  #bench(edge: Entry): void {
    this.#benched.add(edge);
    edge.isExpelled = true;
  }
}
