import {
  MisconductReport_Kind,
  type ProbeResponse,
  type MisconductReport,
  type Heartbeat,
  type PeerMessage,
} from "../../../../proto/generated/halocast/v1/session.ts";
import { hmacKeyOf } from "../../protocol/report-hmac.ts";
import type { Blacklist } from "../membership/blacklist.ts";
import { Disputes } from "../evidence/accusations.ts";
import { ChallengeScheduler } from "../evidence/challenge-scheduler.ts";
import { Grievances } from "../reputation/misconduct-reports.ts";
import { FaultLocaliser } from "./fault-localiser.ts";
import type { Tuning } from "../tuning/tuning.ts";
import { Probes, type Inquiry } from "../evidence/probes.ts";
import { Profiler, type Estimate } from "./profiler.ts";
import type { Member, MemberTable } from "../state/member-table.ts";
import { TokenBucket } from "../../../../common/base/token-bucket.ts";
import type { Random } from "../../../../common/base/random.ts";
import type { Overloads } from "../state/overloads.ts";
import { LoadShedding } from "./load-shedding.ts";
import { Demotion } from "./demotion.ts";
import type { Finding } from "../state/actions.ts";
import type { Placement, Tell } from "../placement/placement.ts";
import { Suspicions } from "../reputation/chosen-parent-reports.ts";
import { PenaltyPolicy } from "../reputation/penalty-policy.ts";

/** A silent peer is dropped after this long whatever the cause. gRPC's keepalive takes as long. */
const LONGEST_SILENCE_MS = 15_000;
/**
 * The budget for dropping silent edges before that, in shares of the edges that remain. When more fall silent at once the cause is a
 * common one, and their rejoining would add to it.
 */
const DROPS = { burstShare: 1 / 3, sharePerSecond: 1 / 20, least: 2 };
/** Evidence against an edge may be this much older than the lag that it then reports. */
const BEFORE_LAG_MS = 2000;

/** What a peer says that bears on another, or on its own uplink. */
type Evidence = Extract<
  PeerMessage["body"],
  { $case: "probePacket" | "stallReport" | "probeResponse" | "report" | "leaderVerdict" | "misconductReport" }
>;

export interface HealthHost {
  readonly members: MemberTable;
  readonly tuning: Tuning;
  readonly placement: Placement;
  readonly blacklist: Blacklist;
  readonly overloads: Overloads;
  readonly random: Random;
  readonly tell: Tell;
  /** From which the sessions' seal keys are made. */
  readonly secret: Uint8Array;
  readonly found: (finding: Finding) => void;
  readonly reprofiled: (estimate: Estimate) => void;
  readonly drop: (member: Member, reason: string) => void;
}

/** The parts of the registrar that weigh what peers say of one another, wired together. */
export class Health {
  readonly probes: Probes;
  readonly profiler: Profiler;
  readonly demotion: Demotion;
  readonly penaltyPolicy: PenaltyPolicy;
  readonly loadShedding: LoadShedding;
  readonly #disputes: Disputes;
  readonly #drops = new TokenBucket();
  readonly #challengeScheduler: ChallengeScheduler;
  readonly #faultLocaliser: FaultLocaliser;
  readonly #grievances: Grievances;
  readonly #suspicions: Suspicions;
  readonly #host: HealthHost;

  constructor(host: HealthHost) {
    const { links } = host.placement;
    this.#disputes = new Disputes(host.members, links, host.overloads);
    this.loadShedding = new LoadShedding(host);
    const known = { ...host, links, disputes: this.#disputes, loadShedding: this.loadShedding };
    this.#host = host;
    this.probes = new Probes(host.tell);
    this.profiler = new Profiler(known);
    this.demotion = new Demotion({ ...known, profiler: this.profiler });
    this.#challengeScheduler = new ChallengeScheduler(known);
    const parts = {
      ...known,
      challengeScheduler: this.#challengeScheduler,
      probes: this.probes,
      profiler: this.profiler,
      demotion: this.demotion,
    };
    this.#faultLocaliser = new FaultLocaliser({ ...parts, hmacKeyOf: (member) => this.hmacKeyOf(member) });
    this.#grievances = new Grievances(parts);
    this.#suspicions = new Suspicions(parts);
    this.penaltyPolicy = new PenaltyPolicy(parts);
  }

  hmacKeyOf({ session }: Member): Uint8Array {
    return hmacKeyOf(this.#host.secret, session);
  }

  joined(member: Member, loopLagMs: number | undefined, nowMs: number): void {
    this.demotion.joined(member);
    this.lagged(member, loopLagMs, nowMs);
    this.profiler.joined(member, nowMs);
  }

  left(member: Member): void {
    this.probes.forget(member);
    this.#faultLocaliser.left(member);
    this.demotion.left(member);
    this.loadShedding.left(member);
  }

  /**
   * Takes a peer's word that it has been short of CPU. Its children notice a long lag before it can say so, and what was
   * held against it meanwhile is taken back. An expulsion then becomes a relief, so the word frees no edge to fail again.
   */
  lagged(peer: Member, loopLagMs: number | undefined, nowMs: number): void {
    if (loopLagMs === undefined) return;
    const lagMs = this.#host.overloads.note(peer, loopLagMs, nowMs);
    if (peer.role !== "edge") return;
    const sinceMs = nowMs - lagMs - BEFORE_LAG_MS;
    this.#disputes.excuse(peer);
    this.#faultLocaliser.excuse(peer);
    this.profiler.excuse(peer, sinceMs);
    if (this.demotion.excuse(peer, sinceMs)) this.loadShedding.relieve(peer, nowMs);
    else this.loadShedding.lagged(peer, lagMs, nowMs);
  }

  hear(sender: Member, body: Evidence, nowMs: number): void {
    switch (body.$case) {
      case "probePacket":
        return this.profiler.arrived(sender, body.value, nowMs);
      case "stallReport":
        this.#grievances.complained(sender, body.value.parent, nowMs);
        return this.#faultLocaliser.stallReport(sender, body.value, nowMs);
      case "probeResponse":
        return this.#echoed(sender, body.value, nowMs);
      case "report":
        return this.#faultLocaliser.report(body.value, nowMs);
      case "leaderVerdict":
        return this.#faultLocaliser.leaderVerdict(sender, body.value, nowMs);
      case "misconductReport":
        return this.#grieved(sender, body.value, nowMs);
    }
  }

  heard(edge: Member, heartbeat: Heartbeat, nowMs: number): void {
    this.profiler.heard(edge, heartbeat, nowMs);
    edge.heartbeatMonitor.heard(heartbeat, nowMs);
  }

  advance(nowMs: number): void {
    this.demotion.advance(nowMs);
    this.loadShedding.advance(nowMs);
    this.#faultLocaliser.advance(nowMs);
    for (const member of this.probes.takeSilent(nowMs)) this.dropSilent(member, "it did not answer a probe", nowMs);
    this.#challengeScheduler.advance(nowMs);
    this.penaltyPolicy.advance(nowMs);
    this.#suspicions.advance(nowMs);
  }

  /** Ends the session of a peer that does not answer, unless it may only be lagging, or too many are being dropped. */
  dropSilent(member: Member, reason: string, nowMs: number): void {
    const { overloads, members } = this.#host;
    const burst = Math.max(DROPS.least, DROPS.burstShare * members.edges);
    const isDue =
      nowMs - member.heardAtMs >= LONGEST_SILENCE_MS ||
      (!overloads.mayBeLagging(member, nowMs) &&
        (member.role !== "edge" ||
          this.#drops.take({ burst, perSecond: DROPS.sharePerSecond * members.edges }, nowMs)));
    if (!isDue) return;
    this.profiler.silenced(member, nowMs);
    // It may come straight back, and must not be relied on at once.
    this.demotion.demote(member, "registrar", [], nowMs);
    this.#host.drop(member, reason);
  }

  #grieved(child: Member, misconductReport: MisconductReport, nowMs: number): void {
    const isPlaced = this.#grievances.complained(child, misconductReport.parent, nowMs);
    if (isPlaced) return this.#grievances.hear(child, misconductReport, nowMs);
    const parent = this.#host.members.byId(misconductReport.parent);
    if (!parent || !this.#host.placement.isDistributed) return;
    if (misconductReport.kind === MisconductReport_Kind.WITHHELD && this.loadShedding.explains(child, parent, nowMs))
      return;
    this.#suspicions.hear(child, misconductReport.parent, misconductReport.kind, nowMs);
  }

  #echoed(sender: Member, probeResponse: ProbeResponse, nowMs: number): void {
    this.lagged(sender, probeResponse.loopLagMs, nowMs);
    const { inquiry, wasKept = false } = this.probes.echoed(sender, probeResponse, nowMs) ?? {};
    if (inquiry?.cause === "misconductReport") this.#grievances.answered(inquiry, probeResponse, wasKept, nowMs);
    else if (inquiry?.cause === "excuse") this.#grievances.traced(inquiry, probeResponse, wasKept, nowMs);
    else if (inquiry && (wasKept || (probeResponse.heldForMs !== undefined && failsAgain(inquiry, nowMs))))
      this.#faultLocaliser.kept(inquiry, probeResponse, nowMs);
  }
}

/** A link that has failed before, and now brings nothing at all, gets no benefit of the doubt. */
function failsAgain({ unproven = false, child, parent }: Inquiry, nowMs: number): boolean {
  return unproven && child.parentBackoff.remembers(parent.contact.id, nowMs);
}
