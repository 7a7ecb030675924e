import type { HeartbeatAck } from "../../../../proto/generated/halocast/v1/session.ts";

/** The exchanges that are kept: enough to include an undisturbed one, and few enough to follow drift. */
const SAMPLES = 16;
/** How fast two clocks may drift apart, in milliseconds a millisecond. It is twice what NTP would correct. */
const DRIFT = 0.001;

/** Estimates the source's clock by Cristian's algorithm, trusting the recent exchange with the shortest round trip. */
export class SourceClock {
  #samples: { roundTripMs: number; offsetMs: number }[] = [];
  #sampledAtMs = 0;
  #offsetMs = 0;
  #roundTripMs = 0;
  #meanRoundTripMs = 0;

  get roundTripMs(): number {
    return this.#roundTripMs;
  }

  /** The mean of all samples, which shows a queue on the peer's uplink as well as the peer's distance. */
  get meanRoundTripMs(): number {
    return this.#meanRoundTripMs;
  }

  /**
   * Takes a heartbeat ack. One that came during an overload may have waited, so it counts only if it is as exact as the
   * estimate.
   */
  sample({ sentAtMs, sourceTimeMs }: HeartbeatAck, nowMs: number, isOverloaded = false): void {
    const roundTripMs = nowMs - sentAtMs;
    const isWorse = roundTripMs > this.#roundTripMs + 2 * DRIFT * (nowMs - this.#sampledAtMs);
    if (isOverloaded && isWorse && this.#samples.length > 0) return;
    this.#sampledAtMs = nowMs;
    this.#samples.push({ roundTripMs, offsetMs: sourceTimeMs + roundTripMs / 2 - nowMs });
    if (this.#samples.length > SAMPLES) this.#samples.shift();
    const best = this.#samples.reduce((a, b) => (b.roundTripMs <= a.roundTripMs ? b : a));
    this.#offsetMs = best.offsetMs;
    this.#roundTripMs = best.roundTripMs;
    this.#meanRoundTripMs = this.#samples.reduce((sum, sample) => sum + sample.roundTripMs, 0) / this.#samples.length;
  }

  /** Forgets the samples, because a new source may run on another machine. */
  reset(): void {
    this.#samples = [];
  }

  toSource(localMs: number): number {
    return localMs + this.#offsetMs;
  }

  toLocal(sourceMs: number): number {
    return sourceMs - this.#offsetMs;
  }
}
