/** The fewest first-hand estimates whose quartiles mean anything. */
const LEAST_COUNT = 8;
/** John Tukey's fences for values that are far out, in interquartile ranges. */
const FENCE = 3;

/**
 * Guards the ratio against liars, by the quartiles of the estimates that croupiers have given of their own hits. One
 * liar can invent any number of relayed estimates. First-hand ones come from peers that this peer chose, so their
 * quartiles hold while under a quarter of the croupiers lie.
 */
export class OutlierFilter {
  readonly #rounds: number;
  /** The first-hand estimate of each recent round, if it had one. */
  readonly #firstHand: (number | undefined)[] = [undefined];
  #quartiles = { lower: 0, upper: 1 };

  constructor(rounds: number) {
    this.#rounds = rounds;
  }

  addFirstHand(ratio: number): void {
    this.#firstHand[this.#firstHand.length - 1] = ratio;
  }

  nextRound(): void {
    const sorted = new Float64Array(this.#firstHand.filter((ratio) => ratio !== undefined)).sort();
    const quarter = Math.floor((sorted.length - 1) / 4);
    const [lower = 0, upper = 1] = sorted.length < LEAST_COUNT ? [] : [sorted[quarter], sorted.at(-1 - quarter)];
    this.#quartiles = { lower, upper };
    if (this.#firstHand.push(undefined) > this.#rounds) this.#firstHand.shift();
  }

  /** Whether an estimate is worth keeping and passing on. */
  allows(ratio: number): boolean {
    const { lower, upper } = this.#quartiles;
    const margin = FENCE * (upper - lower);
    return ratio >= lower - margin && ratio <= upper + margin;
  }

  /** Keeps a mean between the quartiles, where the mean of honest estimates lies anyway. */
  clamp(mean: number): number {
    return Math.min(Math.max(mean, this.#quartiles.lower), this.#quartiles.upper);
  }
}
