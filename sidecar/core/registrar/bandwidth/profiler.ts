import type { LinkReport } from "../../../../proto/generated/halocast/v1/block.ts";
import type { Car, Heartbeat } from "../../../../proto/generated/halocast/v1/session.ts";
import type { Disputes } from "../reputation/accusations.ts";
import type { Links } from "../placement/links.ts";
import type { Plan } from "../tuning/tuning.ts";
import type { Profile, Slowness } from "./profile.ts";
import type { Overloads } from "../health/overloads.ts";
import type { Entry, Roster } from "../membership/member-table.ts";
import type { Tell } from "../placement/placement.ts";
import { siteOf } from "../membership/sites.ts";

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

export interface ProfilerHost {
  readonly roster: Roster;
  readonly plan: Plan;
  readonly links: Links;
  readonly disputes: Disputes;
  readonly overloads: Overloads;
  readonly tell: Tell;
  reprofiled(estimate: Estimate): void;
}

/** Brings all evidence about the edges' uplinks to their profiles, and reports each estimate that changes. */
export class Profiler {
  readonly #host: ProfilerHost;
  /** By name and address, the oldest first. */
  readonly #silenced = new Map<string, { profile: Profile; atMs: number }>();

  constructor(host: ProfilerHost) {
    this.#host = host;
  }

  isOverstated(entry: Entry): boolean {
    return entry.profile.under(this.#declaredBps(entry)) !== undefined;
  }

  heard(entry: Entry, heartbeat: Heartbeat, nowMs: number): void {
    entry.profile.heard(heartbeat, nowMs);
    const train = entry.profile.nextTrain(this.#declaredBps(entry), nowMs);
    if (train) this.#host.tell(entry, { $case: "train", value: train });
    for (const { parent, pace } of heartbeat.lags)
      this.slowed({ witness: entry.contact.id, suspect: parent, throughput: pace }, nowMs);
  }

  slowed(
    { witness, suspect, throughput }: Pick<LinkReport, "witness" | "suspect" | "throughput">,
    nowMs: number,
  ): void {
    const { roster, links } = this.#host;
    const [child, parent] = [roster.byId(witness), roster.byId(suspect)];
    const bond = child && parent && links.childrenOf(parent).get(child);
    if (bond) this.lagged(child, parent, { pace: throughput, feeds: bond.feeds }, nowMs);
  }

  /** A child is believed if the parent's own heartbeats stand in a queue, or most of its children say the same. */
  lagged(child: Entry, parent: Entry, lag: Slowness, nowMs: number): void {
    const { disputes, overloads } = this.#host;
    if (parent.role !== "edge" || overloads.excuses(parent, nowMs) || overloads.excuses(child, nowMs)) return;
    disputes.add(child, parent, "lagging", nowMs);
    const isBorneOut =
      parent.conduct.isCongested(nowMs) || disputes.carries(disputes.against(parent, ["lagging"], nowMs), "toExpel");
    if (!parent.profile.lagged(child.contact.id, { ...lag, isBorneOut }, this.#declaredBps(parent), nowMs)) return;
    this.#report(parent, false, child.contact.id);
  }

  arrived(entry: Entry, car: Car, nowMs: number): void {
    if (entry.profile.arrived(car, this.#declaredBps(entry), nowMs)) this.#report(entry, true);
  }

  /** An edge that is expelled again was not just held up, so it comes back with less, until probes show that it has more. */
  relapsed(entry: Entry, nowMs: number): void {
    entry.profile.cutDeep(this.#declaredBps(entry), nowMs);
    this.#report(entry, false);
  }

  /** Takes back a cut that was made since then, because the edge was short of CPU and not of upload. */
  excuse(entry: Entry, sinceMs: number): void {
    if (entry.profile.undoCut(sinceMs)) this.#report(entry, true);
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
    if (this.#host.overloads.excuses(entry, nowMs)) return;
    if (entry.profile.choked(this.#declaredBps(entry), nowMs)) this.#report(entry, false);
  }

  #report(entry: Entry, hasRisen: boolean, child?: string): void {
    const declaredBps = this.#declaredBps(entry);
    this.#host.reprofiled({ entry, declaredBps, profiledBps: entry.profile.under(declaredBps), hasRisen, child });
  }

  #declaredBps(entry: Entry): number {
    return siteOf(entry, this.#host.plan.settings).uploadBps;
  }
}

function keyOf({ contact }: Entry): string {
  return `${contact.id} ${contact.address}`;
}
