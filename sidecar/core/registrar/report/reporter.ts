import { Participation, type DemandSummary } from "../../../../proto/generated/halocast/v1/demand.ts";
import type { Overload, Report } from "../../../../proto/generated/halocast/v1/report.ts";
import type { Heartbeat } from "../../../../proto/generated/halocast/v1/session.ts";
import type { Checkpoint } from "../../../../proto/generated/halocast/v1/standby.ts";
import { streamsFor } from "../../../../common/model/slots.ts";
import { emptyCounters } from "../../protocol/counters.ts";
import type { Uplinks } from "../bandwidth/uplinks.ts";
import type { Assignments } from "../placement/assignments.ts";
import type { Placement } from "../placement/placement.ts";
import { CHEATING_SHARE, isWatching, PerMember, type Member, type MemberTable } from "../state/member-table.ts";
import type { Overloads } from "../state/overloads.ts";
import type { Suspensions } from "../state/suspensions.ts";
import type { Tuning } from "../tuning/tuning.ts";
import { AudienceTotals } from "./audience-totals.ts";
import { readProblem } from "./bucket-report.ts";
import { certificateReports } from "./certificate-report.ts";
import { PlayoutWindow } from "./playout-window.ts";
import { rewindProblem } from "./rewind-report.ts";
import { TrafficWindow } from "./traffic-window.ts";
import { UsageValidator } from "./usage-validator.ts";

/** The share of the store's upload that may stand in for overloaded edges. The rest is what scaling already leaves to it. */
const STORE_SHARE = 1 / 2;

type MemberCounts = "edges" | "pods" | "overstatedEdges" | "demotedEdges" | "demand";
type Experience = "playout" | "viewers" | "traffic" | "totals" | "missesInDoubt" | "bucketProblem" | "overload";

interface Deps {
  readonly members: MemberTable;
  readonly overloads: Overloads;
  readonly demoted: Pick<Suspensions, "edges">;
  readonly shed: Pick<Suspensions, "edges">;
  readonly tuning: Tuning;
  readonly uplinks: Uplinks;
  readonly assignments: Assignments;
  readonly placement: Pick<Placement, "wantedLenders">;
}

/** Sums what the members say of themselves for the operator, and says how far that can be believed. */
export class Reporter {
  readonly playout = new PlayoutWindow();
  readonly traffic: TrafficWindow;
  readonly audience: AudienceTotals;
  readonly #deps: Deps;
  readonly #usage = new PerMember(() => new UsageValidator());

  /** `resumed` is the checkpoint of an earlier registrar of the same epoch, whose totals go on. */
  constructor(deps: Deps, nowMs: number, resumed?: Checkpoint) {
    this.#deps = deps;
    this.traffic = new TrafficWindow(nowMs, resumed?.totals);
    this.audience = new AudienceTotals(deps.tuning, nowMs, resumed?.audience);
  }

  /**
   * Adds a heartbeat's figures to the traffic and the audience, unless they are an edge's and cannot be true. Returns
   * the counters that it has believed.
   */
  count(member: Member, { counters, audience, viewers }: Heartbeat, nowMs: number): Heartbeat["counters"] {
    // A portal's blocks never leave the cloud, and are no part of the edges' continuity or offload.
    if (member.role === "portal") {
      this.playout.addTrouble(viewers, nowMs);
      return void this.traffic.add({ ...emptyCounters(), ...this.audience.addPortal(member, audience, nowMs) }, nowMs);
    }
    const isEdge = member.role === "edge";
    const isCredible = counters && (!isEdge || this.#usage.of(member).accept(counters, this.#deps.tuning, nowMs));
    if (isCredible) this.traffic.add(counters, nowMs);
    if (isEdge) this.audience.addEdge(member, audience, isCredible ? counters.neededBytes : 0, nowMs);
    return isCredible ? counters : undefined;
  }

  /** Members that are leaving are not counted. */
  report(nowMs: number): Pick<Report, MemberCounts | Experience | "certificates" | "audience" | "rewindProblem"> {
    const { members, demoted, uplinks } = this.#deps;
    const active = [...members].filter(({ status }) => status === "active");
    const edges = active.filter(({ role }) => role === "edge");
    return {
      edges: edges.length,
      demand: this.#demand(edges),
      pods: active
        .filter(({ role }) => role !== "edge")
        .map(({ contact, role, heartbeat }) => ({ id: contact.id, role, children: heartbeat?.children ?? 0 })),
      overstatedEdges: edges.filter((edge) => uplinks.profiledBps(edge) !== undefined).length,
      demotedEdges: demoted.edges.length,
      missesInDoubt: this.#areMissesInDoubt(edges, nowMs),
      bucketProblem: members.store?.heartbeat?.bucketProblem || readProblem(edges),
      certificates: certificateReports(active),
      rewindProblem: rewindProblem(active),
      ...this.playout.report(members, nowMs),
      traffic: this.traffic.recent(nowMs),
      totals: this.traffic.totals,
      audience: this.audience.report(members, nowMs),
      overload: this.#overload(nowMs),
    };
  }

  #demand(edges: readonly Member[]): DemandSummary | undefined {
    if (!this.#deps.tuning.settings.onDemand) return undefined;
    const count = (part: Participation): number => edges.filter(({ participation }) => participation === part).length;
    return {
      watchingEdges: count(Participation.WATCHING),
      idleEdges: count(Participation.IDLE),
      lendingEdges: count(Participation.LENDING),
      wantedLenders: this.#deps.placement.wantedLenders,
    };
  }

  /**
   * Misses are believed from more edges than can be lying, or from most of those that the registrar has put on the
   * store. A fallback feed does not count, since a liar can ask for one.
   */
  #areMissesInDoubt(edges: readonly Member[], nowMs: number): boolean {
    const onStore = edges.filter((edge) =>
      this.#deps.assignments.feedsOf(edge).some(({ parent, isFallback }) => parent?.role === "store" && !isFallback),
    );
    const count = this.#countMissing(edges, nowMs);
    return (
      count > 0 &&
      count <= CHEATING_SHARE * edges.filter(isWatching).length &&
      2 * this.#countMissing(onStore, nowMs) <= onStore.length
    );
  }

  /** Says who is short of CPU and how much of the swarm's trouble that explains, so that no pod is rented for it. */
  #overload(nowMs: number): Overload | undefined {
    const { members, overloads, shed } = this.#deps;
    const peers = new Set([...overloads.recent, ...shed.edges]);
    if (peers.size === 0) return undefined;
    const others = [...members].filter((member) => !peers.has(member));
    const { isWidespread, hasStore } = overloads;
    return {
      ...overloads.summary(nowMs),
      widespread: isWidespread,
      explainsMisses:
        isWidespread || hasStore || this.#countMissing(others, nowMs) <= CHEATING_SHARE * members.busyEdges,
      streams: this.#excusedStreams([...peers].filter(({ role }) => role === "edge")),
      shedStreams: this.#excusedStreams(shed.edges),
    };
  }

  /**
   * The upload of these edges, as far as the store can replace it. If more were excused, other viewers would lose the
   * stream, and one edge that lied could keep them from the pods that they need.
   */
  #excusedStreams(edges: readonly Member[]): number {
    const { settings, bitrateBps, offeredShare } = this.#deps.tuning;
    const offered = offeredShare * edges.reduce((sum, edge) => sum + this.#deps.uplinks.streamsOf(edge), 0);
    return Math.min(offered, STORE_SHARE * streamsFor(settings.uploadBps.store ?? 0, bitrateBps));
  }

  #countMissing(members: readonly Member[], nowMs: number): number {
    return members.filter((member) => this.#usage.of(member).hasMissed(nowMs)).length;
  }
}
