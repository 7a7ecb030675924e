import type { PeerRecord } from "../../../common/model/peer-record.ts";

/** From this share of the strongest child's upload on, a child counts as its equal. */
export const EQUAL_SHARE = 0.9;

/** An upload slot that a child holds. */
export interface Lease {
  readonly child: PeerRecord;
  money: number;
}

/**
 * A parent's side of Payberah's auction of upload slots (3.3.1). The price is nothing while a slot is free or a free
 * rider holds one, and otherwise the money of the poorest child.
 */
export class SlotAuction<Held extends Lease = Lease> {
  slots = 0;
  readonly #leases = new Set<Held>();
  readonly #freeRiders = new Set<string>();
  /** By each child's id. It is worked out when first needed after a change. */
  #shares: Map<string, number> | undefined;

  get leases(): ReadonlySet<Held> {
    return this.#leases;
  }

  get free(): number {
    return this.slots - this.#leases.size;
  }

  get children(): PeerRecord[] {
    return [...new Map([...this.#leases].map(({ child }) => [child.id, child])).values()];
  }

  get price(): number {
    if (this.free > 0) return 0;
    const poorest = this.#poorest();
    return poorest ? this.#moneyOf(poorest) : Infinity;
  }

  /** A child's upload over that of the strongest, or 0 if it rides free. It is nothing for an edge that holds no slot. */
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

  /** Returns nothing if the bid loses, and otherwise whom it displaces. */
  bid(lease: Held): { displaced: Held | undefined } | undefined {
    if (this.free <= 0 && !(this.#moneyOf(lease) > this.price)) return undefined;
    const displaced = this.free > 0 ? undefined : this.#poorest();
    if (displaced) this.#leases.delete(displaced);
    this.#leases.add(lease);
    this.#shares = undefined;
    return { displaced };
  }

  /** Ends the tenancies that match, and returns them. */
  release(matches: (lease: Held) => boolean): Held[] {
    const ended = [...this.#leases].filter(matches);
    for (const lease of ended) this.#end(lease);
    return ended;
  }

  /** Ends the poorest tenancies, for which there are no longer slots, and returns them. */
  evictExcess(): Held[] {
    const ended: Held[] = [];
    for (let poorest; this.free < 0 && (poorest = this.#poorest()); ended.push(poorest)) this.#end(poorest);
    return ended;
  }

  /** A free rider's money counts for nothing, in its later bids too. */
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

  /** Of equals, the latest. */
  #poorest(): Held | undefined {
    let poorest: Held | undefined;
    for (const lease of this.#leases) if (!poorest || this.#moneyOf(lease) <= this.#moneyOf(poorest)) poorest = lease;
    return poorest;
  }
}
