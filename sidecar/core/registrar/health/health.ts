import {
  Grievance_Kind,
  type Echo,
  type Grievance,
  type Heartbeat,
  type PeerMessage,
} from "../../../../proto/generated/halocast/v1/session.ts";
import { sealKeyOf } from "../../protocol/report-hmac.ts";
import type { Blacklist } from "../membership/blacklist.ts";
import { Disputes } from "../reputation/accusations.ts";
import { Docket } from "../reputation/challenge-scheduler.ts";
import { Grievances } from "../reputation/misconduct-reports.ts";
import { Inquests } from "./fault-localiser.ts";
import type { Plan } from "../tuning/tuning.ts";
import { Probes, type Inquiry } from "./probes.ts";
import { Profiler, type Estimate } from "../bandwidth/profiler.ts";
import type { Entry, Roster } from "../membership/member-table.ts";
import { Allowance } from "../../../../common/base/token-bucket.ts";
import type { Random } from "../../../../common/base/random.ts";
import type { Overloads } from "./overloads.ts";
import { Relief } from "./load-shedding.ts";
import { Sanctions, type Finding } from "./demotion.ts";
import type { Seating, Tell } from "../placement/placement.ts";
import { Suspicions } from "../reputation/chosen-parent-reports.ts";
import { Tribunal } from "../reputation/penalty-policy.ts";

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
  { $case: "car" | "complaint" | "echo" | "report" | "accusation" | "grievance" }
>;

export interface JudiciaryHost {
  readonly roster: Roster;
  readonly plan: Plan;
  readonly seating: Seating;
  readonly blacklist: Blacklist;
  readonly overloads: Overloads;
  readonly random: Random;
  readonly tell: Tell;
  /** From which the sessions' seal keys are made. */
  readonly secret: Uint8Array;
  readonly found: (finding: Finding) => void;
  readonly reprofiled: (estimate: Estimate) => void;
  readonly drop: (entry: Entry, reason: string) => void;
}

/** The parts of the registrar that weigh what peers say of one another, wired together. */
export class Judiciary {
  readonly probes: Probes;
  readonly profiler: Profiler;
  readonly sanctions: Sanctions;
  readonly tribunal: Tribunal;
  readonly relief: Relief;
  readonly #disputes: Disputes;
  readonly #drops = new Allowance();
  readonly #docket: Docket;
  readonly #inquests: Inquests;
  readonly #grievances: Grievances;
  readonly #suspicions: Suspicions;
  readonly #host: JudiciaryHost;

  constructor(host: JudiciaryHost) {
    const { links } = host.seating;
    this.#disputes = new Disputes(host.roster, links, host.overloads);
    this.relief = new Relief(host);
    const known = { ...host, links, disputes: this.#disputes, relief: this.relief };
    this.#host = host;
    this.probes = new Probes(host.tell);
    this.profiler = new Profiler(known);
    this.sanctions = new Sanctions({ ...known, profiler: this.profiler });
    this.#docket = new Docket(known);
    const parts = {
      ...known,
      docket: this.#docket,
      probes: this.probes,
      profiler: this.profiler,
      sanctions: this.sanctions,
    };
    this.#inquests = new Inquests({ ...parts, sealKeyOf: (entry) => this.sealKeyOf(entry) });
    this.#grievances = new Grievances(parts);
    this.#suspicions = new Suspicions(parts);
    this.tribunal = new Tribunal(parts);
  }

  sealKeyOf({ session }: Entry): Uint8Array {
    return sealKeyOf(this.#host.secret, session);
  }

  joined(entry: Entry, loopLagMs: number | undefined, nowMs: number): void {
    this.sanctions.joined(entry);
    this.lagged(entry, loopLagMs, nowMs);
    this.profiler.joined(entry, nowMs);
  }

  left(entry: Entry): void {
    this.probes.forget(entry);
    this.#inquests.left(entry);
    this.sanctions.left(entry);
    this.relief.left(entry);
  }

  /**
   * Takes a peer's word that it has been short of CPU. Its children notice a long lag before it can say so, and what was
   * held against it meanwhile is taken back. An expulsion then becomes a relief, so the word frees no edge to fail again.
   */
  lagged(peer: Entry, loopLagMs: number | undefined, nowMs: number): void {
    if (loopLagMs === undefined) return;
    const lagMs = this.#host.overloads.note(peer, loopLagMs, nowMs);
    if (peer.role !== "edge") return;
    const sinceMs = nowMs - lagMs - BEFORE_LAG_MS;
    this.#disputes.excuse(peer);
    this.#inquests.excuse(peer);
    this.profiler.excuse(peer, sinceMs);
    if (this.sanctions.excuse(peer, sinceMs)) this.relief.relieve(peer, nowMs);
    else this.relief.lagged(peer, lagMs, nowMs);
  }

  hear(sender: Entry, body: Evidence, nowMs: number): void {
    switch (body.$case) {
      case "car":
        return this.profiler.arrived(sender, body.value, nowMs);
      case "complaint":
        this.#grievances.complained(sender, body.value.parent, nowMs);
        return this.#inquests.complaint(sender, body.value, nowMs);
      case "echo":
        return this.#echoed(sender, body.value, nowMs);
      case "report":
        return this.#inquests.report(body.value, nowMs);
      case "accusation":
        return this.#inquests.accusation(sender, body.value, nowMs);
      case "grievance":
        return this.#grieved(sender, body.value, nowMs);
    }
  }

  heard(edge: Entry, heartbeat: Heartbeat, nowMs: number): void {
    this.profiler.heard(edge, heartbeat, nowMs);
    edge.conduct.heard(heartbeat, nowMs);
  }

  advance(nowMs: number): void {
    this.sanctions.advance(nowMs);
    this.relief.advance(nowMs);
    this.#inquests.advance(nowMs);
    for (const entry of this.probes.takeSilent(nowMs)) this.dropSilent(entry, "it did not answer a probe", nowMs);
    this.#docket.advance(nowMs);
    this.tribunal.advance(nowMs);
    this.#suspicions.advance(nowMs);
  }

  /** Ends the session of a peer that does not answer, unless it may only be lagging, or too many are being dropped. */
  dropSilent(entry: Entry, reason: string, nowMs: number): void {
    const { overloads, roster } = this.#host;
    const burst = Math.max(DROPS.least, DROPS.burstShare * roster.edges);
    const isDue =
      nowMs - entry.heardAtMs >= LONGEST_SILENCE_MS ||
      (!overloads.mayBeLagging(entry, nowMs) &&
        (entry.role !== "edge" || this.#drops.take({ burst, perSecond: DROPS.sharePerSecond * roster.edges }, nowMs)));
    if (!isDue) return;
    this.profiler.silenced(entry, nowMs);
    // It may come straight back, and must not be relied on at once.
    this.sanctions.expel(entry, "registrar", [], nowMs);
    this.#host.drop(entry, reason);
  }

  #grieved(child: Entry, grievance: Grievance, nowMs: number): void {
    const isPlaced = this.#grievances.complained(child, grievance.parent, nowMs);
    if (isPlaced) return this.#grievances.hear(child, grievance, nowMs);
    const parent = this.#host.roster.byId(grievance.parent);
    if (!parent || !this.#host.seating.isSelfOrganising) return;
    if (grievance.kind === Grievance_Kind.WITHHELD && this.relief.explains(child, parent, nowMs)) return;
    this.#suspicions.hear(child, grievance.parent, grievance.kind, nowMs);
  }

  #echoed(sender: Entry, echo: Echo, nowMs: number): void {
    this.lagged(sender, echo.loopLagMs, nowMs);
    const { inquiry, wasKept = false } = this.probes.echoed(sender, echo, nowMs) ?? {};
    if (inquiry?.cause === "grievance") this.#grievances.answered(inquiry, echo, wasKept, nowMs);
    else if (inquiry?.cause === "excuse") this.#grievances.traced(inquiry, echo, wasKept, nowMs);
    else if (inquiry && (wasKept || (echo.heldForMs !== undefined && failsAgain(inquiry, nowMs))))
      this.#inquests.kept(inquiry, echo, nowMs);
  }
}

/** A link that has failed before, and now brings nothing at all, gets no benefit of the doubt. */
function failsAgain({ unproven = false, child, parent }: Inquiry, nowMs: number): boolean {
  return unproven && child.separations.remembers(parent.contact.id, nowMs);
}
