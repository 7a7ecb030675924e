import type { LinkReport } from "../../../../proto/generated/halocast/v1/block.ts";
import type { ProbePacket, Heartbeat } from "../../../../proto/generated/halocast/v1/session.ts";
import type { Disputes } from "../evidence/accusations.ts";
import type { Links } from "../placement/links.ts";
import type { Tuning } from "../tuning/tuning.ts";
import type { Profile, Slowness } from "../bandwidth/profile.ts";
import type { Overloads } from "../state/overloads.ts";
import type { Member, MemberTable } from "../state/member-table.ts";
import type { Tell } from "../placement/placement.ts";
import { siteOf } from "../state/sites.ts";

/** An edge that is back within this time of being dropped for silence was alive all along. */
const RETURN_MS = 15_000;

export interface Estimate {
  readonly member: Member;
  readonly declaredBps: number;
  /** Absent when the uplink has all that it declares after all. */
  readonly profiledBps: number | undefined;
  readonly hasRisen: boolean;
  /** The child whose slow link showed it, if one did. */
  readonly child: string | undefined;
}

export interface ProfilerHost {
  readonly members: MemberTable;
  readonly tuning: Tuning;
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

  isOverstated(member: Member): boolean {
    return member.profile.under(this.#declaredBps(member)) !== undefined;
  }

  heard(member: Member, heartbeat: Heartbeat, nowMs: number): void {
    member.profile.heard(heartbeat, nowMs);
    const packetTrain = member.profile.nextTrain(this.#declaredBps(member), nowMs);
    if (packetTrain) this.#host.tell(member, { $case: "packetTrain", value: packetTrain });
    for (const { parent, pace } of heartbeat.queueingReports)
      this.slowed({ witness: member.contact.id, suspect: parent, throughput: pace }, nowMs);
  }

  slowed(
    { witness, suspect, throughput }: Pick<LinkReport, "witness" | "suspect" | "throughput">,
    nowMs: number,
  ): void {
    const { members, links } = this.#host;
    const [child, parent] = [members.byId(witness), members.byId(suspect)];
    const bond = child && parent && links.childrenOf(parent).get(child);
    if (bond) this.lagged(child, parent, { pace: throughput, feeds: bond.feeds }, nowMs);
  }

  /** A child is believed if the parent's own heartbeats stand in a queue, or most of its children say the same. */
  lagged(child: Member, parent: Member, lag: Slowness, nowMs: number): void {
    const { disputes, overloads } = this.#host;
    if (parent.role !== "edge" || overloads.excuses(parent, nowMs) || overloads.excuses(child, nowMs)) return;
    disputes.add(child, parent, "lagging", nowMs);
    const isBorneOut =
      parent.heartbeatMonitor.isCongested(nowMs) ||
      disputes.carries(disputes.against(parent, ["lagging"], nowMs), "toDemote");
    if (!parent.profile.lagged(child.contact.id, { ...lag, isBorneOut }, this.#declaredBps(parent), nowMs)) return;
    this.#report(parent, false, child.contact.id);
  }

  arrived(member: Member, probePacket: ProbePacket, nowMs: number): void {
    if (member.profile.arrived(probePacket, this.#declaredBps(member), nowMs)) this.#report(member, true);
  }

  /** An edge that is expelled again was not just held up, so it comes back with less, until probes show that it has more. */
  relapsed(member: Member, nowMs: number): void {
    member.profile.cutDeep(this.#declaredBps(member), nowMs);
    this.#report(member, false);
  }

  /** Takes back a cut that was made since then, because the edge was short of CPU and not of upload. */
  excuse(member: Member, sinceMs: number): void {
    if (member.profile.undoCut(sinceMs)) this.#report(member, true);
  }

  /** An uplink that is far overloaded loses the edge's own messages too, and the edge is then taken for dead. */
  silenced(member: Member, nowMs: number): void {
    for (const [key, { atMs }] of this.#silenced) {
      if (nowMs - atMs <= RETURN_MS) break;
      this.#silenced.delete(key);
    }
    if (member.role === "edge") this.#silenced.set(keyOf(member), { profile: member.profile, atMs: nowMs });
  }

  joined(member: Member, nowMs: number): void {
    const earlier = this.#silenced.get(keyOf(member));
    if (!this.#silenced.delete(keyOf(member)) || !earlier || nowMs - earlier.atMs > RETURN_MS) return;
    member.profile = earlier.profile;
    if (this.#host.overloads.excuses(member, nowMs)) return;
    if (member.profile.choked(this.#declaredBps(member), nowMs)) this.#report(member, false);
  }

  #report(member: Member, hasRisen: boolean, child?: string): void {
    const declaredBps = this.#declaredBps(member);
    this.#host.reprofiled({ member, declaredBps, profiledBps: member.profile.under(declaredBps), hasRisen, child });
  }

  #declaredBps(member: Member): number {
    return siteOf(member, this.#host.tuning.settings).uploadBps;
  }
}

function keyOf({ contact }: Member): string {
  return `${contact.id} ${contact.address}`;
}
