import type { Quote } from "../../../proto/generated/halocast/v1/market.ts";
import { hasLocality, type Card } from "../organising/card.ts";
import type { Member } from "../organising/organiser.ts";
import { pick } from "../random.ts";

const QUOTES = { most: 32, forMs: 2500 };
/** An edge that has been asked speaks up by itself if it has more to sell. */
const ASKED_FOR_MS = 1000;

export interface Heard {
  readonly seller: Card;
  readonly quote: Quote;
  readonly atMs: number;
}

/** What an edge has lately heard of its partners' prices, and whom to ask next. */
export class Quotes {
  readonly #member: Member;
  /** By id, the latest last. */
  readonly #heard = new Map<string, Heard>();
  readonly #askedAtMs = new Map<string, number>();

  constructor(member: Member) {
    this.#member = member;
  }

  get all(): Iterable<Heard> {
    return this.#heard.values();
  }

  add(seller: Card, quote: Quote, atMs: number): void {
    this.#heard.delete(seller.id);
    // It is marked as bids are made, and the sender may have given the same to others.
    this.#heard.set(seller.id, { seller, quote: { ...quote, costs: [...quote.costs] }, atMs });
    const [oldest = ""] = this.#heard.keys();
    if (this.#heard.size > QUOTES.most) this.#heard.delete(oldest);
  }

  forget(id: string): void {
    this.#heard.delete(id);
  }

  sweep(nowMs: number): void {
    for (const [id, { atMs }] of this.#heard) if (nowMs - atMs > QUOTES.forMs) this.#heard.delete(id);
    for (const [id, atMs] of this.#askedAtMs) if (nowMs - atMs > ASKED_FOR_MS) this.#askedAtMs.delete(id);
  }

  /** A partner that has not been asked lately: if it can, one that `suits`, and one in its zone before that. */
  nextToAsk(suits: (card: Card) => boolean, isLocal: boolean, nowMs: number): Card | undefined {
    const { partners, card, random } = this.#member;
    const unasked = (cards: readonly Card[]): Card[] => cards.filter(({ id }) => !this.#askedAtMs.has(id));
    const near = isLocal && hasLocality(card) ? unasked(partners.near) : [];
    const all = unasked([...partners.similar, ...partners.fingers, ...partners.sampled, ...partners.near]);
    const chosen =
      pick(near.filter(suits), random) ?? pick(near, random) ?? pick(all.filter(suits), random) ?? pick(all, random);
    if (chosen) this.#askedAtMs.set(chosen.id, nowMs);
    return chosen;
  }
}
