import type { Member } from "../organising/organiser.ts";
import { shuffled } from "../random.ts";
import type { Intake } from "./intake.ts";

/** Wang's α: the share of a shortfall that is asked for at once. The edges round it are asking too. */
const ALPHA = 0.7;
/** His Δ, as the chance of giving a stripe back after a good period, with his β and γ. */
const STEP = { first: 0.2, least: 0.05, increase: 0.1, decrease: 2 };
/** A smaller shortfall is left to the last chance. */
const TOLERATED = 0.01;

/**
 * Wang's adaptive share of the server (chapter 5), as the stripes that an edge asks of the cloud. A shortage must last
 * two periods to count, since the last chance covers one that passes.
 */
export class CloudShare {
  readonly #member: Member;
  #stripes: number[] = [];
  #step = STEP.first;
  #lastShortfall = 0;

  constructor(member: Member) {
    this.#member = member;
  }

  get stripes(): readonly number[] {
    return this.#stripes;
  }

  review({ shortfall, urgent }: Intake): void {
    const { random, rules } = this.#member;
    const lasting = Math.min(shortfall, this.#lastShortfall);
    this.#lastShortfall = shortfall;
    if (lasting > TOLERATED) {
      this.#step = Math.max(STEP.least, this.#step / STEP.decrease);
      this.#borrow(Math.floor(ALPHA * lasting * rules.stripes + random()));
    } else if (shortfall === 0 && this.#stripes.length > 0) {
      this.#stripes = this.#stripes.slice(Math.floor(this.#step * (1 - urgent) + random()));
      this.#step = Math.min(rules.stripes / 4, this.#step + Math.max(STEP.increase, (this.#step * (1 - urgent)) / 2));
    }
    this.#member.want(this.#stripes);
  }

  #borrow(count: number): void {
    const { imposed, random, rules } = this.#member;
    const had = new Set([...this.#stripes, ...imposed.map(({ stripe }) => stripe % rules.stripes)]);
    const others = Array.from({ length: rules.stripes }, (_, stripe) => stripe).filter((stripe) => !had.has(stripe));
    this.#stripes = [...this.#stripes, ...[...shuffled(others, random)].slice(0, count)];
  }
}
