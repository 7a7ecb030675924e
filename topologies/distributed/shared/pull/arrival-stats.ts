import type { Blocks } from "../../../contract/strategy.ts";

/** How the blocks of a period arrived, as shares of all of them. */
export interface ArrivalStats {
  /** Lost, or fetched at their last chance. */
  readonly shortfall: number;
  readonly lost: number;
  /** Pulled, but only when they had become urgent. */
  readonly urgent: number;
  /** The share of the suppliers' maps that showed no load. */
  readonly idle: number;
}

export type Arrival = "timely" | "urgent" | "lastChance";

/** Counts how blocks arrive, period by period. */
export class ArrivalMeter {
  readonly #blocks: Blocks;
  #counts = { timely: 0, urgent: 0, lastChance: 0, lost: 0 };
  #maps = { all: 0, idle: 0 };
  #next: number;

  constructor(blocks: Blocks) {
    this.#blocks = blocks;
    this.#next = blocks.next;
  }

  add(arrival: Arrival): void {
    this.#counts[arrival]++;
  }

  addLoad(loadMs: number): void {
    this.#maps.all++;
    if (loadMs === 0) this.#maps.idle++;
  }

  /** Counts the blocks that playout has skipped since the last call. A played block is still in the window then. */
  noteLosses(): void {
    const { next, highest } = this.#blocks;
    for (; this.#next < next && this.#next <= highest; this.#next++)
      if (!this.#blocks.get(this.#next)) this.#counts.lost++;
    this.#counts.lost += next - this.#next;
    this.#next = next;
  }

  /** Ends a period and returns its figures, or nothing if no block was due in it. */
  take(): ArrivalStats | undefined {
    const { timely, urgent, lastChance, lost } = this.#counts;
    const all = timely + urgent + lastChance + lost;
    this.#counts = { timely: 0, urgent: 0, lastChance: 0, lost: 0 };
    const idle = this.#maps.idle / Math.max(1, this.#maps.all);
    this.#maps = { all: 0, idle: 0 };
    return all > 0 ? { shortfall: (lastChance + lost) / all, lost: lost / all, urgent: urgent / all, idle } : undefined;
  }
}
