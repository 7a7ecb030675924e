import type { Quote } from "../../../proto/generated/halocast/v1/market.ts";
import { LruMap } from "../../../common/base/lru-map.ts";
import { hasLocality, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { StrategyContext } from "../../contract/strategy.ts";
import { pick } from "../../../common/base/random.ts";

const QUOTES = { most: 32, forMs: 2500 };
/** An edge is not asked again for this long. It sends a new quote by itself if it has more to sell. */
const ASKED_FOR_MS = 1000;

/** The refusals that are remembered for a seller: as many as there can be stripes. */
const MAX_REFUSALS = 64;

const MAX_IDLE = 6;
/** The share of quote requests that go to edges at home on a wanted stripe. Not all do, since those may all be full. */
const SUITED_SHARE = 2 / 3;
/** The share that go to edges said to be idle. Not all do, since every other edge asks those too. */
const REFERRED_SHARE = 1 / 2;
/** The share kept for the Gradient's views. Not all are, since idle slots are found on every market level. */
const GRADIENT_SHARE = 1 / 2;

export interface ReceivedQuote {
  readonly seller: PeerRecord;
  readonly quote: Quote;
  readonly refusals: readonly number[];
  readonly atMs: number;
}

/** Keeps the recent quotes of other edges, and chooses which edge to ask next. */
export class Quotes {
  readonly #context: StrategyContext;
  readonly #received = new LruMap<ReceivedQuote>(QUOTES.most);
  readonly #fresh: ReceivedQuote[] = [];
  /** The sellers that had a free slot. They tend to keep it for longer than a quote lasts. */
  readonly #idle = new LruMap<PeerRecord>(MAX_IDLE);
  #referrals: PeerRecord[] = [];
  readonly #askedAtMs = new Map<string, number>();

  constructor(context: StrategyContext) {
    this.#context = context;
  }

  get all(): Iterable<ReceivedQuote> {
    return this.#received.values();
  }

  get idle(): PeerRecord[] {
    return [...this.#idle.values()];
  }

  /** Remembers edges that are said to have a free slot. */
  refer(records: readonly PeerRecord[]): void {
    this.#referrals = [...this.#referrals, ...records.filter((record) => this.#context.sampler.isFit(record))].slice(
      -MAX_IDLE,
    );
  }

  /** Returns the quotes, other than refusals, that have come since the last call. */
  takeFresh(): ReceivedQuote[] {
    return this.#fresh.splice(0);
  }

  /** Stores a quote. A stripe that the seller has refused stays closed for as long as it goes on refusing others. */
  add(seller: PeerRecord, quote: Quote, atMs: number): void {
    const { refused } = quote;
    const earlier = refused === undefined ? undefined : this.#received.get(seller.id);
    const refusals = refused === undefined ? [] : [...(earlier?.refusals.slice(-MAX_REFUSALS) ?? []), refused];
    const costs = quote.costs.slice(0, this.#context.strategyConfig.stripes);
    for (const stripe of refusals) if (stripe < costs.length) costs[stripe] = 0;
    const received = { seller, quote: { ...quote, costs }, refusals, atMs };
    this.#received.set(seller.id, received);
    if (refused === undefined) this.#fresh.push(received);
    this.#idle.delete(seller.id);
    if (quote.freeSlots > 0 && costs.some((cost) => cost > 0)) this.#idle.set(seller.id, seller);
  }

  forget(id: string): void {
    this.#received.delete(id);
    this.#idle.delete(id);
  }

  sweep(nowMs: number): void {
    for (const [id, { atMs }] of this.#received) {
      if (nowMs - atMs <= QUOTES.forMs) break;
      this.#received.delete(id);
    }
    for (const [id, atMs] of this.#askedAtMs) {
      if (nowMs - atMs <= ASKED_FOR_MS) break;
      this.#askedAtMs.delete(id);
    }
  }

  /** Chooses an edge that has not been asked lately, and mostly one that `suits`. */
  nextToAsk(
    suits: (record: PeerRecord) => boolean,
    isLocal: boolean,
    needsParent: boolean,
    nowMs: number,
  ): PeerRecord | undefined {
    const { sampler, record, random } = this.#context;
    const unasked = (records: readonly PeerRecord[]): PeerRecord[] =>
      records.filter(({ id }) => !this.#askedAtMs.has(id));
    const near = isLocal && hasLocality(record) ? unasked(sampler.near) : [];
    const gradient = unasked([...sampler.similar, ...sampler.fingers]);
    const others = unasked([...sampler.sampled, ...sampler.near]);
    const all = gradient.length > 0 && random() < GRADIENT_SHARE ? gradient : [...gradient, ...others];
    const referred = needsParent
      ? unasked([...this.idle, ...this.#referrals]).filter(({ id }) => !this.#received.has(id))
      : [];
    const best = (records: readonly PeerRecord[]): PeerRecord | undefined =>
      (random() < SUITED_SHARE ? pick(records.filter(suits), random) : undefined) ?? pick(records, random);
    const chosen = best(near) ?? (random() < REFERRED_SHARE ? best(referred) : undefined) ?? best(all);
    this.#referrals = this.#referrals.filter((refer) => refer !== chosen);
    if (chosen) this.#askedAtMs.set(chosen.id, nowMs);
    return chosen;
  }
}
