import { backoffMs } from "../../../../common/base/backoff.ts";

const REDUCED_SHARE = 0.8;
/** The reduced supply, in streams an edge, and the unused hops: from which to keep headroom, and under which to stop. */
const BEGIN = { supply: 1.15, spareHops: 3 };
const END = { supply: 1.05, spareHops: 1 };
/** Fewer slots than this would make chains of the trees. */
const FEWEST_SLOTS = 4;
const BACKOFF = { firstMs: 10_000, longestMs: 1800_000 };

export interface Surplus {
  /** The slots that an edge has on average, each for one of so many `stripes`. */
  readonly slots: number;
  readonly stripes: number;
  readonly spareHops: number;
}

/**
 * Decides what share of their uploads edges offer as slots. Parents are filled from the top down, and a full one cannot
 * help a child to catch up. So where upload and time are ample, each edge keeps a fifth free.
 */
export class Headroom {
  #share: number;
  #ampleSinceMs: number | undefined;
  #undone = 0;

  constructor(surplus: Surplus, share = isAmple(surplus, BEGIN) ? REDUCED_SHARE : 1) {
    this.#share = share;
  }

  get share(): number {
    return this.#share;
  }

  /** Gives up the headroom at once, and waits twice as long each time to keep it again. Returns whether the share changed. */
  follow(surplus: Surplus, nowMs: number): boolean {
    if (this.#share < 1) {
      if (isAmple(surplus, END)) return false;
      this.#share = 1;
      this.#undone++;
      return true;
    }
    this.#ampleSinceMs = isAmple(surplus, BEGIN) ? (this.#ampleSinceMs ?? nowMs) : undefined;
    if (nowMs - (this.#ampleSinceMs ?? nowMs) < backoffMs(BACKOFF, this.#undone)) return false;
    this.#share = REDUCED_SHARE;
    this.#ampleSinceMs = undefined;
    return true;
  }
}

function isAmple({ slots, stripes, spareHops }: Surplus, least: typeof BEGIN): boolean {
  const reduced = REDUCED_SHARE * slots;
  return reduced >= FEWEST_SLOTS && reduced / stripes >= least.supply && spareHops >= least.spareHops;
}
