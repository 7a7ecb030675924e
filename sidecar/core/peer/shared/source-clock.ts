import type { HeartbeatAck } from "../../../../proto/generated/halocast/v1/session.ts";

/** Enough to include an undisturbed exchange, and few enough to follow drift. */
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

  /** With no sample left out, so it shows a queue on the peer's uplink as well as its distance. */
  get meanRoundTripMs(): number {
    return this.#meanRoundTripMs;
  }

  /** During an overload, a pulse may have waited at either end. It is then taken only if it is as exact as the estimate. */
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

  /** A new source may run on another machine. */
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
