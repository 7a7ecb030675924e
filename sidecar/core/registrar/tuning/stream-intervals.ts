const INTERVAL_MS = 250;
/** A clock is absent or broken if it has not covered an interval while so many blocks have arrived, for so long. */
const CLOCKLESS = { blocks: 16, forMs: 1000 };
/**
 * How far the stream's clock may gain on the source's. An input often opens with a backlog, so there is some allowance
 * from the start. Each stall adds its own length, up to the longest latency that a channel can have.
 */
const GAIN_MS = { atFirst: 3000, most: 60_000 };

/** The blocks of a stretch of the stream. */
export interface Interval {
  readonly bytes: number;
  readonly blocks: number;
  readonly durationMs: number;
}

/**
 * Divides the stream into intervals of about a quarter of a second, by its own clock. Blocks that arrive late and all
 * at once then measure the same as blocks that arrive on time.
 *
 * The time of arrival takes over where that clock cannot be right: while it stands still, when it keeps running faster
 * than real time, and when it has lost more time than any backlog could make up. Uplinks must carry what arrives,
 * whatever its timestamps say.
 */
export class StreamIntervals {
  #start: { nowMs: number; streamMs: number } | undefined;
  #bytes = 0;
  #blocks = 0;
  #allowedGainMs = GAIN_MS.atFirst;
  #lastAtMs = 0;
  #longestGapMs = INTERVAL_MS;
  /** For how long blocks have arrived since the longest gap. A stall and its backlog thus fall into one interval. */
  #flowingMs = 0;

  /** Takes a block that ends at `streamMs` on the stream's clock. Returns the interval that it completes, if any. */
  add(bytes: number, nowMs: number, streamMs: number): Interval | undefined {
    if (!this.#start) return void this.#begin(nowMs, streamMs);
    this.#bytes += bytes;
    this.#blocks++;
    this.#noteArrival(nowMs);

    const arrivalMs = nowMs - this.#start.nowMs;
    const playingMs = Math.min(streamMs - this.#start.streamMs, arrivalMs + this.#allowedGainMs);
    const isClockless = this.#blocks >= CLOCKLESS.blocks && this.#flowingMs >= CLOCKLESS.forMs;
    if (playingMs < INTERVAL_MS && !isClockless) return undefined;
    const leastMs = arrivalMs - (GAIN_MS.most - this.#allowedGainMs);
    const durationMs = playingMs >= INTERVAL_MS ? Math.max(playingMs, leastMs) : arrivalMs;
    const interval = { bytes: this.#bytes, blocks: this.#blocks, durationMs };
    this.#allowedGainMs += arrivalMs - durationMs;
    this.#begin(nowMs, streamMs);
    return interval;
  }

  #begin(nowMs: number, streamMs: number): void {
    this.#start = { nowMs, streamMs };
    this.#bytes = this.#blocks = this.#flowingMs = 0;
    this.#lastAtMs = nowMs;
    this.#longestGapMs = INTERVAL_MS;
  }

  #noteArrival(nowMs: number): void {
    const gapMs = nowMs - this.#lastAtMs;
    this.#lastAtMs = nowMs;
    this.#flowingMs = gapMs > this.#longestGapMs ? 0 : this.#flowingMs + Math.min(gapMs, INTERVAL_MS);
    this.#longestGapMs = Math.max(this.#longestGapMs, gapMs);
  }
}
