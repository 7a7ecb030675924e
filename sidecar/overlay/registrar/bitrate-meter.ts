const BUCKET_MS = 250;
/** Long enough to remember the busy scenes of a variable-rate stream. */
const HISTORY_MS = 30_000;
/** Less than this says more about the first keyframe than about the stream. */
const LEAST_MS = 3000;
/** The backlog that an uplink's burst allowance absorbs. */
const ALLOWANCE_MS = 500;
/** A longer pause is missing input, not a low bitrate. */
const SILENCE_MS = 1000;

/** Measures the stream. Its figures stand while the input is missing. */
export class BitrateMeter {
  readonly #buckets: { bytes: number; blocks: number }[] = [];
  #open = { bytes: 0, blocks: 0 };
  #openedAtMs = -Infinity;

  add(bytes: number, nowMs: number): void {
    if (nowMs - this.#openedAtMs > SILENCE_MS) {
      this.#open = { bytes: 0, blocks: 0 };
      this.#openedAtMs = nowMs;
    }
    for (; nowMs - this.#openedAtMs >= BUCKET_MS; this.#openedAtMs += BUCKET_MS) {
      this.#buckets.push(this.#open);
      this.#open = { bytes: 0, blocks: 0 };
      if (this.#buckets.length > HISTORY_MS / BUCKET_MS) this.#buckets.shift();
    }
    this.#open.bytes += bytes;
    this.#open.blocks++;
  }

  get blocksPerSecond(): number | undefined {
    return this.#perSecond("blocks");
  }

  get meanBps(): number | undefined {
    const bytes = this.#perSecond("bytes");
    return bytes === undefined ? undefined : bytes * 8;
  }

  /** The least rate at which an uplink would have kept up with the recent stream: the mean, unless it has surges. */
  effectiveBps(): number | undefined {
    let bps = this.meanBps;
    if (bps === undefined) return undefined;
    for (let first = 0; first < this.#buckets.length; first++) {
      let bytes = 0;
      for (let last = first; last < this.#buckets.length; last++) {
        bytes += this.#buckets[last]?.bytes ?? 0;
        bps = Math.max(bps, (bytes * 8000) / ((last - first + 1) * BUCKET_MS + ALLOWANCE_MS));
      }
    }
    return bps;
  }

  #perSecond(field: "bytes" | "blocks"): number | undefined {
    const spanMs = this.#buckets.length * BUCKET_MS;
    if (spanMs < LEAST_MS) return undefined;
    return (this.#buckets.reduce((sum, bucket) => sum + bucket[field], 0) * 1000) / spanMs;
  }
}
