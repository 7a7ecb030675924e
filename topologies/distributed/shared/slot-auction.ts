import type { PeerRecord } from "../../../common/model/peer-record.ts";

/** From this share of the strongest child's upload on, a child counts as its equal. */
export const EQUAL_SHARE = 0.9;

/** An upload slot that a child holds. */
export interface Tenancy {
  readonly child: PeerRecord;
  money: number;
}

/**
 * A parent's side of Payberah's auction of upload slots (3.3.1). The price is nothing while a slot is free or a free
 * rider holds one, and otherwise the money of the poorest child.
 */
export class Stall<Held extends Tenancy = Tenancy> {
  slots = 0;
  readonly #tenancies = new Set<Held>();
  readonly #freeRiders = new Set<string>();
  /** By each child's id. It is worked out when first needed after a change. */
  #shares: Map<string, number> | undefined;

  get tenancies(): ReadonlySet<Held> {
    return this.#tenancies;
  }

  get free(): number {
    return this.slots - this.#tenancies.size;
  }

  get children(): PeerRecord[] {
    return [...new Map([...this.#tenancies].map(({ child }) => [child.id, child])).values()];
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
  bid(tenancy: Held): { displaced: Held | undefined } | undefined {
    if (this.free <= 0 && !(this.#moneyOf(tenancy) > this.price)) return undefined;
    const displaced = this.free > 0 ? undefined : this.#poorest();
    if (displaced) this.#tenancies.delete(displaced);
    this.#tenancies.add(tenancy);
    this.#shares = undefined;
    return { displaced };
  }

  /** Ends the tenancies that match, and returns them. */
  release(matches: (tenancy: Held) => boolean): Held[] {
    const ended = [...this.#tenancies].filter(matches);
    for (const tenancy of ended) this.#end(tenancy);
    return ended;
  }

  /** Ends the poorest tenancies, for which there are no longer slots, and returns them. */
  shed(): Held[] {
    const ended: Held[] = [];
    for (let poorest; this.free < 0 && (poorest = this.#poorest()); ended.push(poorest)) this.#end(poorest);
    return ended;
  }

  /** A free rider's money counts for nothing, in its later bids too. */
  mark(id: string, isFreeRider: boolean): void {
    if (isFreeRider) this.#freeRiders.add(id);
    else this.#freeRiders.delete(id);
    this.#shares = undefined;
  }

  #end(tenancy: Held): void {
    this.#tenancies.delete(tenancy);
    this.#shares = undefined;
  }

  #moneyOf({ child, money }: Tenancy): number {
    return this.#freeRiders.has(child.id) ? 0 : money;
  }

  /** Of equals, the latest. */
  #poorest(): Held | undefined {
    let poorest: Held | undefined;
    for (const tenancy of this.#tenancies)
      if (!poorest || this.#moneyOf(tenancy) <= this.#moneyOf(poorest)) poorest = tenancy;
    return poorest;
  }
}
