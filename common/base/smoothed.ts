/** A running mean and deviation, with the gains of Jacobson and Karels's round-trip estimator. */
export class Smoothed {
  #mean: number | undefined;
  #deviation = 0;

  add(sample: number): void {
    if (this.#mean === undefined) {
      this.#mean = sample;
      this.#deviation = sample / 2;
      return;
    }
    this.#deviation += (Math.abs(sample - this.#mean) - this.#deviation) / 4;
    this.#mean += (sample - this.#mean) / 8;
  }

  /** The mean plus this many deviations, or undefined before the first sample. */
  bound(deviations: number): number | undefined {
    return this.#mean === undefined ? undefined : this.#mean + deviations * this.#deviation;
  }
}
