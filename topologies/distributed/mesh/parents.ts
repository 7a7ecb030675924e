import type { MeshQuote } from "../../../proto/generated/halocast/v1/mesh.ts";
import { isNear, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { StrategyContext } from "../../contract/strategy.ts";
import type { PullExchange } from "../shared/pull/exchange.ts";

/**
 * The usual number of parents. The thesis has eight, but with more, an edge that gets most blocks late is likelier to
 * have some that a child lacks.
 */
export const USUAL_PARENTS = 12;
/** The hops of an edge with no path to the cloud. Edges that feed only one another count up to it. */
export const NO_PATH_HOPS = 32;
/** The share of an edge's parents that should be in its own zone. The others bring blocks into the zone. */
const NEAR_SHARE = 2 / 3;
/** A parent's rate is measured over at least this long. */
const TRIAL_MS = 2000;

export interface Parent {
  readonly record: PeerRecord;
  quote: MeshQuote;
  /** Its count of delivered blocks when its rate was last measured. */
  baseline: { delivered: number; atMs: number };
  /** Its rate, relative to the mean of the parents that are also inside, or also outside, the zone. */
  relativeRate: number;
}

/** An edge's parents. `Buyer` alone changes them. Invariant: they are exactly the exchange's suppliers. */
export class Parents {
  readonly #context: StrategyContext;
  readonly #exchange: PullExchange;
  readonly #byId = new Map<string, Parent>();

  constructor(context: StrategyContext, exchange: PullExchange) {
    this.#context = context;
    this.#exchange = exchange;
  }

  get size(): number {
    return this.#byId.size;
  }

  get records(): PeerRecord[] {
    return this.#all.map(({ record }) => record);
  }

  get highestCost(): number {
    return Math.max(0, ...this.#all.map(({ quote }) => quote.cost));
  }

  /** The hops from the cloud by each parent, and by each feed from the cloud. */
  get pathHops(): number[] {
    const direct = this.#context.assignedFeeds.filter(({ parent }) => parent && parent.role !== "edge").map(() => 1);
    return [...direct, ...this.#all.map(({ quote }) => Math.min(NO_PATH_HOPS, quote.hops + 1))];
  }

  get distance(): Pick<MeshQuote, "hops" | "cost"> {
    const { pathHops } = this;
    const cost = pathHops.length > 0 ? pathHops.reduce((sum, hops) => sum + hops) / pathHops.length : NO_PATH_HOPS;
    return { hops: Math.min(NO_PATH_HOPS, ...pathHops), cost };
  }

  has(id: string): boolean {
    return this.#byId.has(id);
  }

  put(record: PeerRecord, quote: MeshQuote, nowMs: number): void {
    const known = this.#byId.get(record.id);
    if (known) return void (known.quote = quote);
    this.#byId.set(record.id, { record, quote, baseline: { delivered: 0, atMs: nowMs }, relativeRate: 1 });
    this.#exchange.setSuppliers(this.records, nowMs);
  }

  delete(id: string, nowMs: number): void {
    if (this.#byId.delete(id)) this.#exchange.setSuppliers(this.records, nowMs);
  }

  silentSince(atMs: number): Parent[] {
    return this.#all.filter(({ record }) => (this.#exchange.statsOf(record.id)?.heardAtMs ?? -Infinity) < atMs);
  }

  /** Whether the next parent should be in the edge's own zone, if the awaited ones become parents. */
  needsNear(awaited: readonly PeerRecord[]): boolean {
    const records = [...this.records, ...awaited];
    return records.filter((record) => this.#isNear(record)).length < NEAR_SHARE * (records.length + 1) - 0.5;
  }

  /** Measures the rate of each parent since the last call. */
  rate(nowMs: number): void {
    for (const side of [true, false]) {
      const tried = this.#all.filter(
        ({ record, baseline }) => this.#isNear(record) === side && nowMs - baseline.atMs >= TRIAL_MS,
      );
      for (const parent of tried) {
        const delivered = this.#exchange.statsOf(parent.record.id)?.delivered ?? 0;
        parent.relativeRate = (delivered - parent.baseline.delivered) / (nowMs - parent.baseline.atMs);
        parent.baseline = { delivered, atMs: nowMs };
      }
      const mean = tried.reduce((sum, parent) => sum + parent.relativeRate, 0) / tried.length;
      for (const parent of tried) parent.relativeRate = mean > 0 ? parent.relativeRate / mean : 0;
    }
  }

  /** The parent with the least rate for its cost, from inside or outside the zone, whichever has too many. */
  worstBeside(newcomer: PeerRecord | undefined): Parent | undefined {
    const others = this.#all.filter(({ record }) => record.id !== newcomer?.id);
    const isNearSpare = this.records.filter((record) => this.#isNear(record)).length > NEAR_SHARE * this.size;
    const side = others.filter(({ record }) => this.#isNear(record) === isNearSpare);
    const profitOf = (parent: Parent): number => parent.relativeRate / parent.quote.cost;
    return (side.length > 0 ? side : others).sort((a, b) => profitOf(a) - profitOf(b))[0];
  }

  get #all(): Parent[] {
    return [...this.#byId.values()];
  }

  #isNear(record: PeerRecord): boolean {
    return isNear(this.#context.record, record);
  }
}
