import { backoffMs } from "../../../../common/base/backoff.ts";

const EASED_SHARE = 0.8;
/** The eased supply, in streams an edge, and the unused hops: from which to ease, and under which to stop. */
const BEGIN = { supply: 1.15, spareHops: 3 };
const END = { supply: 1.05, spareHops: 1 };
/** Fewer slots than this would make chains of the trees. */
const FEWEST_SLOTS = 4;
const PATIENCE = { firstMs: 10_000, longestMs: 1800_000 };

export interface Room {
  /** What an edge has on average, and the stripes that it is counted in. */
  readonly slots: number;
  readonly stripes: number;
  readonly spareHops: number;
}

/**
 * The share of their uploads that edges offer as slots. Parents are filled from the top down, and a full one cannot
 * help a child to catch up. So where upload and time are ample, each keeps a fifth free.
 */
export class Headroom {
  #share: number;
  #ampleSinceMs: number | undefined;
  #undone = 0;

  constructor(room: Room) {
    this.#share = isAmple(room, BEGIN) ? EASED_SHARE : 1;
  }

  get share(): number {
    return this.#share;
  }

  /** It stops easing at once, and waits twice as long each time to begin again. Returns whether the share changed. */
  follow(room: Room, nowMs: number): boolean {
    if (this.#share < 1) {
      if (isAmple(room, END)) return false;
      this.#share = 1;
      this.#undone++;
      return true;
    }
    this.#ampleSinceMs = isAmple(room, BEGIN) ? (this.#ampleSinceMs ?? nowMs) : undefined;
    if (nowMs - (this.#ampleSinceMs ?? nowMs) < backoffMs(PATIENCE, this.#undone)) return false;
    this.#share = EASED_SHARE;
    this.#ampleSinceMs = undefined;
    return true;
  }
}

function isAmple({ slots, stripes, spareHops }: Room, least: typeof BEGIN): boolean {
  const eased = EASED_SHARE * slots;
  return eased >= FEWEST_SLOTS && eased / stripes >= least.supply && spareHops >= least.spareHops;
}
