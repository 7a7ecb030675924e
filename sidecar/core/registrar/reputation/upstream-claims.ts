import { setUpMsOf } from "../../../../common/model/reachability.ts";
import { ReportTable, type FaultReport } from "../../protocol/report-table.ts";
import { DISCREDITED_BY, type Accusations } from "../evidence/accusations.ts";
import type { ProbeResult } from "../evidence/probes.ts";
import type { Assignments } from "../placement/assignments.ts";
import type { Member } from "../state/member-table.ts";
import type { Overloads } from "../state/overloads.ts";
import type { Suspensions } from "../state/suspensions.ts";
import type { Tuning } from "../tuning/tuning.ts";

/** A child repeats its reports every second while blocks are missing. */
const RECENT_MS = 2500;
/** An edge may wait this much longer for a block than its child does, before it reports its own parent. */
const PATIENCE_MS = 900;
/** An edge whose claim was found false is not believed for this long, even if it gets other parents. */
const DISBELIEF_MS = 8000;
/** A new link brings only the blocks that its parent gets after this time. Earlier ones come from spare upload. */
const CONNECTING_MS = 500;
/** Bounds the search for a stall upstream. */
const MOST_FOLLOWED = 64;

/** A child has said that it `waits` for a parent. A parent has `contradicted` its child, or done so for long: `disproved`. */
interface UpstreamReport extends FaultReport<Member> {
  readonly kind: "waits" | "contradicted" | "disproved";
}

interface Deps {
  readonly overloads: Overloads;
  readonly demoted: Pick<Suspensions, "has">;
  readonly tuning: Tuning;
  readonly assignments: Assignments;
  readonly accusations: Accusations;
}

/**
 * Checks an edge's claim that a fault upstream kept it from passing blocks on. An honest edge that lacked blocks which
 * its own parent sent in good time would have reported that parent.
 */
export class UpstreamClaims {
  readonly #deps: Deps;
  readonly #reports = new ReportTable<UpstreamReport>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  waits(child: Member, parent: Member, nowMs: number): void {
    this.#reports.put({ subject: parent, reporter: child, kind: "waits", atMs: nowMs });
  }

  /** Takes a parent's answer about a block that its child claims to have lacked. */
  check({ parent, child, response, wasInTime }: ProbeResult, nowMs: number): void {
    if (!wasInTime || response.cameLate || !this.#wasLinked(parent, child, nowMs - (response.heldForMs ?? 0))) return;
    const waitedAtMs = this.#reports.get(parent, child, "waits")?.atMs ?? -Infinity;
    // The reports of an edge that has blamed parent after parent excuse nothing.
    const blamed = this.#deps.accusations.by(child, ["failing", "withholding"]).accusations.length;
    if (blamed < DISCREDITED_BY.most && nowMs - waitedAtMs <= RECENT_MS) return;
    const earlier = this.#reports.get(child, parent, "contradicted");
    if (earlier && nowMs - earlier.atMs > RECENT_MS) this.#reports.delete([earlier]);
    const report = { subject: child, reporter: parent, atMs: nowMs };
    const { sinceMs } = this.#reports.put({ ...report, kind: "contradicted" });
    if (nowMs - sinceMs >= PATIENCE_MS) this.#reports.put({ ...report, kind: "disproved" });
  }

  /** Whether an edge has lately kept claiming to lack blocks that it was sent. */
  isDisproved(edge: Member, nowMs: number): boolean {
    return this.#reports.about(edge).some(({ kind, atMs }) => kind === "disproved" && nowMs - atMs <= DISBELIEF_MS);
  }

  /** Whether an edge's reports, and those of its parents in turn, lead to a peer that is known to have stalled. */
  wasCutOff(edge: Member, nowMs: number): boolean {
    const upstream = new Set(this.#awaitedBy(edge, nowMs));
    for (const peer of upstream) {
      if (this.#deps.demoted.has(peer) || this.#deps.overloads.mayBeLagging(peer, nowMs)) return true;
      if (upstream.size < MOST_FOLLOWED) for (const above of this.#awaitedBy(peer, nowMs)) upstream.add(above);
    }
    return false;
  }

  advance(nowMs: number): void {
    this.#reports.expire(nowMs - Math.max(DISBELIEF_MS, this.#deps.tuning.settings.latencyMs));
  }

  /** The parents that have kept an edge waiting within the latency. */
  #awaitedBy(edge: Member, nowMs: number): Member[] {
    const fromMs = nowMs - this.#deps.tuning.settings.latencyMs;
    return this.#reports
      .by(edge)
      .flatMap(({ subject, kind, atMs }) => (kind === "waits" && atMs >= fromMs ? subject : []));
  }

  #wasLinked(parent: Member, child: Member, atMs: number): boolean {
    const { assignments } = this.#deps;
    const contact = assignments.feedsFrom(parent.contact.id, child)[0]?.parent;
    const link = assignments.childrenOf(parent).get(child);
    return contact !== undefined && link !== undefined && atMs >= link.sinceMs + CONNECTING_MS + setUpMsOf(contact);
  }
}
