import type { Messenger } from "../../../contract/strategy.ts";
import type { Supplier } from "./supplier.ts";

/** The share of pulled blocks that must come by early request for an edge to ask for slow maps, and to keep them. */
const EARLY_SHARE = { toSlow: 0.75, toStaySlow: 0.6 };

/**
 * Decides how often an edge wants its suppliers' maps. They are most of its messages, and while its blocks come by early
 * request, they only serve to notice a path that has failed.
 */
export class MapRateControl {
  readonly #context: Messenger;
  /** What each supplier was last told. */
  readonly #told = new WeakMap<Supplier, boolean>();
  #isSlow = false;
  #period = { blocks: 0, early: 0, hadLateBlock: false };

  constructor(context: Messenger) {
    this.#context = context;
  }

  /** Counts a fetched block. Pushed blocks do not count, because an edge needs its maps most when a feed ends. */
  count(isEarly: boolean): void {
    this.#period.blocks++;
    if (isEarly) this.#period.early++;
  }

  /** Asks for the usual rate until a period has had no late block, since more blocks may be about to be late. */
  onLateBlock(suppliers: Iterable<Supplier>): void {
    this.#period.hadLateBlock = true;
    if (this.#isSlow) this.#set(false, suppliers);
  }

  /** Ends a period, and chooses the rate. A period without blocks changes nothing. */
  review(suppliers: Iterable<Supplier>): void {
    const { blocks, early, hadLateBlock } = this.#period;
    const leastShare = this.#isSlow ? EARLY_SHARE.toStaySlow : EARLY_SHARE.toSlow;
    this.#period = { blocks: 0, early: 0, hadLateBlock: false };
    if (blocks > 0) this.#set(!hadLateBlock && early >= leastShare * blocks, suppliers);
  }

  /** Tells a supplier the rate unless it knows. A new supplier is always told, since it may remember an old rate. */
  tell(supplier: Supplier): void {
    if (!supplier.holdsRequests || this.#told.get(supplier) === this.#isSlow) return;
    this.#told.set(supplier, this.#isSlow);
    this.#context.send(supplier.record, { $case: "mapRate", value: { isSlow: this.#isSlow } });
  }

  #set(isSlow: boolean, suppliers: Iterable<Supplier>): void {
    this.#isSlow = isSlow;
    for (const supplier of suppliers) this.tell(supplier);
  }
}
