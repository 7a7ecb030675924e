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

/** How a block came. An `early` one was fetched in time by an early request, and a `timely` one by an ordinary one. */
export type Arrival = "pushed" | "early" | "timely" | "urgent" | "lastChance";

const NO_COUNTS = { pushed: 0, early: 0, timely: 0, urgent: 0, lastChance: 0, lost: 0, maps: 0, idleMaps: 0 };

/** The counts of one period: its blocks by how they came, and the suppliers' maps. */
export type ArrivalCounts = Readonly<typeof NO_COUNTS>;

/** Counts how blocks arrive, period by period. */
export class ArrivalMeter {
  readonly #blocks: Blocks;
  #counts = { ...NO_COUNTS };
  #next: number;

  constructor(blocks: Blocks) {
    this.#blocks = blocks;
    this.#next = blocks.next;
  }

  add(arrival: Arrival): void {
    this.#counts[arrival]++;
  }

  addLoad(loadMs: number): void {
    this.#counts.maps++;
    if (loadMs === 0) this.#counts.idleMaps++;
  }

  /** Counts the blocks that playout has skipped since the last call. A played block is still in the window then. */
  noteLosses(): void {
    const { next, highest } = this.#blocks;
    for (; this.#next < next && this.#next <= highest; this.#next++)
      if (!this.#blocks.get(this.#next)) this.#counts.lost++;
    this.#counts.lost += next - this.#next;
    this.#next = next;
  }

  /** Follows playout back to an earlier block, which would otherwise count as a negative loss. */
  rewind(): void {
    this.#next = Math.min(this.#next, this.#blocks.next);
  }

  /** Ends a period and returns its counts. */
  take(): ArrivalCounts {
    const counts = this.#counts;
    this.#counts = { ...NO_COUNTS };
    return counts;
  }
}

/** The shares of a period, or nothing if no block was due in it. */
export function arrivalStatsOf(counts: ArrivalCounts): ArrivalStats | undefined {
  const { pushed, early, timely, urgent, lastChance, lost } = counts;
  const all = pushed + early + timely + urgent + lastChance + lost;
  const idle = counts.idleMaps / Math.max(1, counts.maps);
  return all > 0 ? { shortfall: (lastChance + lost) / all, lost: lost / all, urgent: urgent / all, idle } : undefined;
}
