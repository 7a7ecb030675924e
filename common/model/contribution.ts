/** The weight of the cumulative share ratio: the best in Purandare's table 4.4. */
const ALPHA = 0.75;
/** What the temporal share ratio looks back over, in time during which the stream ran. */
const RECENT_MS = 20_000;
/** The weight of a newcomer's declared upload, as a length of measured history. */
const PRIOR_MS = 10_000;
/** The longest gap between heartbeats that counts in full. A longer one is an outage. */
const LONGEST_GAP_MS = 2000;

/** A mean of share ratios, each weighted by the time that it stands for. */
interface Mean {
  sum: number;
  weightMs: number;
}

/** What an edge says that it has uploaded, against what it has downloaded: BEAM's utility factor (Purandare, chapter 3). */
export class Contribution {
  readonly #cumulative: Mean = { sum: 0, weightMs: 0 };
  readonly #temporal: Mean = { sum: 0, weightMs: 0 };
  #enteredAtMs: number | undefined;

  /** Takes a heartbeat's counts. No edge is believed to have sent more than the `streams` that it has published. */
  enter(sentBytes: number, neededBytes: number, streams: number, nowMs: number): void {
    const spanMs = Math.min(LONGEST_GAP_MS, nowMs - (this.#enteredAtMs ?? nowMs));
    this.#enteredAtMs = nowMs;
    if (!(neededBytes > 0 && sentBytes >= 0)) return;
    const kept = Math.exp(-spanMs / RECENT_MS);
    this.#temporal.sum *= kept;
    this.#temporal.weightMs *= kept;
    for (const mean of [this.#cumulative, this.#temporal]) {
      mean.sum += spanMs * Math.min(streams, sentBytes / neededBytes);
      mean.weightMs += spanMs;
    }
  }

  /**
   * The edge's utility factor, in streams. BEAM ranks by declared upload until there are ratios. Here that figure is
   * discounted, because few edges are asked for all of it, and each strong newcomer would displace a power node.
   */
  utility(streams: number): number {
    const prior = Math.min(streams, Math.sqrt(streams));
    const ratioOf = ({ sum, weightMs }: Mean): number => {
      const unprovenMs = Math.max(0, PRIOR_MS - weightMs);
      return (sum + prior * unprovenMs) / (weightMs + unprovenMs);
    };
    return Math.min(streams, ALPHA * ratioOf(this.#cumulative) + (1 - ALPHA) * ratioOf(this.#temporal));
  }
}
