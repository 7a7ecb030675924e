import type { Car, Heartbeat, Lag } from "../../../proto/generated/halocast/v1/session.ts";
import type { Plan } from "./plan.ts";
import type { Profile } from "./profile.ts";
import type { Entry, Roster } from "./roster.ts";
import type { Tell } from "./seating.ts";
import { siteOf } from "./sites.ts";

/** An edge that is back within this time of being dropped for silence was alive all along. */
const RETURN_MS = 15_000;

export interface Estimate {
  readonly entry: Entry;
  readonly declaredBps: number;
  /** Absent when the uplink has all that it declares after all. */
  readonly profiledBps: number | undefined;
  readonly hasRisen: boolean;
  /** The child whose slow link showed it, if one did. */
  readonly child: string | undefined;
}

/** Brings all evidence about the edges' uplinks to their profiles, and reports each estimate that changes. */
export class Profiler {
  readonly #roster: Roster;
  readonly #plan: Plan;
  readonly #tell: Tell;
  readonly #changed: (estimate: Estimate) => void;
  /** By name and address, the oldest first. */
  readonly #silenced = new Map<string, { profile: Profile; atMs: number }>();

  constructor(roster: Roster, plan: Plan, tell: Tell, changed: (estimate: Estimate) => void) {
    this.#roster = roster;
    this.#plan = plan;
    this.#tell = tell;
    this.#changed = changed;
  }

  isOverstated(entry: Entry): boolean {
    return entry.profile.under(this.#declaredBps(entry)) !== undefined;
  }

  heard(entry: Entry, heartbeat: Heartbeat, nowMs: number): void {
    entry.profile.heard(heartbeat, nowMs);
    const train = entry.profile.nextTrain(this.#declaredBps(entry), nowMs);
    if (train) this.#tell(entry, { $case: "train", value: train });
    for (const lag of heartbeat.lags) this.lagged(entry.contact.id, lag, nowMs);
  }

  lagged(child: string, lag: Lag, nowMs: number): void {
    const parent = this.#roster.byId(lag.parent);
    if (parent?.role === "edge" && parent.profile.lagged(child, lag, this.#declaredBps(parent), nowMs))
      this.#report(parent, false, child);
  }

  arrived(entry: Entry, car: Car, nowMs: number): void {
    if (entry.profile.arrived(car, this.#declaredBps(entry), nowMs)) this.#report(entry, true);
  }

  /** An edge that is expelled again was not just held up, so it comes back with less, until probes show that it has more. */
  relapsed(entry: Entry, nowMs: number): void {
    entry.profile.cutDeep(this.#declaredBps(entry), nowMs);
    this.#report(entry, false);
  }

  /** An uplink that is far overloaded loses the edge's own messages too, and the edge is then taken for dead. */
  silenced(entry: Entry, nowMs: number): void {
    for (const [key, { atMs }] of this.#silenced) {
      if (nowMs - atMs <= RETURN_MS) break;
      this.#silenced.delete(key);
    }
    if (entry.role === "edge") this.#silenced.set(keyOf(entry), { profile: entry.profile, atMs: nowMs });
  }

  joined(entry: Entry, nowMs: number): void {
    const earlier = this.#silenced.get(keyOf(entry));
    if (!this.#silenced.delete(keyOf(entry)) || !earlier || nowMs - earlier.atMs > RETURN_MS) return;
    entry.profile = earlier.profile;
    if (entry.profile.choked(this.#declaredBps(entry), nowMs)) this.#report(entry, false);
  }

  #report(entry: Entry, hasRisen: boolean, child?: string): void {
    const declaredBps = this.#declaredBps(entry);
    this.#changed({ entry, declaredBps, profiledBps: entry.profile.under(declaredBps), hasRisen, child });
  }

  #declaredBps(entry: Entry): number {
    return siteOf(entry, this.#plan.settings).uploadBps;
  }
}

function keyOf({ contact }: Entry): string {
  return `${contact.id} ${contact.address}`;
}
