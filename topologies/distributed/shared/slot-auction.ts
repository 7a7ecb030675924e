import { uniqueById, type PeerRecord } from "../../../common/model/peer-record.ts";

/** A child with at least this share of the strongest child's upload counts as its equal. */
export const EQUAL_SHARE = 0.9;

/** An upload slot that a child holds. */
export interface Lease {
  readonly child: PeerRecord;
  money: number;
}

/**
 * A parent's side of Payberah's auction of upload slots (3.3.1), for the market tree and the mesh. The price is zero
 * while a slot is free or a free rider holds one, and is otherwise the money of the poorest child.
 *
 * Invariant: there are at most `slots` leases, except between a cut in `slots` and `evictExcess`.
 */
export class SlotAuction<Held extends Lease = Lease> {
  slots = 0;
  readonly #leases = new Set<Held>();
  readonly #freeRiders = new Set<string>();
  /** Caches `shareOf` for every child until the next change. */
  #shares: Map<string, number> | undefined;

  get leases(): ReadonlySet<Held> {
    return this.#leases;
  }

  get free(): number {
    return this.slots - this.#leases.size;
  }

  get children(): PeerRecord[] {
    return uniqueById([...this.#leases].map(({ child }) => child));
  }

  get price(): number {
    if (this.free > 0) return 0;
    const poorest = this.#poorest();
    return poorest ? this.#moneyOf(poorest) : Infinity;
  }

  /** A child's upload as a share of the strongest child's, or 0 for a free rider. It is absent for any other edge. */
  shareOf(id: string): number | undefined {
    if (!this.#shares) {
      const uploads = this.children.map(
        ({ id, attributes }) => [id, this.#freeRiders.has(id) ? 0 : 1 + attributes.uploadBps] as const,
      );
      const mostBps = Math.max(1, ...uploads.map(([, uploadBps]) => uploadBps));
      this.#shares = new Map(uploads.map(([id, uploadBps]) => [id, uploadBps / mostBps]));
    }
    return this.#shares.get(id);
  }

  /** Enters a bid. It returns nothing if the bid loses, and otherwise the lease that it displaces, if any. */
  bid(lease: Held): { displaced: Held | undefined } | undefined {
    if (this.free <= 0 && !(this.#moneyOf(lease) > this.price)) return undefined;
    const displaced = this.free > 0 ? undefined : this.#poorest();
    if (displaced) this.#leases.delete(displaced);
    this.#leases.add(lease);
    this.#shares = undefined;
    return { displaced };
  }

  /** Ends the leases that match, and returns them. */
  release(matches: (lease: Held) => boolean): Held[] {
    const ended = [...this.#leases].filter(matches);
    for (const lease of ended) this.#end(lease);
    return ended;
  }

  /** Ends the poorest leases until the rest fit the slots, and returns them. */
  evictExcess(): Held[] {
    const ended: Held[] = [];
    for (let poorest; this.free < 0 && (poorest = this.#poorest()); ended.push(poorest)) this.#end(poorest);
    return ended;
  }

  /** Records an audit's result. A free rider's money counts for nothing, in its later bids too. */
  markFreeRider(id: string, isFreeRider: boolean): void {
    if (isFreeRider) this.#freeRiders.add(id);
    else this.#freeRiders.delete(id);
    this.#shares = undefined;
  }

  #end(lease: Held): void {
    this.#leases.delete(lease);
    this.#shares = undefined;
  }

  #moneyOf({ child, money }: Lease): number {
    return this.#freeRiders.has(child.id) ? 0 : money;
  }

  /** The lease with the least money, and the newest of equals. */
  #poorest(): Held | undefined {
    let poorest: Held | undefined;
    for (const lease of this.#leases) if (!poorest || this.#moneyOf(lease) <= this.#moneyOf(poorest)) poorest = lease;
    return poorest;
  }
}
