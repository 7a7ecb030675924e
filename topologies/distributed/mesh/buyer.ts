import type { MeshQuote } from "../../../proto/generated/halocast/v1/mesh.ts";
import { isNear, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { StrategyContext } from "../../contract/strategy.ts";
import { IDLE_MAP_MS } from "../shared/pull/advertiser.ts";
import type { PullExchange } from "../shared/pull/exchange.ts";
import { USUAL_PARENTS, type Parent, type Parents } from "./parents.ts";
import { Candidates } from "./candidates.ts";
import { Credit } from "./credit.ts";
import { BID_WEIGHT, RENEWAL_MS } from "./seller.ts";
import { senderFor } from "../shared/messages.ts";

const send = senderFor("mesh");

/** The number of parents to have (GLive's download slots). An edge that is short of blocks seeks more. */
const PARENTS = { usual: USUAL_PARENTS, most: 24, step: 4 };
/** An edge is about to be short when more than this share of its blocks come as urgent. */
const MAX_URGENT_SHARE = 0.3;
/** With more parents than this, an edge spreads its money over them. One with few thus outbids an equal with many. */
const FULLY_FUNDED = 4;
/** Wang's period, his K, and his R̂: the health above which an edge is less likely to replace parents. */
const SELECTION = { periodMs: 10_000, replaced: 2, threshold: 0.9 };
/** A change for the sake of cost must save this many hops. */
const COST_GAIN = 0.5;
/** The pause between rounds of bids for missing parents. It grows for as long as some stay missing. */
const BIDDING_MS = { first: 100, growth: 1.25, longest: 2000 };
const ANSWER_MS = 3000;
const SILENCE_MS = 4 * IDLE_MAP_MS;

/** A child's side of the mesh's auction, with Wang's periodic selection of neighbours (4.2.3 and 4.3.3). */
export class Buyer {
  readonly #parents: Parents;
  readonly #context: StrategyContext;
  readonly #exchange: PullExchange;
  readonly #credit: Credit;
  readonly #candidates: Candidates;
  /** The bids that await an answer, by seller. Invariant: none is at a parent. */
  readonly #bids = new Map<string, { record: PeerRecord; atMs: number }>();
  #wantedParents = PARENTS.usual;
  #selectAtMs: number | undefined;
  #renewAtMs = -Infinity;
  #bidAtMs = -Infinity;
  #biddingMs = BIDDING_MS.first;

  constructor(context: StrategyContext, exchange: PullExchange, parents: Parents) {
    this.#context = context;
    this.#exchange = exchange;
    this.#parents = parents;
    this.#credit = new Credit(context);
    this.#candidates = new Candidates(context);
  }

  /** Takes a new parent, or a parent's new quote. With a parent too many, the worst goes (Payberah's algorithm 2). */
  onAward(from: PeerRecord, quote: MeshQuote, nowMs: number): void {
    if (!this.#bids.delete(from.id) && !this.#parents.has(from.id))
      return send(this.#context, from, { $case: "release", value: {} });
    this.#parents.put(from, quote, nowMs);
    this.#releaseExcess(from, nowMs);
  }

  onRefusal(from: PeerRecord, quote: MeshQuote, others: readonly PeerRecord[], nowMs: number): void {
    if (!this.#bids.has(from.id) && !this.#parents.has(from.id)) return;
    this.onPeerLost(from.id, nowMs);
    this.#candidates.remember(from.id, { quote, askedAtMs: nowMs });
    this.#candidates.refer(others);
  }

  onPeerLost(id: string, nowMs: number): void {
    this.#bids.delete(id);
    this.#candidates.forget(id);
    this.#parents.delete(id, nowMs);
  }

  /** Bids for the missing parents if that is due, and returns when to call again. */
  seekParents(nowMs: number): number {
    if (this.#missingParents > 0 && nowMs >= this.#bidAtMs) {
      this.#bidAtMs = nowMs + this.#biddingMs;
      this.#biddingMs = Math.min(BIDDING_MS.longest, this.#biddingMs * BIDDING_MS.growth);
      const atOnce = Math.max(SELECTION.replaced, PARENTS.usual - this.#parents.size);
      this.#bid(Math.min(atOnce - this.#bids.size, this.#missingParents), undefined, nowMs);
    }
    return this.#missingParents > 0 ? this.#bidAtMs : Infinity;
  }

  /** Gives up on silent edges, renews the leases, and runs the neighbour selection when it is due. */
  review(nowMs: number): void {
    this.#credit.count(this.#exchange.arrivalStats.shortfall, nowMs);
    for (const [id, { atMs }] of this.#bids) if (nowMs - atMs > ANSWER_MS) this.onPeerLost(id, nowMs);
    for (const parent of this.#parents.silentSince(nowMs - SILENCE_MS)) this.#release(parent, nowMs);
    if (nowMs >= this.#renewAtMs) {
      this.#renewAtMs = nowMs + RENEWAL_MS;
      for (const record of this.#parents.records)
        send(this.#context, record, { $case: "renewal", value: this.#offer(this.#parents.size) });
      const { shortfall, urgent } = this.#exchange.arrivalStats;
      if (shortfall > 0 || urgent > MAX_URGENT_SHARE)
        this.#wantedParents = Math.min(PARENTS.most, this.#wantedParents + PARENTS.step);
    }
    this.#selectAtMs ??= nowMs + SELECTION.periodMs * (0.5 + this.#context.random());
    if (nowMs >= this.#selectAtMs) this.#select(nowMs);
    if (this.#parents.size >= this.#wantedParents) this.#biddingMs = BIDDING_MS.first;
  }

  get #missingParents(): number {
    return this.#wantedParents - this.#parents.size - this.#bids.size;
  }

  /** Wang's selection. The healthier an edge is, the likelier it is only to look for one parent nearer the cloud. */
  #select(nowMs: number): void {
    const { shortfall, urgent } = this.#exchange.arrivalStats;
    const health = 1 - shortfall - urgent / 2;
    const isHealthy = this.#context.random() < (health - SELECTION.threshold) / (1 - SELECTION.threshold);
    this.#selectAtMs = nowMs + SELECTION.periodMs;
    this.#parents.rate(nowMs);
    if (!isHealthy) return this.#bid(SELECTION.replaced, undefined, nowMs);
    this.#wantedParents = Math.max(PARENTS.usual, this.#wantedParents - SELECTION.replaced);
    this.#releaseExcess(undefined, nowMs);
    this.#bid(1, this.#parents.highestCost - COST_GAIN, nowMs);
  }

  #releaseExcess(newcomer: PeerRecord | undefined, nowMs: number): void {
    for (let worst; this.#parents.size > this.#wantedParents && (worst = this.#parents.worstBeside(newcomer));)
      this.#release(worst, nowMs);
  }

  #bid(count: number, mostCost: number | undefined, nowMs: number): void {
    if (count <= 0) return;
    const open = this.#candidates
      .draw(BID_WEIGHT * this.#offer(this.#parents.size + 1), nowMs)
      .filter(({ id }) => !this.#parents.has(id) && !this.#bids.has(id));
    for (let left = Math.min(count, open.length); left > 0; left--) {
      const needsNear = this.#parents.needsNear([...this.#bids.values()].map(({ record }) => record));
      const suited = open.findIndex((record) => isNear(this.#context.record, record) === needsNear);
      const [record] = open.splice(Math.max(0, suited), 1) as [PeerRecord];
      this.#bids.set(record.id, { record, atMs: nowMs });
      this.#candidates.remember(record.id, { askedAtMs: nowMs });
      const money = this.#offer(this.#parents.size + this.#bids.size);
      send(this.#context, record, { $case: "bid", value: { money, mostCost } });
    }
  }

  #offer(parents: number): number {
    return Math.round((this.#credit.money * FULLY_FUNDED) / Math.max(FULLY_FUNDED, parents));
  }

  #release({ record, relativeRate }: Parent, nowMs: number): void {
    this.#candidates.remember(record.id, { relativeRate, askedAtMs: nowMs });
    send(this.#context, record, { $case: "release", value: {} });
    this.onPeerLost(record.id, nowMs);
  }
}
