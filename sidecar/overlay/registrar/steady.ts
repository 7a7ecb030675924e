export interface Patience {
  /** A measurement within this share of the value is no change. */
  readonly tolerance: number;
  readonly riseMs: number;
  readonly fallMs: number;
}

/** Follows a noisy measurement only when it stays away, because each change moves peers between parents. */
export class Steady {
  readonly #patience: Patience;
  #value: number;
  #away: { direction: number; sinceMs: number } | undefined;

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
    const { tolerance, riseMs, fallMs } = this.#patience;
    if (Math.abs(measured - this.#value) <= this.#value * tolerance) {
      this.#away = undefined;
      return false;
    }
    const direction = Math.sign(measured - this.#value);
    if (this.#away?.direction !== direction) this.#away = { direction, sinceMs: nowMs };
    if (nowMs - this.#away.sinceMs < (direction > 0 ? riseMs : fallMs)) return false;
    this.set(measured);
    return true;
  }
}
