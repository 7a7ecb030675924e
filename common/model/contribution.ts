/** The weight of the cumulative share ratio: the best in Purandare's table 4.4. */
const ALPHA = 0.75;
/** What the temporal share ratio looks back over, in time during which the stream ran. */
const RECENT_MS = 20_000;
/** A newcomer's promise counts as much as a record of this length. */
const PROMISE_MS = 10_000;
/** A longer gap between heartbeats is an outage, and says nothing of what the edge does. */
const LONGEST_KEEPALIVE_MS = 2000;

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
    const spanMs = Math.min(LONGEST_KEEPALIVE_MS, nowMs - (this.#enteredAtMs ?? nowMs));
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
   * In streams. BEAM ranks by upload until there are ratios. Here edges keep coming, and few are asked for all that they
   * have, so a promise is discounted: at face value each strong newcomer would unseat a power node.
   */
  utility(streams: number): number {
    const promise = Math.min(streams, Math.sqrt(streams));
    const ratioOf = ({ sum, weightMs }: Mean): number => {
      const unprovenMs = Math.max(0, PROMISE_MS - weightMs);
      return (sum + promise * unprovenMs) / (weightMs + unprovenMs);
    };
    return Math.min(streams, ALPHA * ratioOf(this.#cumulative) + (1 - ALPHA) * ratioOf(this.#temporal));
  }
}
