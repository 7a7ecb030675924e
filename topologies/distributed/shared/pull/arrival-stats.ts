import type { Blocks } from "../../../contract/strategy.ts";

/** How the blocks of a period came, in shares of all. */
export interface ArrivalStats {
  /** Lost, or fetched at their last chance. */
  readonly shortfall: number;
  readonly lost: number;
  /** Pulled, but only when they had become urgent. */
  readonly urgent: number;
  /** Of its suppliers' maps, those that showed no load. */
  readonly idle: number;
}

export type Arrival = "timely" | "urgent" | "lastChance";

/** Counts how blocks come. */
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

  /** A block that was played is still in the window just after. */
  noteLosses(): void {
    const { next, highest } = this.#blocks;
    for (; this.#next < next && this.#next <= highest; this.#next++)
      if (!this.#blocks.get(this.#next)) this.#counts.lost++;
    this.#counts.lost += next - this.#next;
    this.#next = next;
  }

  /** Nothing if no block was due since the last call. */
  take(): ArrivalStats | undefined {
    const { timely, urgent, lastChance, lost } = this.#counts;
    const all = timely + urgent + lastChance + lost;
    this.#counts = { timely: 0, urgent: 0, lastChance: 0, lost: 0 };
    const idle = this.#maps.idle / Math.max(1, this.#maps.all);
    this.#maps = { all: 0, idle: 0 };
    return all > 0 ? { shortfall: (lastChance + lost) / all, lost: lost / all, urgent: urgent / all, idle } : undefined;
  }
}
