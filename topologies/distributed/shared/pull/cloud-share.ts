import type { StrategyContext } from "../../../contract/strategy.ts";
import { shuffled } from "../../../../common/base/random.ts";
import type { ArrivalStats } from "./arrival-stats.ts";

/**
 * Wang's α: the share of a shortfall that is asked for at once. The edges round it are asking too. It doubles while the
 * shortage lasts, since blocks that only spread too slowly need far fewer loans than the shortfall suggests.
 */
const ALPHA = { first: 0.175, most: 0.7 };
/** His Δ, β and γ. A step of 1 gives back as much of the stream as its suppliers are idle. */
const STEP = { least: 0.1, increase: 0.1, decrease: 4 / 3 };
/** Suppliers that are never idle may still have upload to spare, so an edge now and then tries with a stripe less. */
const TRIAL_STRIPES = 0.1;
/** The last chance covers a shortage that is over within this many periods. */
const LASTING_PERIODS = 3;
/** A smaller shortfall is left to the last chance. */
const TOLERATED = 0.01;

/**
 * Wang's adaptive share of the server (chapter 5), as the stripes that an edge asks of the cloud. The cloud's slots
 * are few, and an ask that finds none makes the operator rent a pod, so only a shortage that lasts counts.
 */
export class CloudShare {
  readonly #context: StrategyContext;
  #stripes: number[] = [];
  #step = 1;
  #alpha = ALPHA.first;
  #shortfalls: number[] = new Array<number>(LASTING_PERIODS).fill(0);

  constructor(context: StrategyContext) {
    this.#context = context;
  }

  get stripes(): readonly number[] {
    return this.#stripes;
  }

  review({ shortfall, urgent, idle }: ArrivalStats): void {
    const { random, strategyConfig: rules } = this.#context;
    this.#shortfalls = [...this.#shortfalls.slice(1), shortfall];
    const lasting = Math.min(...this.#shortfalls);
    if (lasting > TOLERATED) {
      this.#step = Math.max(STEP.least, this.#step / STEP.decrease);
      this.#addStripes(Math.floor(this.#alpha * lasting * rules.stripes + random()));
    } else if (shortfall === 0 && this.#stripes.length > 0) {
      const spare = this.#step * (1 - urgent) * (TRIAL_STRIPES + idle * rules.stripes);
      this.#stripes = this.#stripes.slice(Math.floor(spare + random()));
      this.#step = Math.min(1, this.#step + STEP.increase);
    }
    this.#alpha = lasting > TOLERATED ? Math.min(ALPHA.most, 2 * this.#alpha) : ALPHA.first;
    this.#context.requestFallback(this.#stripes);
  }

  #addStripes(count: number): void {
    const { assignedFeeds: imposed, random, strategyConfig: rules } = this.#context;
    const had = new Set([...this.#stripes, ...imposed.map(({ stripe }) => stripe % rules.stripes)]);
    const others = Array.from({ length: rules.stripes }, (_, stripe) => stripe).filter((stripe) => !had.has(stripe));
    this.#stripes = [...this.#stripes, ...[...shuffled(others, random)].slice(0, count)];
  }
}
