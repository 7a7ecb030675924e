import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import { pick } from "../../../../common/base/random.ts";
import { hasStore } from "../../../../common/model/peer-config.ts";
import { FetchWindow } from "./fetch-window.ts";
import type { Gap, ReorderBuffer } from "./reorder-buffer.ts";
import { Smoothed } from "../../../../common/base/smoothed.ts";
import { lastChanceMs } from "../../../../common/model/peer-timing.ts";
import { BackoffTable } from "../../../../common/base/backoff-table.ts";
import type { Downlink } from "../download/downlink.ts";
import type { PeerContext } from "../shared/context.ts";

/** The waits of repair are shares of the latency up to this one. A longer latency must not make an edge wait longer. */
const LONGEST_PACE_MS = 8000;
/** The store is asked for an overdue block, from its spare upload, when neighbours have had this long to send it. */
const NEIGHBOURS_FIRST_MS = 1000;
/** The requests that an edge may have under way at the source, where there is a store to ask as well. */
const SOURCE_FETCHES = 4;
const NEIGHBOUR_TRIES = 2;
/** The pause between requests to a peer that keeps refusing, without which a swarm that is short of upload buries its source. */
const REFUSAL_BACKOFF = { firstMs: 50, longestMs: 500, memoryMs: Infinity, maxKeys: 256 };
/**
 * The refusals in a row after which that backoff begins. One peer may lack a few blocks by chance. When a stripe is cut
 * near its root, no neighbour has its blocks, and asking each for each block takes the CPU that the last chance will need.
 * Half as many for a group would also slow the start of a newcomer on a slow network, whose first requests all fail.
 */
const FORGIVEN = { peer: 3, group: 24 };
/** The keys of the groups' backoffs. Early requests to the store have their own, so as not to hold up its last chances. */
const GROUP = { neighbours: "all neighbours", early: "early requests" };
/** How neighbours are asked, and from what age of a block at the latest. */
const PACES = {
  /** Few requests: they take upload too, at both ends, and gaps come in floods just when the uplinks are full. */
  withStore: { fromShareOfLatency: 1, atOnce: 2, pauseShareOfLatency: 1 / 8, lastsToDeadline: false },
  /** Many requests: without a store there are only the neighbours, since the source has little to spare. */
  alone: { fromShareOfLatency: 1 / 3, atOnce: 6, pauseShareOfLatency: 1 / 40, lastsToDeadline: true },
};
/** An honest peer sends from spare upload, or refuses, within this. A silent one must not hold up the other requests. */
const SPARE_TIMEOUT_MS = 2000;
/** The pause after a refusal. The store may be one hop behind the edge that asks. */
const RETRY_MS = 40;
/** The gaps are scanned no more often than this, however many blocks arrive. */
const SCAN_SHARE_OF_LATENCY = 1 / 40;
/** The time between preconnects, which is less than an idle connection is kept for. */
const PRECONNECT_MS = 10_000;
/** A peak in push delay is forgotten at this rate, in milliseconds a millisecond. One of seconds was a stall, and goes faster. */
const PEAK = { decay: 0.02, stallMs: 2000, stallMemoryMs: 2000 };

export type RepairContext = Pick<PeerContext, "random" | "overload" | "emit">;
export type RepairDownlink = Pick<Downlink, "fetch" | "onOverdue">;

/** Where blocks come from in the current topology. */
export interface BlockSources {
  /** The edges to ask for an overdue block. */
  neighbours(): Contact[];
  /** Whether the strategy has asked some edge for this block, and awaits the answer. */
  isPulled(sequence: number): boolean;
  /** Whether this block is to come by push. The strategy itself decides when to pull the others. */
  isPushed(sequence: number): boolean;
}

export interface RepairConfig {
  readonly latencyMs: number;
  readonly lastResorts: readonly Contact[];
  /** The round trip to the source, which stands in for the fetch time until a fetch is measured. */
  readonly roundTripMs: number;
  /** How long a request may wait behind one block that the edge is sending. On a thin uplink, that outlasts a fetch. */
  readonly sendingMs: number;
}

/** What has been tried for one gap. */
interface Attempts {
  neighbours: string[];
  lastResorts: number;
  /** The last resorts that have been asked and have not answered. */
  readonly awaited: Set<string>;
  notBeforeMs: number;
}

function paceOf(config: RepairConfig): (typeof PACES)["alone"] {
  return hasStore(config) ? PACES.withStore : PACES.alone;
}

function paceMsOf({ latencyMs }: RepairConfig): number {
  return Math.min(latencyMs, LONGEST_PACE_MS);
}

/**
 * Fills the gaps that the overlay leaves. An overdue block is asked of neighbours and then of the store, who answer from
 * spare upload. When only CLive's last-chance window remains before its deadline, the store and the source are asked
 * with priority. Times are on the source's clock.
 */
export class Repair {
  readonly #peer: RepairContext;
  readonly #downlink: RepairDownlink;
  readonly #sources: BlockSources;
  readonly #fetchTime = new Smoothed();
  readonly #fetches = new Map<number, { sequence: number; askedAtMs: number; from: Contact; isEarly: boolean }>();
  readonly #window = new FetchWindow();
  /** By peer id, or by `GROUP`. */
  #refusals = new BackoffTable(REFUSAL_BACKOFF);
  #attempts = new Map<number, Attempts>();
  #peak = { delayMs: 0, atMs: 0 };
  #attemptedUpToMs = -Infinity;
  /** When the edge followed the latest takeover. The blocks from before that are the takeover's backlog. */
  #resumedAtMs = -Infinity;
  #nextScanAtMs = -Infinity;
  #preconnectedAtMs = -Infinity;

  constructor(peer: RepairContext, downlink: RepairDownlink, sources: BlockSources) {
    this.#peer = peer;
    this.#downlink = downlink;
    this.#sources = sources;
  }

  lastChanceMs({ latencyMs, roundTripMs, sendingMs }: RepairConfig): number {
    return lastChanceMs(latencyMs, Math.max(this.#fetchTime.bound(4) ?? roundTripMs, sendingMs / 2));
  }

  /** Whether the cloud has been asked for this block. */
  isAtLastChance(sequence: number): boolean {
    return (this.#attempts.get(sequence)?.lastResorts ?? 0) > 0;
  }

  /**
   * Records the delay of a pushed block. Stripes take paths of different length, so a block is overdue only once it is
   * later than the slowest.
   */
  onPush(delayMs: number, nowMs: number): void {
    if (delayMs >= this.#peakDelayMs(nowMs)) this.#peak = { delayMs, atMs: nowMs };
  }

  /** Notes that the edge has joined a new term, whose first blocks it could not get until now. */
  onTakeover(nowMs: number): void {
    this.#resumedAtMs = nowMs;
  }

  onFetchResult(fetch: number, found: boolean, nowMs: number): void {
    const asked = this.#fetches.get(fetch);
    if (!asked) return;
    this.#fetches.delete(fetch);
    const keys = [
      asked.isEarly ? GROUP.early : asked.from.id,
      ...(asked.from.role === "edge" ? [GROUP.neighbours] : []),
    ];
    for (const key of keys) {
      if (found) this.#refusals.forget(key);
      else this.#refusals.count(key, nowMs);
    }
    const tookMs = nowMs - asked.askedAtMs;
    const isLastChance = asked.from.role !== "edge" && !asked.isEarly;
    if (found && isLastChance) this.#fetchTime.add(tookMs);
    if (this.#peer.overload.isLagging || (isLastChance && this.#window.sampleQueueing(tookMs, nowMs)))
      this.#window.shrink(asked.askedAtMs, this.#fetches.size + 1, nowMs);
    else if (found) this.#window.grow(nowMs);
    const attempts = this.#attempts.get(asked.sequence);
    attempts?.awaited.delete(asked.from.id);
    // While a last resort may still send the block, another's refusal is no reason to hurry.
    if (attempts?.awaited.size === 0) attempts.notBeforeMs = nowMs + RETRY_MS;
  }

  /** Forgets all attempts, for a new epoch, in which sequences and times mean something else. */
  reset(): void {
    this.#attempts.clear();
    this.#fetches.clear();
    this.#refusals = new BackoffTable(REFUSAL_BACKOFF);
    this.#attemptedUpToMs = this.#resumedAtMs = this.#nextScanAtMs = this.#preconnectedAtMs = -Infinity;
    this.#peak = { delayMs: 0, atMs: 0 };
  }

  /** Asks for the gaps that are due, and returns when to call again. */
  advance(reorderBuffer: ReorderBuffer, config: RepairConfig, nowMs: number): number {
    const windowMs = this.lastChanceMs(config);
    const pace = paceOf(config);
    const pushWaitMs = this.#peakDelayMs(nowMs) + paceMsOf(config) / 8;
    // Stripes overtake one another all the time, so there are nearly always gaps, and nearly never one that is due.
    const dueAfterMs = Math.min(pushWaitMs, config.latencyMs * pace.fromShareOfLatency, config.latencyMs - windowMs);
    const firstDueAtMs = reorderBuffer.settledUpToMs + dueAfterMs;
    if (this.#attempts.size === 0 && nowMs < firstDueAtMs) return firstDueAtMs;
    if (nowMs < this.#nextScanAtMs) return this.#nextScanAtMs;
    this.#nextScanAtMs = nowMs + paceMsOf(config) * SCAN_SHARE_OF_LATENCY;
    const attemptsByGap = new Map<number, Attempts>();
    let wakeAtMs = Infinity;
    for (const gap of reorderBuffer.gaps(Math.max(nowMs - dueAfterMs, this.#attemptedUpToMs))) {
      const lastChanceAtMs = gap.timestampMs + config.latencyMs - windowMs;
      const overdueAtMs = gap.timestampMs + dueAfterMs;
      const earlier = this.#attempts.get(gap.sequence);
      if (!earlier && nowMs < overdueAtMs) {
        wakeAtMs = Math.min(wakeAtMs, overdueAtMs);
        continue;
      }
      const attempts = earlier ?? { neighbours: [], lastResorts: 0, awaited: new Set<string>(), notBeforeMs: nowMs };
      attemptsByGap.set(gap.sequence, attempts);
      this.#attemptedUpToMs = Math.max(this.#attemptedUpToMs, gap.timestampMs);
      this.#downlink.onOverdue(gap.sequence, gap.timestampMs, nowMs);
      this.preconnect(config, nowMs);
      if (nowMs >= attempts.notBeforeMs && this.#fetches.size < this.#window.sizeAt(nowMs)) {
        const askUntilMs = pace.lastsToDeadline ? lastChanceAtMs + windowMs : lastChanceAtMs;
        if (nowMs >= lastChanceAtMs) this.#takeLastChance(gap, attempts, config, nowMs);
        else if (this.#isTimeForStore(gap, overdueAtMs, lastChanceAtMs, nowMs))
          this.#askStoreEarly(gap, attempts, lastChanceAtMs, config, nowMs);
        if (nowMs >= attempts.notBeforeMs && nowMs < askUntilMs)
          this.#askNeighbour(gap, attempts, askUntilMs, config, nowMs);
      }
      wakeAtMs = Math.min(wakeAtMs, attempts.notBeforeMs > nowMs ? attempts.notBeforeMs : nowMs + RETRY_MS);
    }
    this.#attempts = attemptsByGap;
    return Math.max(wakeAtMs, this.#nextScanAtMs);
  }

  /** Opens the connection to the first last resort, so that a request need not wait for a handshake. */
  preconnect({ lastResorts: [first] }: RepairConfig, nowMs: number): void {
    if (!first || nowMs - this.#preconnectedAtMs < PRECONNECT_MS) return;
    this.#preconnectedAtMs = nowMs;
    this.#peer.emit({ type: "preconnect", peer: first });
  }

  #askNeighbour(gap: Gap, attempts: Attempts, untilMs: number, config: RepairConfig, nowMs: number): void {
    const { atOnce, pauseShareOfLatency } = paceOf(config);
    if (this.#underWayAt("edge") >= atOnce || (hasStore(config) && this.#peer.overload.isLagging)) return;
    if (hasStore(config) && this.#refusals.isWaiting(GROUP.neighbours, nowMs)) return;
    // Neighbours that lack a block may get it, and busy ones may find the upload, so after a pause they are asked again.
    attempts.notBeforeMs = Math.min(untilMs, nowMs + paceMsOf(config) * pauseShareOfLatency);
    if (attempts.neighbours.length >= NEIGHBOUR_TRIES) return void (attempts.neighbours = []);
    const untried = this.#sources
      .neighbours()
      .filter(({ id }) => !attempts.neighbours.includes(id) && !this.#refusals.isWaiting(id, nowMs));
    const neighbour = pick(untried, this.#peer.random);
    if (!neighbour) return;
    attempts.neighbours.push(neighbour.id);
    this.#refusals.pace(GROUP.neighbours, FORGIVEN.group, nowMs);
    this.#ask(neighbour, gap, Math.min(SPARE_TIMEOUT_MS, untilMs - nowMs), nowMs);
  }

  /**
   * Whether to ask the store for an overdue block before its last chance. A takeover's backlog is not left to the
   * neighbours first: all of them lack it too, and it is more blocks than the last chance can fetch on a slow link.
   */
  #isTimeForStore({ timestampMs }: Gap, overdueAtMs: number, lastChanceAtMs: number, nowMs: number): boolean {
    if (timestampMs <= this.#resumedAtMs) return true;
    return nowMs >= overdueAtMs + NEIGHBOURS_FIRST_MS && lastChanceAtMs - nowMs >= SPARE_TIMEOUT_MS;
  }

  /**
   * Asks the store before the last chance, while half of the fetch window is free. Viewers wait for every gap, so a long
   * latency is no reason to leave one open.
   */
  #askStoreEarly(gap: Gap, attempts: Attempts, untilMs: number, config: RepairConfig, nowMs: number): void {
    const store = config.lastResorts.find(({ role }) => role === "store");
    const isPushed = this.#sources.isPushed(gap.sequence);
    const hasRoom = 2 * this.#fetches.size < this.#window.sizeAt(nowMs);
    if (!store || !isPushed || !hasRoom || this.#refusals.isWaiting(GROUP.early, nowMs)) return;
    attempts.awaited.add(store.id);
    attempts.notBeforeMs = Math.min(untilMs, nowMs + SPARE_TIMEOUT_MS);
    this.#ask(store, gap, SPARE_TIMEOUT_MS, nowMs, true);
  }

  /** Asks the last resorts in turn. A slow answer is still welcome after the next has been asked. */
  #takeLastChance(gap: Gap, attempts: Attempts, config: RepairConfig, nowMs: number): void {
    const windowMs = this.lastChanceMs(config);
    // The block would most likely come twice, and half of the window still leaves time for one fetch.
    if (nowMs < gap.timestampMs + config.latencyMs - windowMs / 2 && this.#sources.isPulled(gap.sequence)) return;
    const from = config.lastResorts[attempts.lastResorts++ % config.lastResorts.length];
    // A last resort that is slow to answer is busy, and a second request for the same block would only add to its queue.
    if (!from || attempts.awaited.has(from.id) || this.#refusals.isWaiting(from.id, nowMs)) return;
    // Every edge lacks blocks when the source lags, and their requests would take the CPU that it has left.
    const isSourceBusy = this.#peer.overload.isAtSource || this.#underWayAt("source") >= SOURCE_FETCHES;
    if (from.role === "source" && hasStore(config) && isSourceBusy) return;
    attempts.awaited.add(from.id);
    attempts.notBeforeMs = nowMs + windowMs / 2;
    this.#ask(from, gap, config.latencyMs, nowMs);
  }

  #underWayAt(role: string): number {
    let count = 0;
    for (const { from } of this.#fetches.values()) if (from.role === role) count++;
    return count;
  }

  #ask(from: Contact, { sequence }: Gap, timeoutMs: number, nowMs: number, isEarly = false): void {
    if (isEarly) this.#refusals.pace(GROUP.early, FORGIVEN.group, nowMs);
    else this.#refusals.pace(from.id, FORGIVEN.peer, nowMs);
    this.#fetches.set(this.#downlink.fetch(from, sequence, timeoutMs), { sequence, askedAtMs: nowMs, from, isEarly });
  }

  #peakDelayMs(nowMs: number): number {
    const { delayMs, atMs } = this.#peak;
    const decay = Math.max(PEAK.decay, (delayMs - PEAK.stallMs) / PEAK.stallMemoryMs);
    return Math.max(0, delayMs - (nowMs - atMs) * decay);
  }
}
