import type { Overload } from "../../../../proto/generated/halocast/v1/report.ts";
import type { Heartbeat } from "../../../../proto/generated/halocast/v1/session.ts";
import { isRented, type Role } from "../../../../common/model/role.ts";
import { SEVERE_LAG_MS } from "../../protocol/loop-lag.ts";
import type { Member, MemberTable } from "./member-table.ts";

/** An overload explains what a peer and its children see for this long after it, while their queues drain. */
const RECOVERY_MS = 3000;
/** A cloud pod's burst after a long lag takes longer to pass through the edges. Edges get no such time, as they could lie. */
const CLOUD_RECOVERY = { timesLag: 4, mostMs: 15_000 };
/** Reports closer together than this belong to one episode. */
const EPISODE_GAP_MS = 10_000;
/** An episode that spans this long is more than one pause. */
const LASTING_MS = 1500;
/** An episode stays in the report for as long as its misses may be in the report's traffic. */
const REPORTED_MS = 20_000;
/** Overload is widespread when more than this share of the edges report it, which is more than can be lying. */
const WIDESPREAD_SHARE = 1 / 4;
/** A peer of protocol version 1 reports only its pauses. This much of them in one heartbeat is an overload. */
const LEAST_STALL_MS = 200;
const MOST_LAG_MS = 60_000;
const MOST_NAMED = 8;
/** An episode of short lags matters to the operator once it has lasted, and has this many reports. */
const LEAST_REPORTS = 4;

/** One peer's run of reports that it is short of CPU. */
interface Episode {
  readonly id: string;
  readonly role: Role;
  readonly sinceMs: number;
  lastMs: number;
  /** The episode explains lateness until this time. */
  untilMs: number;
  worstLagMs: number;
  reports: number;
  /** Whether a heartbeat without lag has come since the last report. Until one does, the peer may be in its next lag. */
  hasRecovered: boolean;
}

/**
 * Keeps track of the peers that report a shortage of CPU. Such a report only spares a peer the blame: a peer that keeps
 * its children waiting still loses them. Episodes are kept by id, since an overload often ends a session.
 */
export class Overloads {
  readonly #members: MemberTable;
  readonly #episodes = new Map<string, Episode>();
  #sourceSevereUntilMs = -Infinity;
  #wasWidespread = false;

  constructor(members: MemberTable) {
    this.#members = members;
  }

  /** Notes a peer's report of a lag, and returns as much of the lag as is believed. */
  note({ contact: { id }, role }: Member, claimedLagMs: number, nowMs: number): number {
    const lagMs = claimedLagMs > 0 ? Math.min(claimedLagMs, MOST_LAG_MS) : 0;
    const episode = this.#current(id, nowMs) ?? {
      id,
      role,
      sinceMs: nowMs,
      lastMs: 0,
      untilMs: 0,
      worstLagMs: 0,
      reports: 0,
      hasRecovered: false,
    };
    const burstMs = role === "edge" ? 0 : Math.min(CLOUD_RECOVERY.mostMs, CLOUD_RECOVERY.timesLag * lagMs);
    episode.lastMs = nowMs;
    episode.reports++;
    episode.hasRecovered = false;
    episode.untilMs = Math.max(episode.untilMs, nowMs + Math.max(RECOVERY_MS, burstMs));
    episode.worstLagMs = Math.max(episode.worstLagMs, lagMs);
    this.#episodes.set(id, episode);
    if (role === "source" && lagMs >= SEVERE_LAG_MS) this.#sourceSevereUntilMs = episode.untilMs;
    return lagMs;
  }

  /** Notes a heartbeat that reports no lag. */
  recovered({ contact }: Member): void {
    const episode = this.#episodes.get(contact.id);
    if (episode) episode.hasRecovered = true;
  }

  /** Whether this peer is short of CPU now, or is still recovering. */
  has(peer: Member | undefined, nowMs: number): boolean {
    const episode = this.#episodes.get(peer?.contact.id ?? "");
    return episode !== undefined && isOngoing(episode, nowMs);
  }

  /**
   * Whether the source has just had a severe lag, which reaches every link and makes the registrar's timeouts wrong. A mild
   * lag excuses nobody, or a source that always lags a little would turn off all handling of faults.
   */
  hasSource(nowMs: number): boolean {
    return nowMs < this.#sourceSevereUntilMs;
  }

  /** Whether a shortage of CPU, its own or the source's, explains what this peer sees and does. */
  excuses(peer: Member, nowMs: number): boolean {
    return this.has(peer, nowMs) || this.hasSource(nowMs);
  }

  /** Whether a shortage of CPU explains why a child waits for a parent, so that neither is to be blamed. */
  explainsWait(child: Member, parent: Member, nowMs: number): boolean {
    return this.excuses(child, nowMs) || this.has(parent, nowMs);
  }

  /** Whether this peer's silence is more likely a longer lag than its end. */
  mayBeLagging({ contact }: Member, nowMs: number): boolean {
    return this.#current(contact.id, nowMs) !== undefined || this.hasSource(nowMs);
  }

  /** Whether this peer's overload is more than one pause. */
  isLasting({ contact }: Member, nowMs: number): boolean {
    const episode = this.#current(contact.id, nowMs);
    return episode !== undefined && isLasting(episode, nowMs);
  }

  /** Whether the delays that edges measure now are those of CPUs, and not of the network. */
  distortsTiming(nowMs: number): boolean {
    const ongoing = [...this.#episodes.values()].filter((episode) => isOngoing(episode, nowMs));
    return ongoing.some(({ role }) => role !== "edge" && role !== "portal") || this.#areMany(ongoing);
  }

  /** Forgets the episodes that are long over, and renews `wasFoundWidespread`. */
  advance(nowMs: number): void {
    for (const [id, { lastMs }] of this.#episodes) if (nowMs - lastMs > REPORTED_MS) this.#episodes.delete(id);
    this.#wasWidespread = this.isWidespread;
  }

  /** The members that have been short of CPU within the time that the report's traffic covers. */
  get recent(): Member[] {
    return [...this.#episodes.keys()].flatMap((id) => this.#members.byId(id) ?? []);
  }

  /** Whether the recent overload has disturbed the whole swarm. The store and the portals are no parents of the trees, so they cannot. */
  get isWidespread(): boolean {
    const episodes = [...this.#episodes.values()].filter(matters);
    return episodes.some(({ role }) => role === "source" || isRented(role)) || this.#areMany(episodes);
  }

  /** Whether the store has lately been too short of CPU to be relied on for repairs. */
  get hasStore(): boolean {
    return [...this.#episodes.values()].some((episode) => episode.role === "store" && matters(episode));
  }

  /** `isWidespread` as of the last `advance`, which is cheap enough to ask at every heartbeat. */
  get wasFoundWidespread(): boolean {
    return this.#wasWidespread;
  }

  /** The peers that are short of CPU for more than a moment, the worst first. */
  summary(nowMs: number): Pick<Overload, "edges" | "pods" | "worstPeers" | "worstLagMs"> {
    const episodes = [...this.#episodes.values()]
      .filter(({ lastMs }) => nowMs - lastMs <= EPISODE_GAP_MS)
      .filter(matters)
      .sort((a, b) => b.worstLagMs - a.worstLagMs);
    const edges = episodes.filter(({ role }) => role === "edge").length;
    const worstPeers = episodes.slice(0, MOST_NAMED).map(({ id }) => id);
    return { edges, pods: episodes.length - edges, worstPeers, worstLagMs: episodes[0]?.worstLagMs ?? 0 };
  }

  #current(id: string, nowMs: number): Episode | undefined {
    const episode = this.#episodes.get(id);
    return episode && (!episode.hasRecovered || nowMs - episode.lastMs <= EPISODE_GAP_MS) ? episode : undefined;
  }

  #areMany(episodes: readonly Episode[]): boolean {
    return (
      episodes.filter(({ role }) => role === "edge").length > Math.max(1, WIDESPREAD_SHARE * this.#members.busyEdges)
    );
  }
}

/** The lag that a heartbeat reports, if its sender has been short of CPU. */
export function lagMsOf({ loopLagMs, stalledMs }: Heartbeat): number | undefined {
  return loopLagMs ?? (stalledMs >= LEAST_STALL_MS ? stalledMs : undefined);
}

function matters({ sinceMs, lastMs, reports, worstLagMs }: Episode): boolean {
  return (lastMs - sinceMs >= LASTING_MS && reports >= LEAST_REPORTS) || worstLagMs >= SEVERE_LAG_MS;
}

function isOngoing({ untilMs, hasRecovered }: Episode, nowMs: number): boolean {
  return nowMs < untilMs || !hasRecovered;
}

function isLasting({ sinceMs, lastMs, hasRecovered }: Episode, nowMs: number): boolean {
  return (hasRecovered ? lastMs : nowMs) - sinceMs >= LASTING_MS;
}
