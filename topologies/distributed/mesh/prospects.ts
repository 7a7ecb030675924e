import type { MeshQuote } from "../../../proto/generated/halocast/v1/mesh.ts";
import { Latest } from "../../../common/base/lru-map.ts";
import type { Card } from "../../../common/model/peer-record.ts";
import type { Member } from "../../contract/strategy.ts";

const REMEMBERED = 64;
const REFERRED = 16;
/** One that has been asked is left alone for this long, and one that is too dear for longer. */
const PAUSE_MS = { asked: 2000, dear: 10_000 };
/** So that a neighbour that did badly once is tried again some day. */
const LEAST_YIELD = 0.2;
/** Bids at the Gradient's partners mostly win at the first try. Other edges are for when those are full. */
const STRANGER_WEIGHT = 0.2;

interface Memory {
  askedAtMs: number;
  quote?: MeshQuote;
  /** What it sent as a parent, over the mean of the parents. */
  yield?: number;
}

/** The edges that might become parents, and Wang's weighted random choice among them (equation 4.6). */
export class Prospects {
  readonly #member: Member;
  readonly #memories = new Latest<Memory>(REMEMBERED);
  #referred: Card[] = [];

  constructor(member: Member) {
    this.#member = member;
  }

  refer(cards: readonly Card[]): void {
    this.#referred = [...cards, ...this.#referred].slice(0, REFERRED);
  }

  forget(id: string): void {
    this.#referred = this.#referred.filter((card) => card.id !== id);
  }

  remember(id: string, news: Partial<Memory>): void {
    this.#memories.set(id, { askedAtMs: -Infinity, ...this.#memories.get(id), ...news });
  }

  /** Those worth a bid, in a random order in which the promising tend to come first (Efraimidis and Spirakis). */
  draw(money: number, nowMs: number): Card[] {
    const { partners, random } = this.#member;
    const { similar, fingers, near, sampled } = partners;
    const suited = new Set([...fingers, ...similar, ...near].map(({ id }) => id));
    const known = [...this.#referred, ...sampled, ...fingers, ...similar, ...near];
    const weightOf = (card: Card): number => this.#weightOf(card) * (suited.has(card.id) ? 1 : STRANGER_WEIGHT);
    return [...new Map(known.map((card) => [card.id, card])).values()]
      .filter((card) => card.traits.uploadBps > 0 && partners.isFit(card) && this.#isOpen(card, money, nowMs))
      .map((card) => ({ card, key: -Math.log(1 - random()) / weightOf(card) }))
      .sort((a, b) => a.key - b.key)
      .map(({ card }) => card);
  }

  #isOpen({ id }: Card, money: number, nowMs: number): boolean {
    const { askedAtMs = -Infinity, quote } = this.#memories.get(id) ?? {};
    const isDear = quote !== undefined && quote.price > money;
    return nowMs - askedAtMs >= (isDear ? PAUSE_MS.dear : PAUSE_MS.asked);
  }

  /** An edge's slots go with its upload, and so should its children. */
  #weightOf({ id, traits }: Card): number {
    return traits.uploadBps * Math.max(LEAST_YIELD, this.#memories.get(id)?.yield ?? 1) ** 2;
  }
}
