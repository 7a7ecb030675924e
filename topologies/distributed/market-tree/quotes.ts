import type { Quote } from "../../../proto/generated/halocast/v1/market.ts";
import { LruMap } from "../../../common/base/lru-map.ts";
import { hasLocality, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { StrategyContext } from "../../contract/strategy.ts";
import { pick } from "../../../common/base/random.ts";

const QUOTES = { most: 32, forMs: 2500 };
/** An edge that has been asked speaks up by itself if it has more to sell. */
const ASKED_FOR_MS = 1000;

/** As many as there can be stripes. */
const MAX_REFUSALS = 64;

const MAX_IDLE = 6;
/** Of its enquiries: those to a stripe's homes, which may all be full; and to edges said to be idle, which all ask. */
const SUITED_SHARE = 2 / 3;
const REFERRED_SHARE = 1 / 2;
/** And those kept for the Gradient's partners. The idle slots that nobody outbids for are on all levels. */
const GRADIENT_SHARE = 1 / 2;

export interface ReceivedQuote {
  readonly seller: PeerRecord;
  readonly quote: Quote;
  readonly refusals: readonly number[];
  readonly atMs: number;
}

/** What an edge has lately heard of its partners' prices, and whom to ask next. */
export class Quotes {
  readonly #context: StrategyContext;
  readonly #received = new LruMap<ReceivedQuote>(QUOTES.most);
  readonly #fresh: ReceivedQuote[] = [];
  /** Those that had a free slot, which they tend to keep for longer than a quote holds. */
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

  /** Others have said that these have a free slot. */
  refer(records: readonly PeerRecord[]): void {
    this.#referrals = [...this.#referrals, ...records.filter((record) => this.#context.sampler.isFit(record))].slice(
      -MAX_IDLE,
    );
  }

  /** The answers to its enquiries since the last call. */
  takeFresh(): ReceivedQuote[] {
    return this.#fresh.splice(0);
  }

  /** A seller that has refused a stripe is not asked for it again while it goes on refusing others. */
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

  /** A partner that has not been asked lately: mostly one that `suits`. */
  nextToAsk(
    suits: (record: PeerRecord) => boolean,
    isLocal: boolean,
    needsParent: boolean,
    nowMs: number,
  ): PeerRecord | undefined {
    const { sampler: partners, record, random } = this.#context;
    const unasked = (records: readonly PeerRecord[]): PeerRecord[] =>
      records.filter(({ id }) => !this.#askedAtMs.has(id));
    const near = isLocal && hasLocality(record) ? unasked(partners.near) : [];
    const gradient = unasked([...partners.similar, ...partners.fingers]);
    const others = unasked([...partners.sampled, ...partners.near]);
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
