const BUCKET_MS = 250;
/** Long enough to remember the busy scenes of a variable-rate stream. */
const HISTORY_MS = 30_000;
/** Less than this says more about the first keyframe than about the stream. */
const LEAST_MS = 3000;
/** The backlog that an uplink's burst allowance absorbs. */
const ALLOWANCE_MS = 500;
/** A longer pause is missing input, not a low bitrate. */
const SILENCE_MS = 3000;
/** An input often opens with a backlog, which says nothing of its rate. */
const OPENING_MS = 1000;

/** Measures the stream. Its figures stand while the input is missing. */
export class BitrateMeter {
  #buckets: { bytes: number; blocks: number }[] = [];
  #open = { bytes: 0, blocks: 0 };
  #openedAtMs = -Infinity;
  /** The empty buckets just before the open one. */
  #stalled = 0;

  add(bytes: number, nowMs: number): void {
    if (nowMs - this.#openedAtMs > SILENCE_MS) {
      this.#open = { bytes: 0, blocks: 0 };
      this.#openedAtMs = nowMs + OPENING_MS;
      this.#stalled = 0;
    }
    if (nowMs < this.#openedAtMs) return;
    for (; nowMs - this.#openedAtMs >= BUCKET_MS; this.#openedAtMs += BUCKET_MS) this.#closeBucket();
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

  /** What follows a stall is late, not extra, so it is spread back over the stall. One hiccup must not rent pods. */
  #closeBucket(): void {
    const { bytes, blocks } = this.#open;
    const count = ++this.#stalled;
    if (blocks === 0) return;
    const spread = Array.from({ length: count }, () => ({ bytes: bytes / count, blocks: blocks / count }));
    this.#buckets = [...this.#buckets, ...spread].slice(-HISTORY_MS / BUCKET_MS);
    this.#open = { bytes: 0, blocks: 0 };
    this.#stalled = 0;
  }

  #perSecond(field: "bytes" | "blocks"): number | undefined {
    const spanMs = this.#buckets.length * BUCKET_MS;
    if (spanMs < LEAST_MS) return undefined;
    return (this.#buckets.reduce((sum, bucket) => sum + bucket[field], 0) * 1000) / spanMs;
  }
}
