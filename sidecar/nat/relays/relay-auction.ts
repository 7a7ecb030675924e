// The auction by which Gozar's private peers get the nearest public peers as relays (Payberah 5.4.2, algorithm 14).
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import { LruMap } from "../../../common/base/lru-map.ts";

/** The most private peers that a public peer relays for, as in the thesis. */
export const RELAY_SLOTS = 25;
const MOST_RELAYS = 2;
/** The factor by which a new relay must beat an old one. A switch costs a connection, and makes records stale. */
const WORTHWHILE = 1.2;
const MAX_OFFERS = 16;
/** The profit of a 1 ms round trip. A bidder can claim any, so this cap leaves a liar no better than a near peer. */
const MOST_PROFIT = 1;

/** A public peer's side of the auction. Its price is its children's least profit, or 0 while a slot is free. */
export class Auctioneer {
  readonly #profits = new Map<string, number>();

  get price(): number {
    return this.#profits.size < RELAY_SLOTS ? 0 : Math.min(...this.#profits.values());
  }

  /** Returns whether the bid wins, and whom it displaces. */
  bid(bidder: string, offered: number): { isWon: boolean; displaced?: string } {
    const profit = Math.min(offered, MOST_PROFIT);
    this.release(bidder);
    const { price } = this;
    if (!(profit > price)) return { isWon: false };
    const [displaced] = [...this.#profits].find(([, other]) => other === price) ?? [];
    if (displaced !== undefined) this.release(displaced);
    this.#profits.set(bidder, profit);
    return { isWon: true, displaced };
  }

  release(child: string): void {
    this.#profits.delete(child);
  }
}

/** A public peer that could be a relay. The profit is 1 over the round trip to it, in milliseconds. */
export interface Offer {
  readonly relay: Contact;
  readonly profit: number;
  readonly price: number;
}

/** A private peer's side of the auction. */
export class Bidder {
  readonly #offers = new LruMap<Offer>(MAX_OFFERS);
  readonly #relays = new Map<string, Offer>();

  /** The relays whose slots this peer holds, the nearest first. */
  get relays(): Contact[] {
    return this.#ranked.map(({ relay }) => relay);
  }

  /** Records the round trip and the price that a shuffle with a public peer has brought. */
  onMeasured(relay: Contact, roundTripMs: number, price: number): void {
    const known = this.#offers.get(relay.id);
    const profit = Math.max(Math.min(MOST_PROFIT, 1 / roundTripMs), known?.profit ?? 0);
    this.#offers.set(relay.id, { relay, profit, price: Math.max(0, price) });
  }

  /** Removes and returns the offer with the most net profit, if it is worth a bid. A later shuffle renews it. */
  takeBestOffer(publicRatio: number | undefined): Offer | undefined {
    const leastProfit = WORTHWHILE * (this.#ranked[wantedFor(publicRatio) - 1]?.profit ?? 0);
    const [best] = [...this.#offers.values()]
      .filter(({ relay, profit, price }) => !this.#relays.has(relay.id) && profit > Math.max(leastProfit, price))
      .sort((a, b) => b.profit - b.price - (a.profit - a.price));
    if (best) this.#offers.delete(best.relay.id);
    return best;
  }

  /** Adds a relay, and returns those that are now surplus. */
  onWon(offer: Offer, publicRatio: number | undefined): Contact[] {
    this.#relays.set(offer.relay.id, offer);
    const surplus = this.relays.slice(wantedFor(publicRatio));
    for (const { id } of surplus) this.onLost(id);
    return surplus;
  }

  onLost(relay: string): void {
    this.#relays.delete(relay);
  }

  get #ranked(): Offer[] {
    return [...this.#relays.values()].sort((a, b) => b.profit - a.profit);
  }
}

/** The number of relays to hold. Where public peers are scarce, a second would leave another private peer with none. */
function wantedFor(publicRatio = 0): number {
  return Math.max(1, Math.min(MOST_RELAYS, Math.floor((RELAY_SLOTS * publicRatio) / (1 - publicRatio))));
}
