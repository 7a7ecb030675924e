import type { Speaker } from "../organising/organiser.ts";
import type { Supplier } from "./supplier.ts";

/** The shares of an edge's blocks that must come without a map for it to ask for slow maps, and to keep them. */
const UNAIDED_SHARE = { toSlow: 0.75, toStaySlow: 0.6 };

/**
 * Decides how often an edge wants its suppliers' maps. They are most of its messages, and while its blocks come by early
 * request or by push, they only serve to notice a path that has failed.
 */
export class MapDemand {
  readonly #self: Speaker;
  /** What each supplier was last told. */
  readonly #told = new WeakMap<Supplier, boolean>();
  #isSlow = false;
  #period = { blocks: 0, unaided: 0, hadLateBlock: false };

  constructor(self: Speaker) {
    this.#self = self;
  }

  /** Counts a block, which is `isUnaided` if no map was needed to get it. */
  count(isUnaided: boolean): void {
    this.#period.blocks++;
    if (isUnaided) this.#period.unaided++;
  }

  /** A block has come late. Others may be about to, so the usual rate is asked for at once, until a period has had none. */
  hasten(suppliers: Iterable<Supplier>): void {
    this.#period.hadLateBlock = true;
    if (this.#isSlow) this.#set(false, suppliers);
  }

  /** Ends a period. One without blocks changes nothing. */
  review(suppliers: Iterable<Supplier>): void {
    const { blocks, unaided, hadLateBlock } = this.#period;
    const leastShare = this.#isSlow ? UNAIDED_SHARE.toStaySlow : UNAIDED_SHARE.toSlow;
    this.#period = { blocks: 0, unaided: 0, hadLateBlock: false };
    if (blocks > 0) this.#set(!hadLateBlock && unaided >= leastShare * blocks, suppliers);
  }

  /** Tells a supplier the rate unless it knows. A new one is always told, since it may remember one from before. */
  tell(supplier: Supplier): void {
    if (!supplier.holdsRequests || this.#told.get(supplier) === this.#isSlow) return;
    this.#told.set(supplier, this.#isSlow);
    this.#self.say(supplier.card, { $case: "mapRate", value: { isSlow: this.#isSlow } });
  }

  #set(isSlow: boolean, suppliers: Iterable<Supplier>): void {
    this.#isSlow = isSlow;
    for (const supplier of suppliers) this.tell(supplier);
  }
}
