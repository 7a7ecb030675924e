import type { Card } from "./card.ts";

/** An upload slot that a child holds. */
export interface Tenancy {
  readonly child: Card;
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

  get tenancies(): ReadonlySet<Held> {
    return this.#tenancies;
  }

  get free(): number {
    return this.slots - this.#tenancies.size;
  }

  get children(): Card[] {
    return [...new Map([...this.#tenancies].map(({ child }) => [child.id, child])).values()];
  }

  get price(): number {
    if (this.free > 0) return 0;
    const poorest = this.#poorest();
    return poorest ? this.#moneyOf(poorest) : Infinity;
  }

  /** Returns nothing if the bid loses, and otherwise whom it displaces. */
  bid(tenancy: Held): { displaced: Held | undefined } | undefined {
    if (this.free <= 0 && !(this.#moneyOf(tenancy) > this.price)) return undefined;
    const displaced = this.free > 0 ? undefined : this.#poorest();
    if (displaced) this.#tenancies.delete(displaced);
    this.#tenancies.add(tenancy);
    return { displaced };
  }

  /** Ends the tenancies that match, and returns them. */
  release(matches: (tenancy: Held) => boolean): Held[] {
    const ended = [...this.#tenancies].filter(matches);
    for (const tenancy of ended) this.#tenancies.delete(tenancy);
    return ended;
  }

  /** Ends the poorest tenancies, for which there are no longer slots, and returns them. */
  shed(): Held[] {
    const ended: Held[] = [];
    for (let poorest; this.free < 0 && (poorest = this.#poorest()); ended.push(poorest))
      this.#tenancies.delete(poorest);
    return ended;
  }

  /** A free rider's money counts for nothing, in its later bids too. */
  mark(id: string, isFreeRider: boolean): void {
    if (isFreeRider) this.#freeRiders.add(id);
    else this.#freeRiders.delete(id);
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
