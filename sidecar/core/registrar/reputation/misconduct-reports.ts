import {
  MisconductReport_Kind,
  type ProbeResponse,
  type MisconductReport,
} from "../../../../proto/generated/halocast/v1/session.ts";
import { carries } from "../../../../common/model/block.ts";
import { setUpMsOf } from "../../../../common/model/reachability.ts";
import { DISCREDITED_BY, type Charge, type Disputes } from "../evidence/accusations.ts";
import type { Overloads } from "../state/overloads.ts";
import type { Tuning } from "../tuning/tuning.ts";
import type { LoadShedding } from "../health/load-shedding.ts";
import { UpstreamClaims } from "./upstream-claims.ts";
import type { Links } from "../placement/links.ts";
import type { Inquiry, Probes } from "../evidence/probes.ts";
import { recentFeeds, type Member, type MemberTable } from "../state/member-table.ts";
import type { Demotion } from "../health/demotion.ts";

const NEWCOMER_MS = 3000;
const CONNECTING_MS = 500;
/** Bounds the search for a stall upstream. */
const MOST_FOLLOWED = 64;

export interface GrievanceHost {
  readonly members: MemberTable;
  readonly links: Links;
  readonly probes: Probes;
  readonly disputes: Disputes;
  readonly demotion: Demotion;
  readonly loadShedding: LoadShedding;
  readonly tuning: Tuning;
  readonly overloads: Overloads;
}

/** Turns a child's grievance into a charge, and moves the child, without yet taking its word. */
export class Grievances {
  readonly #host: GrievanceHost;
  readonly #upstreamClaims = new UpstreamClaims();
  /** For each edge, the parents that have kept it waiting within the latency, and when each last did. */
  readonly #waits = new WeakMap<Member, Map<Member, number>>();

  constructor(host: GrievanceHost) {
    this.#host = host;
  }

  /** Against a parent that the registrar gave it. */
  hear(child: Member, { parent: id, kind, sequence }: MisconductReport, nowMs: number): void {
    const parent = this.#host.members.byId(id);
    if (parent?.role !== "edge") return;
    if (kind === MisconductReport_Kind.FORGED) this.#charge(child, parent, "forging", nowMs);
    if (kind === MisconductReport_Kind.REPLAYED) this.#charge(child, parent, "replaying", nowMs);
    if (kind !== MisconductReport_Kind.WITHHELD || this.#host.loadShedding.explains(child, parent, nowMs)) return;
    this.#host.disputes.add(child, parent, "waiting", nowMs);
    this.#host.probes.ask(parent, child, { sequence, cause: "misconductReport" }, nowMs);
  }

  /** Notes that a child is not content with a peer, and returns whether that is its parent. */
  complained(child: Member, parent: string, nowMs: number): boolean {
    const isParent = recentFeeds(child, nowMs).some((feed) => feed.parent?.id === parent);
    if (!isParent) return false;
    this.#upstreamClaims.complained(child, parent, nowMs);
    const member = this.#host.members.byId(parent);
    if (member) this.#waits.set(child, this.#waitsOf(child, nowMs).set(member, nowMs));
    return true;
  }

  /** The parent's answer, on a block that it is said to have withheld. If it lacked it, its own parent is asked. */
  answered(
    { parent, child, sequence = 0 }: Inquiry,
    probeResponse: ProbeResponse,
    wasKept: boolean,
    nowMs: number,
  ): void {
    if (this.#host.loadShedding.explains(child, parent, nowMs)) return;
    if (wasKept && !probeResponse.cameLate) {
      // An edge that was just told to send less had children for more.
      const isExcused = this.#isCatchingUp(parent, probeResponse, nowMs) || parent.profile.wasJustCut(nowMs);
      return this.#charge(child, parent, isExcused ? "lagging" : "withholding", nowMs);
    }
    const above = this.#host.members.byId(parent.assigned?.find((feed) => carries(feed, sequence))?.parent?.id ?? "");
    if (!above) return;
    // One that has had the block for long says that it came out of turn, and then its time is no excuse.
    const { heldForMs = 0 } = probeResponse;
    const arrivedMsAgo = !wasKept && heldForMs > 0 ? heldForMs : 0;
    const question = { sequence, cause: "excuse", plaintiff: child, arrivedMsAgo } as const;
    this.#host.probes.ask(above, parent, question, nowMs);
  }

  /** The answer of the parent's own parent. */
  traced(inquiry: Inquiry, probeResponse: ProbeResponse, wasKept: boolean, nowMs: number): void {
    const { parent: above, child: edge, plaintiff } = inquiry;
    if (this.#host.loadShedding.explains(edge, above, nowMs)) return;
    if (wasKept && !probeResponse.cameLate && this.#wasLinked(inquiry, nowMs - (probeResponse.heldForMs ?? 0)))
      this.#upstreamClaims.contradicted(edge, above.contact.id, this.#quarrels(edge), nowMs);
    if (plaintiff && this.#upstreamClaims.isFeigned(edge, nowMs)) this.#charge(plaintiff, edge, "starving", nowMs);
  }

  /** An edge that has just joined, or was cut off by a stall above it, gets more blocks at once than it can pass on. */
  #isCatchingUp(edge: Member, { backlogged }: ProbeResponse, nowMs: number): boolean {
    const { overloads, members } = this.#host;
    if (nowMs - edge.joinedAtMs < NEWCOMER_MS) return true;
    return backlogged && (overloads.has(members.source, nowMs) || this.#wasCutOff(edge, nowMs));
  }

  /** Follows an edge's complaints upstream, to a peer that is known to have stalled. The edge's word alone will not do. */
  #wasCutOff(edge: Member, nowMs: number): boolean {
    const upstream = new Set(this.#waitsOf(edge, nowMs).keys());
    for (const peer of upstream) {
      if (peer.isDemoted || this.#host.overloads.mayBeLagging(peer, nowMs)) return true;
      if (upstream.size < MOST_FOLLOWED) for (const above of this.#waitsOf(peer, nowMs).keys()) upstream.add(above);
    }
    return false;
  }

  #waitsOf(edge: Member, nowMs: number): Map<Member, number> {
    const waits = this.#waits.get(edge) ?? new Map<Member, number>();
    for (const [parent, atMs] of waits) if (nowMs - atMs > this.#host.tuning.settings.latencyMs) waits.delete(parent);
    return waits;
  }

  #quarrels(edge: Member): boolean {
    return this.#host.disputes.by(edge, ["failing", "withholding"]).disputes.length >= DISCREDITED_BY.most;
  }

  /** Blocks from before that come only as far as there is upload to spare. */
  #wasLinked({ parent, child }: Inquiry, atMs: number): boolean {
    const contact = child.assigned?.find((feed) => feed.parent?.id === parent.contact.id)?.parent;
    const bond = this.#host.links.childrenOf(parent).get(child);
    return contact !== undefined && bond !== undefined && atMs >= bond.sinceMs + CONNECTING_MS + setUpMsOf(contact);
  }

  #charge(child: Member, parent: Member, charge: Charge, nowMs: number): void {
    this.#host.disputes.add(child, parent, charge, nowMs);
    this.#host.demotion.avoidLink({ parent: parent.contact.id, child: child.contact.id, fault: "disputed" }, nowMs);
  }
}
