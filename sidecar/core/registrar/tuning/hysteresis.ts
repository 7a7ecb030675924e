interface Threshold {
  /** A measurement within this share of the value is no change. */
  readonly tolerance: number;
  readonly afterMs: number;
}

export type Thresholds = Readonly<Record<"rise" | "fall", Threshold>>;

/** Follows a noisy measurement only when it stays away, because each change moves peers between parents. */
export class Hysteresis {
  readonly #thresholds: Thresholds;
  #value: number;
  #away: { direction: keyof Thresholds; sinceMs: number } | undefined;

  constructor(value: number, thresholds: Thresholds) {
    this.#value = value;
    this.#thresholds = thresholds;
  }

  get value(): number {
    return this.#value;
  }

  set(value: number): void {
    this.#value = value;
    this.#away = undefined;
  }

  /** Returns whether the value changed. */
  follow(measured: number, nowMs: number): boolean {
    const direction = measured > this.#value ? "rise" : "fall";
    const { tolerance, afterMs } = this.#thresholds[direction];
    if (Math.abs(measured - this.#value) <= this.#value * tolerance) {
      this.#away = undefined;
      return false;
    }
    if (this.#away?.direction !== direction) this.#away = { direction, sinceMs: nowMs };
    if (nowMs - this.#away.sinceMs < afterMs) return false;
    this.set(measured);
    return true;
  }
}
