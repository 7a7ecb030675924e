import type { MeshQuote } from "../../../proto/generated/halocast/v1/mesh.ts";
import { LruMap } from "../../../common/base/lru-map.ts";
import { uniqueById, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { StrategyContext } from "../../contract/strategy.ts";

const REMEMBERED = 64;
const REFERRED = 16;
/** The pause before another bid at the same edge. It is longer if the edge's price was too high. */
const PAUSE_MS = { asked: 2000, expensive: 10_000 };
/** The floor of a remembered rate, so that a parent that did badly once is tried again some day. */
const MIN_RELATIVE_RATE = 0.2;
/** The weight of an edge from outside the Gradient's views and the zone. Bids within those mostly win at once. */
const RANDOM_VIEW_WEIGHT = 0.2;

interface History {
  askedAtMs: number;
  quote?: MeshQuote;
  /** Its rate when it was a parent, relative to the mean of the parents. */
  relativeRate?: number;
}

/** The edges that might become parents, and Wang's weighted random choice among them (equation 4.6). */
export class Candidates {
  readonly #context: StrategyContext;
  readonly #histories = new LruMap<History>(REMEMBERED);
  #referred: PeerRecord[] = [];

  constructor(context: StrategyContext) {
    this.#context = context;
  }

  refer(records: readonly PeerRecord[]): void {
    this.#referred = [...records, ...this.#referred].slice(0, REFERRED);
  }

  forget(id: string): void {
    this.#referred = this.#referred.filter((record) => record.id !== id);
  }

  remember(id: string, update: Partial<History>): void {
    this.#histories.set(id, { askedAtMs: -Infinity, ...this.#histories.get(id), ...update });
  }

  /** The edges worth a bid, in a weighted random order (Efraimidis and Spirakis) that favours the promising. */
  draw(money: number, nowMs: number): PeerRecord[] {
    const { sampler, random } = this.#context;
    const { similar, fingers, near, sampled } = sampler;
    const suited = new Set([...fingers, ...similar, ...near].map(({ id }) => id));
    const known = [...this.#referred, ...sampled, ...fingers, ...similar, ...near];
    const weightOf = (record: PeerRecord): number =>
      this.#weightOf(record) * (suited.has(record.id) ? 1 : RANDOM_VIEW_WEIGHT);
    return uniqueById(known)
      .filter(
        (record) => record.attributes.uploadBps > 0 && sampler.isFit(record) && this.#isOpen(record, money, nowMs),
      )
      .map((record) => ({ record, key: -Math.log(1 - random()) / weightOf(record) }))
      .sort((a, b) => a.key - b.key)
      .map(({ record }) => record);
  }

  #isOpen({ id }: PeerRecord, money: number, nowMs: number): boolean {
    const { askedAtMs = -Infinity, quote } = this.#histories.get(id) ?? {};
    const isExpensive = quote !== undefined && quote.price > money;
    return nowMs - askedAtMs >= (isExpensive ? PAUSE_MS.expensive : PAUSE_MS.asked);
  }

  /** An edge's weight in the draw. It grows with upload, because an edge's slots do. */
  #weightOf({ id, attributes }: PeerRecord): number {
    return attributes.uploadBps * Math.max(MIN_RELATIVE_RATE, this.#histories.get(id)?.relativeRate ?? 1) ** 2;
  }
}
