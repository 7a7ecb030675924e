/** A rate in which each byte counts for less as it ages, by an exponential with this time constant. */
export class RateMeter {
  readonly #constantMs: number;
  #bytes = 0;
  #atMs = 0;

  constructor(constantMs: number) {
    this.#constantMs = constantMs;
  }

  add(bytes: number, nowMs: number): void {
    this.#bytes = this.#bytesAt(nowMs) + bytes;
    this.#atMs = nowMs;
  }

  bps(nowMs: number): number {
    return (8000 * this.#bytesAt(nowMs)) / this.#constantMs;
  }

  #bytesAt(nowMs: number): number {
    return this.#bytes * Math.exp(Math.min(0, this.#atMs - nowMs) / this.#constantMs);
  }
}
