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
const TIPPED_SHARE = 1 / 2;
/** And those kept for the Gradient's partners. The idle slots that nobody outbids for are on all levels. */
const GRADED_SHARE = 1 / 2;

export interface Heard {
  readonly seller: PeerRecord;
  readonly quote: Quote;
  readonly refusals: readonly number[];
  readonly atMs: number;
}

/** What an edge has lately heard of its partners' prices, and whom to ask next. */
export class Quotes {
  readonly #member: StrategyContext;
  readonly #heard = new LruMap<Heard>(QUOTES.most);
  readonly #fresh: Heard[] = [];
  /** Those that had a free slot, which they tend to keep for longer than a quote holds. */
  readonly #idle = new LruMap<PeerRecord>(MAX_IDLE);
  #tips: PeerRecord[] = [];
  readonly #askedAtMs = new Map<string, number>();

  constructor(member: StrategyContext) {
    this.#member = member;
  }

  get all(): Iterable<Heard> {
    return this.#heard.values();
  }

  get idle(): PeerRecord[] {
    return [...this.#idle.values()];
  }

  /** Others have said that these have a free slot. */
  tip(records: readonly PeerRecord[]): void {
    this.#tips = [...this.#tips, ...records.filter((record) => this.#member.sampler.isFit(record))].slice(-MAX_IDLE);
  }

  /** The answers to its enquiries since the last call. */
  takeFresh(): Heard[] {
    return this.#fresh.splice(0);
  }

  /** A seller that has refused a stripe is not asked for it again while it goes on refusing others. */
  add(seller: PeerRecord, quote: Quote, atMs: number): void {
    const { refused } = quote;
    const earlier = refused === undefined ? undefined : this.#heard.get(seller.id);
    const refusals = refused === undefined ? [] : [...(earlier?.refusals.slice(-MAX_REFUSALS) ?? []), refused];
    const costs = quote.costs.slice(0, this.#member.strategyConfig.stripes);
    for (const stripe of refusals) if (stripe < costs.length) costs[stripe] = 0;
    const heard = { seller, quote: { ...quote, costs }, refusals, atMs };
    this.#heard.set(seller.id, heard);
    if (refused === undefined) this.#fresh.push(heard);
    this.#idle.delete(seller.id);
    if (quote.freeSlots > 0 && costs.some((cost) => cost > 0)) this.#idle.set(seller.id, seller);
  }

  forget(id: string): void {
    this.#heard.delete(id);
    this.#idle.delete(id);
  }

  sweep(nowMs: number): void {
    for (const [id, { atMs }] of this.#heard) {
      if (nowMs - atMs <= QUOTES.forMs) break;
      this.#heard.delete(id);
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
    isNeedy: boolean,
    nowMs: number,
  ): PeerRecord | undefined {
    const { sampler: partners, record, random } = this.#member;
    const unasked = (records: readonly PeerRecord[]): PeerRecord[] =>
      records.filter(({ id }) => !this.#askedAtMs.has(id));
    const near = isLocal && hasLocality(record) ? unasked(partners.near) : [];
    const graded = unasked([...partners.similar, ...partners.fingers]);
    const others = unasked([...partners.sampled, ...partners.near]);
    const all = graded.length > 0 && random() < GRADED_SHARE ? graded : [...graded, ...others];
    const tipped = isNeedy ? unasked([...this.idle, ...this.#tips]).filter(({ id }) => !this.#heard.has(id)) : [];
    const best = (records: readonly PeerRecord[]): PeerRecord | undefined =>
      (random() < SUITED_SHARE ? pick(records.filter(suits), random) : undefined) ?? pick(records, random);
    const chosen = best(near) ?? (random() < TIPPED_SHARE ? best(tipped) : undefined) ?? best(all);
    this.#tips = this.#tips.filter((tip) => tip !== chosen);
    if (chosen) this.#askedAtMs.set(chosen.id, nowMs);
    return chosen;
  }
}
