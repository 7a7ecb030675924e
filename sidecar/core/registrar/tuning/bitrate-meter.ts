import { StreamIntervals, type Interval } from "./stream-intervals.ts";

/** Long enough to remember the busy scenes of a variable-rate stream. */
const HISTORY_MS = 30_000;
/** A shorter history says more about the first keyframe than about the stream. */
const LEAST_MS = 3000;
/** The backlog that an uplink's burst allowance absorbs. */
const ALLOWANCE_MS = 500;
/** A longer interval spans missing input, not a low bitrate. */
const SILENCE_MS = 3000;
/** A stream's clock takes some frames to get going, so its opening is left out. */
const OPENING_MS = 1000;

/** Measures the stream's bitrate against the stream's own clock. The figures stand while the input is missing. */
export class BitrateMeter {
  readonly #intervals = new StreamIntervals();
  readonly #history: Interval[] = [];
  #openingLeftMs = OPENING_MS;

  /** Takes a block, which ends at `streamMs` on the stream's clock if there is one. */
  add(bytes: number, nowMs: number, streamMs = 0): void {
    const interval = this.#intervals.add(bytes, nowMs, streamMs);
    if (!interval) return;
    if (interval.durationMs > SILENCE_MS) this.#openingLeftMs = OPENING_MS;
    else if (this.#openingLeftMs > 0) this.#openingLeftMs -= interval.durationMs;
    else this.#history.push(interval);
    while (this.#total("durationMs") > HISTORY_MS) this.#history.shift();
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
    for (let first = 0; first < this.#history.length; first++) {
      let [bytes, spanMs] = [0, ALLOWANCE_MS];
      for (const interval of this.#history.slice(first)) {
        bytes += interval.bytes;
        spanMs += interval.durationMs;
        bps = Math.max(bps, (bytes * 8000) / spanMs);
      }
    }
    return bps;
  }

  #perSecond(field: "bytes" | "blocks"): number | undefined {
    const spanMs = this.#total("durationMs");
    return spanMs < LEAST_MS ? undefined : (this.#total(field) * 1000) / spanMs;
  }

  #total(field: keyof Interval): number {
    return this.#history.reduce((sum, interval) => sum + interval[field], 0);
  }
}
