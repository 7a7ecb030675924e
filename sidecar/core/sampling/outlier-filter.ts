/** Fewer say too little of where the truth lies. */
const LEAST_HEARD = 8;
/** In interquartile ranges: John Tukey's fences for values that are far out. */
const FENCE = 3;

/**
 * The estimates that croupiers have given a peer of their own hits. All others are hearsay, and one liar can invent any
 * number of those. These have a known author that the peer chose, so their quartiles hold while under a quarter lie.
 */
export class OutlierFilter {
  readonly #rounds: number;
  /** One place for each recent round. */
  readonly #heard: (number | undefined)[] = [undefined];
  #quartiles = { lower: 0, upper: 1 };

  constructor(rounds: number) {
    this.#rounds = rounds;
  }

  hear(ratio: number): void {
    this.#heard[this.#heard.length - 1] = ratio;
  }

  round(): void {
    const sorted = new Float64Array(this.#heard.filter((ratio) => ratio !== undefined)).sort();
    const quarter = Math.floor((sorted.length - 1) / 4);
    const [lower = 0, upper = 1] = sorted.length < LEAST_HEARD ? [] : [sorted[quarter], sorted.at(-1 - quarter)];
    this.#quartiles = { lower, upper };
    if (this.#heard.push(undefined) > this.#rounds) this.#heard.shift();
  }

  /** Whether an estimate is worth keeping and passing on. */
  allows(ratio: number): boolean {
    const { lower, upper } = this.#quartiles;
    const margin = FENCE * (upper - lower);
    return ratio >= lower - margin && ratio <= upper + margin;
  }

  /** The mean of honest estimates lies between the quartiles anyway. */
  bound(mean: number): number {
    return Math.min(Math.max(mean, this.#quartiles.lower), this.#quartiles.upper);
  }
}
