import type { Echo, Grievance, Heartbeat, PeerMessage } from "../../../../proto/generated/halocast/v1/session.ts";
import { sealKeyOf } from "../../detection/seal.ts";
import type { Blacklist } from "../members/blacklist.ts";
import { Disputes } from "./disputes.ts";
import { Docket } from "./docket.ts";
import { Grievances } from "./grievances.ts";
import { Inquests } from "./inquests.ts";
import type { Plan } from "../plan/plan.ts";
import { Probes, type Inquiry } from "./probes.ts";
import { Profiler, type Estimate } from "./profiler.ts";
import type { Entry, Roster } from "../members/roster.ts";
import { Sanctions, type Finding } from "./sanctions.ts";
import type { Seating, Tell } from "../seating/seating.ts";
import { Suspicions } from "./suspicions.ts";
import { Tribunal } from "./tribunal.ts";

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
  readonly #docket: Docket;
  readonly #inquests: Inquests;
  readonly #grievances: Grievances;
  readonly #suspicions: Suspicions;
  readonly #host: JudiciaryHost;

  constructor(host: JudiciaryHost) {
    const { links } = host.seating;
    const known = { ...host, links, disputes: new Disputes(host.roster, links) };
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

  joined(entry: Entry, nowMs: number): void {
    this.sanctions.joined(entry);
    this.profiler.joined(entry, nowMs);
  }

  left(entry: Entry): void {
    this.probes.forget(entry);
    this.#inquests.left(entry);
    this.sanctions.left(entry);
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
    this.#inquests.heard(edge, heartbeat, nowMs);
  }

  advance(nowMs: number): void {
    this.sanctions.advance(nowMs);
    this.#inquests.advance(nowMs);
    for (const entry of this.probes.takeSilent(nowMs)) this.dropSilent(entry, "it did not answer a probe", nowMs);
    this.#docket.advance(nowMs);
    this.tribunal.advance(nowMs);
    this.#suspicions.advance(nowMs);
  }

  dropSilent(entry: Entry, reason: string, nowMs: number): void {
    this.profiler.silenced(entry, nowMs);
    // It may come straight back, and must not be relied on at once.
    this.sanctions.expel(entry, "registrar", [], nowMs);
    this.#host.drop(entry, reason);
  }

  #grieved(child: Entry, grievance: Grievance, nowMs: number): void {
    const isPlaced = this.#grievances.complained(child, grievance.parent, nowMs);
    if (isPlaced) this.#grievances.hear(child, grievance, nowMs);
    else if (this.#host.seating.isSelfOrganising) this.#suspicions.hear(child, grievance.parent, grievance.kind, nowMs);
  }

  #echoed(sender: Entry, echo: Echo, nowMs: number): void {
    const { inquiry, wasKept = false } = this.probes.echoed(sender, echo, nowMs) ?? {};
    if (inquiry?.cause === "grievance") this.#grievances.answered(inquiry, echo, wasKept, nowMs);
    else if (inquiry?.cause === "excuse") this.#grievances.traced(inquiry, echo, wasKept, nowMs);
    else if (inquiry && (wasKept || (echo.heldForMs !== undefined && failsAgain(inquiry))))
      this.#inquests.kept(inquiry, echo, nowMs);
  }
}

/** A link that has failed before, and now brings nothing at all, gets no benefit of the doubt. */
function failsAgain({ unproven = false, child, parent }: Inquiry): boolean {
  return unproven && child.separations.remembers(parent.contact.id);
}
