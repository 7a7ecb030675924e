import type { StrategyContext } from "../../../contract/strategy.ts";
import { shuffled } from "../../../../common/base/random.ts";
import type { ArrivalStats } from "./arrival-stats.ts";

/**
 * Wang's α: the share of a shortfall that is requested at once. It starts small, because nearby edges are asking too
 * and blocks that only spread slowly need few fallback feeds. It doubles while the shortage lasts.
 */
const ALPHA = { first: 0.175, most: 0.7 };
/** Wang's Δ, β and γ. At a step of 1, an edge whose suppliers are 10% idle gives back 10% of the stream. */
const STEP = { least: 0.1, increase: 0.1, decrease: 4 / 3 };
/** Suppliers that are never idle may still have upload to spare, so an edge now and then tries with a stripe less. */
const TRIAL_STRIPES = 0.1;
/** The last chance covers a shortage that is over within this many periods. */
const LASTING_PERIODS = 3;
/** A smaller shortfall is left to the last chance. */
const TOLERATED = 0.01;

/**
 * Wang's adaptive share of the server (chapter 5), as the stripes for which an edge requests fallback feeds. Only a
 * lasting shortage counts, because a request that finds no slot in the cloud makes the operator rent a pod.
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
    const { random, strategyConfig } = this.#context;
    this.#shortfalls = [...this.#shortfalls.slice(1), shortfall];
    const lasting = Math.min(...this.#shortfalls);
    if (lasting > TOLERATED) {
      this.#step = Math.max(STEP.least, this.#step / STEP.decrease);
      this.#addStripes(Math.floor(this.#alpha * lasting * strategyConfig.stripes + random()));
    } else if (shortfall === 0 && this.#stripes.length > 0) {
      const spare = this.#step * (1 - urgent) * (TRIAL_STRIPES + idle * strategyConfig.stripes);
      this.#stripes = this.#stripes.slice(Math.floor(spare + random()));
      this.#step = Math.min(1, this.#step + STEP.increase);
    }
    this.#alpha = lasting > TOLERATED ? Math.min(ALPHA.most, 2 * this.#alpha) : ALPHA.first;
    this.#context.requestFallback(this.#stripes);
  }

  #addStripes(count: number): void {
    const { assignedFeeds, random, strategyConfig } = this.#context;
    const had = new Set([...this.#stripes, ...assignedFeeds.map(({ stripe }) => stripe % strategyConfig.stripes)]);
    const others = Array.from({ length: strategyConfig.stripes }, (_, stripe) => stripe).filter(
      (stripe) => !had.has(stripe),
    );
    this.#stripes = [...this.#stripes, ...[...shuffled(others, random)].slice(0, count)];
  }
}
