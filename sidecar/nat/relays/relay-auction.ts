// The auction by which Gozar's private peers get the nearest public peers as relays (Payberah 5.4.2, algorithm 14).
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import { LruMap } from "../../../common/base/lru-map.ts";

/** The private peers that a public one relays for, as in the thesis. */
export const RELAY_SLOTS = 25;
const MOST_RELAYS = 2;
/** A switch costs a connection, and leaves others with stale news, so it is made only for a clear gain. */
const WORTHWHILE = 1.2;
const MAX_OFFERS = 16;
/** That of a round trip of 1 ms. A bidder can claim any, and should gain nothing by it that a near one would not. */
const MOST_PROFIT = 1;

/** A public peer's side. Its price is the least that it gains from a child, or nothing while it has a free slot. */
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

export interface Offer {
  readonly relay: Contact;
  readonly profit: number;
  readonly price: number;
}

/** A private peer's side. */
export class Bidder {
  readonly #offers = new LruMap<Offer>(MAX_OFFERS);
  readonly #relays = new Map<string, Offer>();

  /** The nearest first. */
  get relays(): Contact[] {
    return this.#ranked.map(({ relay }) => relay);
  }

  /** Each shuffle measures a public peer, and brings its price. */
  measured(relay: Contact, roundTripMs: number, price: number): void {
    const known = this.#offers.get(relay.id);
    const profit = Math.max(Math.min(MOST_PROFIT, 1 / roundTripMs), known?.profit ?? 0);
    this.#offers.set(relay.id, { relay, profit, price: Math.max(0, price) });
  }

  /** The offer with the most net profit that would be a gain. Each is bid for once, until it is measured again. */
  nextBid(publicRatio: number | undefined): Offer | undefined {
    const leastProfit = WORTHWHILE * (this.#ranked[wantedFor(publicRatio) - 1]?.profit ?? 0);
    const [best] = [...this.#offers.values()]
      .filter(({ relay, profit, price }) => !this.#relays.has(relay.id) && profit > Math.max(leastProfit, price))
      .sort((a, b) => b.profit - b.price - (a.profit - a.price));
    if (best) this.#offers.delete(best.relay.id);
    return best;
  }

  /** Returns the relays to leave. */
  won(offer: Offer, publicRatio: number | undefined): Contact[] {
    this.#relays.set(offer.relay.id, offer);
    const surplus = this.relays.slice(wantedFor(publicRatio));
    for (const { id } of surplus) this.lost(id);
    return surplus;
  }

  lost(relay: string): void {
    this.#relays.delete(relay);
  }

  get #ranked(): Offer[] {
    return [...this.#relays.values()].sort((a, b) => b.profit - a.profit);
  }
}

/** Where public peers are scarce, a second relay would leave another private peer with none. */
function wantedFor(publicRatio = 0): number {
  return Math.max(1, Math.min(MOST_RELAYS, Math.floor((RELAY_SLOTS * publicRatio) / (1 - publicRatio))));
}
