interface Threshold {
  /** A measurement within this share of the value is no change. */
  readonly tolerance: number;
  readonly afterMs: number;
}

export type Patience = Readonly<Record<"rise" | "fall", Threshold>>;

/** Follows a noisy measurement only when it stays away, because each change moves peers between parents. */
export class Hysteresis {
  readonly #patience: Patience;
  #value: number;
  #away: { direction: keyof Patience; sinceMs: number } | undefined;

  constructor(value: number, patience: Patience) {
    this.#value = value;
    this.#patience = patience;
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
    const { tolerance, afterMs } = this.#patience[direction];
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
