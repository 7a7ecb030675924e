/** What may be done at once, and how fast that comes back. */
export interface Rate {
  readonly burst: number;
  readonly perSecond: number;
}

/** A token bucket, which starts full. */
export class Allowance {
  #spent = 0;
  #atMs = -Infinity;

  /** Returns false, and takes nothing, if too little is left. */
  take({ burst, perSecond }: Rate, nowMs: number, amount = 1): boolean {
    this.#spent = this.#spent > 0 ? Math.max(0, this.#spent - (perSecond * (nowMs - this.#atMs)) / 1000) : 0;
    this.#atMs = nowMs;
    const isAllowed = this.#spent + amount <= burst;
    if (isAllowed) this.#spent += amount;
    return isAllowed;
  }

  refund(): void {
    this.#spent = Math.max(0, this.#spent - 1);
  }
}

/** An allowance for each of many names, in bounded memory: when a second lot of names has come, the first is forgotten. */
export class Allowances {
  readonly #lot: number;
  #recent = new Map<string, Allowance>();
  #earlier = new Map<string, Allowance>();

  constructor(lot = 16_384) {
    this.#lot = lot;
  }

  of(name: string): Allowance {
    const known = this.#recent.get(name);
    if (known) return known;
    const allowance = this.#earlier.get(name) ?? new Allowance();
    if (this.#recent.size >= this.#lot) [this.#earlier, this.#recent] = [this.#recent, new Map<string, Allowance>()];
    this.#recent.set(name, allowance);
    return allowance;
  }
}

/** What an invitation may do, when each of its seats may do this much. */
export function forSeats({ burst, perSecond }: Rate, seats: number): Rate {
  return { burst: burst * seats, perSecond: perSecond * seats };
}
