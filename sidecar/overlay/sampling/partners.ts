import type { Descriptor, Shuffle } from "../../../proto/generated/halocast/v1/nat.ts";
import { SamplingNote_View, type SamplingNote } from "../../../proto/generated/halocast/v1/sampling.ts";
import { Croupier, type Round } from "../nat/croupier.ts";
import { SHUFFLED } from "../nat/view.ts";
import { canMeet, isCard, isNear, type Card } from "../organising/card.ts";
import type { Letter, Speaker } from "../organising/organiser.ts";
import { Kindred, type Aged } from "./kindred.ts";
import { levelOf } from "./levels.ts";

/** Each round has one exchange, which may cost a handshake. The views take turns. */
const ROUND_MS = 1000;
/** That of the similar view is the thesis's. */
const SIZES = { similar: 15, near: 15 };
/** Within the registrar's cap. */
const INTRODUCTIONS_MS = 12_000;

/** With `Random` the similar view ignores levels. That is for experiments. */
export type Sampling = "Gradient" | "Random";

export interface PartnersHost {
  readonly sampling: Sampling;
  isShunned(id: string): boolean;
  askForMore(): void;
}

/**
 * The edges that one edge knows and can link to: a random sample, by Croupier; those of its own market level and a
 * finger to each level above, by the Gradient overlay (Payberah 3.3.3); and those in its own zone.
 */
export class Partners {
  readonly #self: Speaker;
  readonly #host: PartnersHost;
  readonly #similar = new Kindred(SIZES.similar, (card) => this.#distanceOf(card));
  readonly #near = new Kindred(SIZES.near, (card) => (isNear(this.#self.card, card) ? 0 : Infinity));
  /** By level. */
  readonly #fingers = new Map<number, Card>();
  #random: { croupier: Croupier; card: Card };
  #shuffle: Round | undefined;
  #rounds = 0;
  #roundAtMs: number | undefined;
  #askedAtMs = -Infinity;

  constructor(self: Speaker, host: PartnersHost) {
    this.#self = self;
    this.#host = host;
    this.#random = this.#newRandomView();
  }

  get similar(): Card[] {
    return this.#similar.cards;
  }

  get fingers(): Card[] {
    return [...this.#fingers.values()];
  }

  get near(): Card[] {
    return this.#near.cards;
  }

  get sampled(): Card[] {
    const { publicPeers, privatePeers } = this.#random.croupier;
    return [...publicPeers, ...privatePeers].filter(isCard).filter((card) => this.isFit(card));
  }

  /** Whether this edge can link to that one, and is willing to. */
  isFit(card: Card): boolean {
    return canMeet(this.#self.card, card) && !this.#host.isShunned(card.id);
  }

  /** Takes cards from the registrar. */
  introduce(cards: readonly Card[]): void {
    this.#random.croupier.seed(cards.filter((card) => isDialable(card) && this.isFit(card)));
    this.#learn(cards.map((card) => ({ card, age: 0 })));
  }

  forget(id: string): void {
    this.#similar.forget(id);
    this.#near.forget(id);
    for (const [level, card] of this.#fingers) if (card.id === id) this.#fingers.delete(level);
  }

  hear({ from, body, cards }: Letter<SamplingNote>): void {
    const received = cards.map((card, index) => ({ card, age: body.ages[index] ?? Infinity }));
    if (body.view === SamplingNote_View.RANDOM) this.#shuffled(from, body, received);
    else if (!body.isAnswer) this.#send(from, body.view, true, this.#part(body.view));
    this.#learn([...received, { card: from, age: 0 }]);
  }

  /** Returns when to call again. */
  advance(nowMs: number): number {
    this.#roundAtMs ??= nowMs + ROUND_MS * this.#self.random();
    if (nowMs < this.#roundAtMs) return this.#roundAtMs;
    const turn = this.#rounds++ % (this.near.length > 0 ? 3 : 2);
    if (turn === 0) this.#startShuffle(nowMs);
    else this.#startExchange(turn === 1 ? SamplingNote_View.SIMILAR : SamplingNote_View.NEAR);
    this.#similar.age();
    this.#near.age();
    return (this.#roundAtMs = nowMs + ROUND_MS);
  }

  #startShuffle(nowMs: number): void {
    if (this.#random.card !== this.#self.card) this.#renewRandomView();
    const shuffle = (this.#shuffle = this.#random.croupier.round());
    if (isCard(shuffle?.croupier)) return this.#sendShuffle(shuffle.croupier, false, shuffle.request);
    if (nowMs - this.#askedAtMs < INTRODUCTIONS_MS) return;
    this.#askedAtMs = nowMs;
    this.#host.askForMore();
  }

  #startExchange(view: SamplingNote_View): void {
    const partner = this.#viewOf(view).takeOldest();
    if (partner) this.#send(partner, view, false, this.#part(view));
  }

  #shuffled(from: Card, { isAnswer, estimates }: SamplingNote, received: readonly Aged[]): void {
    const descriptors = (isOpen: boolean): Descriptor[] =>
      received
        .filter(({ card }) => isDialable(card) === isOpen && (!isOpen || this.isFit(card)))
        .map(({ card, age }) => ({ contact: card, age }));
    const shuffle = { public: descriptors(true), private: descriptors(false), estimates, price: 0 };
    const { croupier } = this.#random;
    if (!isAnswer) return this.#sendShuffle(from, true, croupier.answer(from.id, shuffle));
    if (this.#shuffle?.croupier.id === from.id) croupier.answered(this.#shuffle, shuffle);
    this.#shuffle = undefined;
  }

  #sendShuffle(to: Card, isAnswer: boolean, shuffle: Shuffle): void {
    const sent = [...shuffle.public, ...shuffle.private].flatMap(({ contact, age }) =>
      isCard(contact) ? { card: contact, age } : [],
    );
    this.#send(to, SamplingNote_View.RANDOM, isAnswer, sent, shuffle.estimates);
  }

  #send(
    to: Card,
    view: SamplingNote_View,
    isAnswer: boolean,
    sent: readonly Aged[],
    estimates: Shuffle["estimates"] = [],
  ): void {
    const value = { view, isAnswer, ages: sent.map(({ age }) => age), estimates };
    const cards = sent.map(({ card }) => card);
    this.#self.say(to, { $case: "sampling", value }, cards);
  }

  #part(view: SamplingNote_View): Aged[] {
    return this.#viewOf(view).subset(SHUFFLED, this.#self.random);
  }

  #viewOf(view: SamplingNote_View): Kindred {
    return view === SamplingNote_View.NEAR ? this.#near : this.#similar;
  }

  #learn(received: readonly Aged[]): void {
    const fit = received.filter(({ card }) => this.isFit(card));
    this.#similar.merge(fit);
    this.#near.merge(fit);
    if (this.#host.sampling === "Random") return;
    for (const { card } of fit) if (this.#levelsAbove(card) > 1) this.#fingers.set(this.#levelsAbove(card), card);
  }

  /** The same level and the next above suit best. Others only fill a view that would have room left. */
  #distanceOf(card: Card): number {
    if (this.#host.sampling === "Random") return 0;
    const above = this.#levelsAbove(card);
    return above < 0 ? 0.5 - above : Math.max(0, above - 1);
  }

  #levelsAbove({ traits }: Card): number {
    const { card, terms } = this.#self;
    return levelOf(traits.uploadBps, terms.bitrateBps) - levelOf(card.traits.uploadBps, terms.bitrateBps);
  }

  #newRandomView(): { croupier: Croupier; card: Card } {
    const { card, random } = this.#self;
    return { card, croupier: new Croupier(card, isDialable(card), random) };
  }

  #renewRandomView(): void {
    const known = this.sampled;
    this.#random = this.#newRandomView();
    this.#random.croupier.seed(known.filter(isDialable));
  }
}

/** Croupier's "public". Within the cluster, every edge is. */
function isDialable({ traits }: Card): boolean {
  return traits.nat === "public" || traits.nat === "cluster";
}
