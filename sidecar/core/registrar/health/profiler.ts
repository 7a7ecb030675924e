import type { Heartbeat, ProbePacket } from "../../../../proto/generated/halocast/v1/session.ts";
import type { Shape } from "../../../../proto/generated/halocast/v1/report.ts";
import type { AutoUpload, Use } from "../bandwidth/auto-upload.ts";
import { HeartbeatMonitor } from "../bandwidth/heartbeat-monitor.ts";
import type { Profile, Slowness } from "../bandwidth/profile.ts";
import type { Uplinks } from "../bandwidth/uplinks.ts";
import type { Accusations } from "../evidence/accusations.ts";
import type { Assignments } from "../placement/assignments.ts";
import type { Placement } from "../placement/placement.ts";
import { isWatching, PerMember, type Member, type MemberTable } from "../state/member-table.ts";
import type { Outbox } from "../state/outbox.ts";
import type { Overloads } from "../state/overloads.ts";
import { siteOf } from "../state/sites.ts";
import type { Tuning } from "../tuning/tuning.ts";

/** An edge that is back within this time of being dropped for silence was alive all along. */
const RETURN_MS = 15_000;
/** Measured uploads are raised while the edges can reach fewer than this many streams of upload for each of them. */
const WANTED_SUPPLY = 1.15;
/** The least raise that is worth a probe, as a multiple of the upload. */
const LEAST_GROWTH = 1.25;
/** An edge is given more only while it sends this share of what it has. */
const BUSY_SHARE = 0.5;

interface Deps {
  readonly members: MemberTable;
  readonly outbox: Outbox;
  readonly overloads: Overloads;
  readonly tuning: Tuning;
  readonly uplinks: Uplinks;
  readonly assignments: Assignments;
  readonly placement: Placement;
  readonly accusations: Accusations;
}

/**
 * The remedy for an uplink that carries less than its edge declares (AngelCast's profiler). It brings the evidence to
 * each edge's profile, and places the edge anew when the estimate changes. It also raises and lowers the uploads of the
 * edges that have `upload: auto`.
 */
export class Profiler {
  readonly #deps: Deps;
  readonly #monitors = new PerMember(() => new HeartbeatMonitor());
  /** The profiles of edges that were dropped for silence, by id and address, the oldest first. */
  readonly #silenced = new Map<string, { profile: Profile; atMs: number }>();
  /** The factor by which the swarm's reachable upload falls short. It is at most 1 while there is enough. */
  #shortage = 0;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Works out whether more upload would spare the cloud. */
  review({ stripes, unreachable }: Shape): void {
    const { members, uplinks } = this.#deps;
    const edges = [...members].filter((member) => member.role === "edge" && isWatching(member));
    const streams = edges.reduce((sum, edge) => sum + uplinks.streamsOf(edge), 0) - unreachable / stripes;
    // One copy comes from the cloud in any case.
    this.#shortage = (WANTED_SUPPLY * (edges.length - 1)) / Math.max(streams, Number.EPSILON);
  }

  heartbeat(edge: Member, heartbeat: Heartbeat, nowMs: number): void {
    const { outbox, uplinks } = this.#deps;
    const profile = uplinks.profiles.of(edge);
    profile.heard(heartbeat, nowMs);
    const packetTrain =
      profile.takeTrainRequest(uplinks.declaredBps(edge), nowMs) ??
      this.#measurableOf(edge)?.takeTrainRequest(this.#useOf(edge), nowMs);
    if (packetTrain) outbox.tell(edge, { $case: "packetTrain", value: packetTrain });
    for (const { parent, pace } of heartbeat.queueingReports) this.slowLink(edge.contact.id, parent, pace, nowMs);
    this.#monitors.of(edge).heard(heartbeat, nowMs);
  }

  /** Takes a report that a link keeps only this pace, if the registrar has assigned that link. */
  slowLink(childId: string, parentId: string, pace: number, nowMs: number): void {
    const { members, assignments } = this.#deps;
    const [child, parent] = [members.byId(childId), members.byId(parentId)];
    const link = child && parent && assignments.childrenOf(parent).get(child);
    if (link) this.queued(child, parent, { pace, feeds: link.feeds }, nowMs);
  }

  /** Takes a child's report of a queue. It is believed if the parent's heartbeats queue too, or most children agree. */
  queued(child: Member, parent: Member, slowness: Slowness, nowMs: number): void {
    const { overloads, uplinks, accusations } = this.#deps;
    if (parent.role !== "edge" || overloads.explainsWait(child, parent, nowMs)) return;
    accusations.add(child, parent, "lagging", nowMs);
    const isConfirmed =
      this.#monitors.of(parent).isCongested(nowMs) ||
      accusations.suffices(accusations.against(parent, ["lagging"], nowMs), "toDemote");
    const { id } = child.contact;
    if (uplinks.profiles.of(parent).queued(id, { ...slowness, isConfirmed }, uplinks.declaredBps(parent), nowMs))
      this.#cut(parent, nowMs, id);
  }

  probePacket(edge: Member, packet: ProbePacket, nowMs: number): void {
    const { uplinks } = this.#deps;
    const change = this.#measurableOf(edge)?.arrived(packet, this.#useOf(edge), nowMs);
    if (change) this.#apply(edge, change);
    else if (uplinks.profiles.of(edge).arrived(packet, uplinks.declaredBps(edge), nowMs)) this.#apply(edge, "rose");
  }

  /** Cuts the estimate of an edge that is demoted again, since that edge was not just held up for a moment. */
  demotedAgain(edge: Member, nowMs: number): void {
    const { uplinks } = this.#deps;
    uplinks.profiles.of(edge).cutDeep(uplinks.declaredBps(edge), nowMs);
    this.#cut(edge, nowMs);
  }

  /** Takes back a cut that was made since that time, because the edge was short of CPU and not of upload. */
  excuse(edge: Member, sinceMs: number): void {
    if (this.#deps.uplinks.profiles.of(edge).undoCut(sinceMs)) this.#apply(edge, "rose");
  }

  /** Keeps a silent edge's profile for its return. An uplink that is far overloaded loses the edge's heartbeats too. */
  silenced(member: Member, nowMs: number): void {
    for (const [key, { atMs }] of this.#silenced) {
      if (nowMs - atMs <= RETURN_MS) break;
      this.#silenced.delete(key);
    }
    const profile = this.#deps.uplinks.profiles.of(member);
    if (member.role === "edge") this.#silenced.set(keyOf(member), { profile, atMs: nowMs });
  }

  /** `lastUploadBps` is the edge's own word, so it is believed only while the overlay that was built on it is adopted. */
  joined(member: Member, lastUploadBps: number | undefined, nowMs: number): void {
    const { overloads, uplinks, placement } = this.#deps;
    if (lastUploadBps && placement.isAdopting) uplinks.autoUploadOf(member)?.resume(lastUploadBps);
    const earlier = this.#silenced.get(keyOf(member));
    this.#silenced.delete(keyOf(member));
    if (!earlier || nowMs - earlier.atMs > RETURN_MS) return;
    uplinks.profiles.set(member, earlier.profile);
    if (overloads.excuses(member, nowMs)) return;
    if (earlier.profile.backFromSilence(uplinks.declaredBps(member), nowMs)) this.#cut(member, nowMs);
  }

  /** An edge's measured upload, unless the profile has a lower estimate, which its own probes must raise first. */
  #measurableOf(edge: Member): AutoUpload | undefined {
    const { uplinks } = this.#deps;
    return uplinks.profiledBps(edge) === undefined && isWatching(edge) ? uplinks.autoUploadOf(edge) : undefined;
  }

  #useOf(edge: Member): Use {
    const { tuning, uplinks } = this.#deps;
    const bps = uplinks.declaredBps(edge);
    // An edge with less than two slots may have no child to show that it would use more.
    const isBusy =
      uplinks.profiles.of(edge).sendingBps >= BUSY_SHARE * bps || bps < (2 * tuning.bitrateBps) / tuning.stripes;
    const growth = isBusy && this.#shortage > 1 ? Math.max(LEAST_GROWTH, this.#shortage) : 1;
    const wantedBps = Math.min(growth * uplinks.wholeBps(edge), siteOf(edge, tuning.settings).uploadBps);
    return { wantedBps, share: edge.demand?.uploadShare ?? 1 };
  }

  /** Acts on a cut of an edge's profile. A measured upload falls further, to leave room on the link again. */
  #cut(edge: Member, nowMs: number, child?: string): void {
    const { uplinks } = this.#deps;
    const share = edge.demand?.uploadShare ?? 1;
    if (share > 0) uplinks.autoUploadOf(edge)?.fall(uplinks.usableBps(edge) / share, nowMs);
    this.#apply(edge, "fell", child);
  }

  /** Acts on a changed estimate. `child` is the edge whose slow link showed it, if one did. */
  #apply(edge: Member, change: "rose" | "fell", child?: string): void {
    const { outbox, uplinks, placement } = this.#deps;
    const { id } = edge.contact;
    placement.update(edge);
    if (change === "fell") placement.hurry();
    // The children left because the uplink was overloaded, and its upload would go to waste while they stay away.
    else placement.topology.clearAvoidance(id);
    const [declaredBps, profiledBps] = [uplinks.declaredBps(edge), uplinks.profiledBps(edge)];
    outbox.add({ type: "profiled", id, declaredBps, profiledBps, child });
  }
}

function keyOf({ contact }: Member): string {
  return `${contact.id} ${contact.address}`;
}
