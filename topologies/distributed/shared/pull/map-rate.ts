import type { Messenger } from "../../../contract/strategy.ts";
import type { Supplier } from "./supplier.ts";
import type { ArrivalCounts } from "./arrival-stats.ts";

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

  constructor(context: Messenger) {
    this.#context = context;
  }

  /** Asks for the usual rate until a period has had no late block, since more blocks may be about to be late. */
  onLateBlock(suppliers: Iterable<Supplier>): void {
    if (this.#isSlow) this.#set(false, suppliers);
  }

  /** Chooses the rate after a period. Pushed blocks do not count, as an edge needs its maps most when a feed ends. */
  review({ early, timely, urgent, lastChance }: ArrivalCounts, suppliers: Iterable<Supplier>): void {
    const leastShare = this.#isSlow ? EARLY_SHARE.toStaySlow : EARLY_SHARE.toSlow;
    if (urgent + lastChance > 0) this.#set(false, suppliers);
    else if (early + timely > 0) this.#set(early >= leastShare * (early + timely), suppliers);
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
