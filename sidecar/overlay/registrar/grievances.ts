import { Grievance_Kind, type Echo, type Grievance } from "../../../proto/generated/halocast/v1/session.ts";
import type { Charge, Disputes } from "./disputes.ts";
import { Famines } from "./famines.ts";
import type { Links } from "./links.ts";
import type { Inquiry, Probes } from "./probes.ts";
import { recentFeeds, type Entry, type Roster } from "./roster.ts";
import type { Sanctions } from "./sanctions.ts";

const NEWCOMER_MS = 3000;

export interface GrievanceHost {
  readonly roster: Roster;
  readonly links: Links;
  readonly probes: Probes;
  readonly disputes: Disputes;
  readonly sanctions: Sanctions;
}

/** Turns a child's grievance into a charge, and moves the child, without yet taking its word. */
export class Grievances {
  readonly #host: GrievanceHost;
  readonly #famines: Famines;

  constructor(host: GrievanceHost) {
    this.#host = host;
    this.#famines = new Famines(host.roster, host.links);
  }

  hear(child: Entry, { parent: id, kind, sequence }: Grievance, nowMs: number): void {
    const parent = this.#host.roster.byId(id);
    if (!parent || !recentFeeds(child, nowMs).some((feed) => feed.parent?.id === id)) return;
    if (kind === Grievance_Kind.WITHHELD) this.#famines.missed(child, parent, nowMs);
    if (parent.role !== "edge") return;
    if (kind === Grievance_Kind.FORGED) this.#charge(child, parent, "forging", nowMs);
    if (kind === Grievance_Kind.REPLAYED) this.#charge(child, parent, "replaying", nowMs);
    if (kind === Grievance_Kind.WITHHELD) this.#host.probes.ask(parent, child, { sequence, cause: "grievance" }, nowMs);
  }

  /** The parent's answer, on a block that it is said to have withheld. */
  echoed(parent: Entry, { child, sequence = 0 }: Inquiry, { cameLate }: Echo, wasKept: boolean, nowMs: number): void {
    const { disputes } = this.#host;
    if (wasKept && !cameLate) {
      // One that has just joined is catching up, and one that was just told to send less had children for more.
      const isExcused = nowMs - parent.joinedAtMs < NEWCOMER_MS || parent.profile.wasJustCut(nowMs);
      return this.#charge(child, parent, isExcused ? "lagging" : "withholding", nowMs);
    }
    const quarrels = disputes.by(parent, ["failing", "withholding"]).disputes.length >= disputes.quorum("toExpel");
    if (this.#famines.lacked(parent, sequence, quarrels, nowMs)) this.#charge(child, parent, "starving", nowMs);
  }

  #charge(child: Entry, parent: Entry, charge: Charge, nowMs: number): void {
    this.#host.disputes.add(child, parent, charge, nowMs);
    this.#host.sanctions.separate({ parent: parent.contact.id, child: child.contact.id, fault: "disputed" }, nowMs);
  }
}
