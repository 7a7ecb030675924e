import { LruMap } from "../../../common/base/lru-map.ts";
import { nextBaseDelayMs } from "../protocol/base-delay.ts";

/** The limit changes at most this often. It rises if the queue has been nearly empty at some time since. */
const WINDOW_MS = 500;
/** The standing queue that a transfer may cause. RFC 6817 allows at most 100 ms. */
const TARGET_MS = 60;
/** A queue is a standing one when it has lasted this long. On a thin link, a keyframe makes a shorter one by itself. */
const STANDING_MS = 1500;
/** One block that queues for this share of its channel's latency lowers the limit at once. */
const URGENT_SHARE = 1 / 4;
/** With no live block for this long, there is no limit. */
const IDLE_MS = 5000;
const BPS = { first: 250e3, least: 32e3 };
/** The limit's factor for one window: until the first queue, after that, and when there is a queue. */
const GAIN = { slowStart: 1.4, probing: 1.04, queueing: 0.7 };
const BASE_DRIFT = 0.0005;
const MAX_PATHS = 256;

/**
 * Limits what a process's transfers receive, so that they cause no queue in front of its live blocks. The link's rate is
 * unknown, so the limit follows the blocks' one-way delay, as LEDBAT (RFC 6817) follows that of its own packets.
 *
 * A queue on this edge's link delays the blocks of every parent, and so the least delay of all of them counts. The limit
 * begins low whenever live blocks begin, so that the base delays are those of an empty queue.
 */
export class DownloadLimit {
  readonly #usedBps: (nowMs: number) => number;
  readonly #paths = new LruMap<{ baseMs: number; atMs: number }>(MAX_PATHS);
  #bps = Infinity;
  #isSlowStart = true;
  #heardAtMs = -Infinity;
  #window = { startMs: 0, leastMs: Infinity };
  /** When a block last queued for less than the target. */
  #clearAtMs = 0;
  #loweredAtMs = -Infinity;

  /** `usedBps` is what the transfers receive now. */
  constructor(usedBps: (nowMs: number) => number) {
    this.#usedBps = usedBps;
  }

  bps(nowMs: number): number {
    return nowMs - this.#heardAtMs > IDLE_MS ? Infinity : this.#bps;
  }

  /** Takes a pushed block. `path` names its track and its parent. `delayMs` may be off by any constant for that path. */
  onBlock(path: string, delayMs: number, latencyMs: number, nowMs: number): void {
    if (this.bps(nowMs) === Infinity) this.#begin(nowMs);
    this.#heardAtMs = nowMs;
    const known = this.#paths.get(path);
    const baseMs = known ? nextBaseDelayMs(known.baseMs, delayMs, nowMs - known.atMs, BASE_DRIFT) : delayMs;
    this.#paths.set(path, { baseMs, atMs: nowMs });
    const queueMs = delayMs - baseMs;
    if (queueMs <= TARGET_MS) this.#clearAtMs = nowMs;
    if (queueMs > URGENT_SHARE * latencyMs || nowMs - this.#clearAtMs > STANDING_MS) this.#lower(nowMs);
    const { startMs } = this.#window;
    const leastMs = (this.#window.leastMs = Math.min(this.#window.leastMs, queueMs));
    if (nowMs - startMs < WINDOW_MS) return;
    this.#window = { startMs: nowMs, leastMs: Infinity };
    if (leastMs < TARGET_MS / 2 && this.#loweredAtMs < startMs) this.#raise(nowMs);
  }

  #begin(nowMs: number): void {
    this.#bps = BPS.first;
    this.#isSlowStart = true;
    this.#clearAtMs = nowMs;
    this.#window = { startMs: nowMs, leastMs: Infinity };
  }

  /** A queue that the transfers have had no part in leaves the limit where it is. */
  #lower(nowMs: number): void {
    const usedBps = this.#usedBps(nowMs);
    if (nowMs - this.#loweredAtMs < WINDOW_MS || usedBps < BPS.least / 2) return;
    this.#loweredAtMs = nowMs;
    this.#isSlowStart = false;
    this.#bps = Math.max(BPS.least, GAIN.queueing * Math.min(this.#bps, Math.max(usedBps, this.#bps / 2)));
  }

  /** A limit that is not used has not been tested, and so does not rise. */
  #raise(nowMs: number): void {
    if (this.#usedBps(nowMs) < this.#bps / 2) return;
    this.#bps = this.#isSlowStart ? GAIN.slowStart * this.#bps : GAIN.probing * this.#bps + BPS.least / 4;
  }
}
