import type { MeshMessage, MeshQuote } from "../../../proto/generated/halocast/v1/mesh.ts";
import { isNear, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { StrategyContext } from "../../contract/strategy.ts";
import { IDLE_MAP_MS } from "../shared/pull/advertiser.ts";
import type { PullExchange } from "../shared/pull/exchange.ts";
import { Parents, USUAL_PARENTS, type Parent } from "./parents.ts";
import { Candidates } from "./candidates.ts";
import type { Credit } from "./credit.ts";
import { BID_WEIGHT, RENEWAL_MS } from "./seller.ts";

/** An edge that goes short takes more download slots, as far as its money reaches. */
const PARENTS = { usual: USUAL_PARENTS, most: 24, step: 4 };
/** It is about to go short when more than this share of its blocks are urgent. */
const MAX_URGENT_SHARE = 0.3;
/** Money is spread over the slots beyond these, so that an edge with few parents outbids an equal that has many. */
const FULLY_FUNDED = 4;
/** Wang's period, his K, and his R̂: the health above which a selection becomes less likely. */
const SELECTION = { periodMs: 10_000, replaced: 2, threshold: 0.9 };
/** A change for the sake of cost must save this many hops. */
const COST_GAIN = 0.5;
const ANSWER_MS = 3000;
const SILENCE_MS = 4 * IDLE_MAP_MS;

/** A child's side of the mesh's auction, with Wang's periodic selection of neighbours (4.2.3 and 4.3.3). */
export class Buyer {
  readonly parents: Parents;
  readonly #context: StrategyContext;
  readonly #exchange: PullExchange;
  readonly #credit: Credit;
  readonly #candidates: Candidates;
  readonly #bids = new Map<string, { record: PeerRecord; atMs: number }>();
  #slots = PARENTS.usual;
  #selectAtMs: number | undefined;
  #renewAtMs = -Infinity;

  constructor(context: StrategyContext, exchange: PullExchange, credit: Credit) {
    this.#context = context;
    this.#exchange = exchange;
    this.#credit = credit;
    this.#candidates = new Candidates(context);
    this.parents = new Parents(context, exchange);
  }

  get hasEmptySlots(): boolean {
    return this.parents.size + this.#bids.size < this.#slots;
  }

  get isFull(): boolean {
    return this.parents.size >= this.#slots;
  }

  /** Algorithm 2: with a parent too many, the worst goes. */
  onAward(from: PeerRecord, quote: MeshQuote, nowMs: number): void {
    if (!this.#bids.delete(from.id) && !this.parents.has(from.id)) return this.#say(from, RELEASE);
    this.parents.put(from, quote, nowMs);
    this.#evictExcess(from, nowMs);
  }

  onRefusal(from: PeerRecord, quote: MeshQuote, others: readonly PeerRecord[], nowMs: number): void {
    if (!this.#bids.has(from.id) && !this.parents.has(from.id)) return;
    this.onPeerLost(from.id, nowMs);
    this.#candidates.remember(from.id, { quote, askedAtMs: nowMs });
    this.#candidates.refer(others);
  }

  onPeerLost(id: string, nowMs: number): void {
    this.#bids.delete(id);
    this.#candidates.forget(id);
    this.parents.delete(id, nowMs);
  }

  /** Bids for the download slots that are empty. */
  fill(nowMs: number): void {
    const atOnce = Math.max(SELECTION.replaced, PARENTS.usual - this.parents.size);
    this.#bid(Math.min(atOnce, this.#slots - this.parents.size) - this.#bids.size, undefined, nowMs);
  }

  review(nowMs: number): void {
    for (const [id, { atMs }] of this.#bids) if (nowMs - atMs > ANSWER_MS) this.onPeerLost(id, nowMs);
    for (const parent of this.parents.silentSince(nowMs - SILENCE_MS)) this.#release(parent, nowMs);
    if (nowMs >= this.#renewAtMs) {
      this.#renewAtMs = nowMs + RENEWAL_MS;
      for (const record of this.parents.records)
        this.#say(record, { $case: "renewal", value: this.#offer(this.parents.size) });
      const { shortfall, urgent } = this.#exchange.arrivalStats;
      if (shortfall > 0 || urgent > MAX_URGENT_SHARE) this.#slots = Math.min(PARENTS.most, this.#slots + PARENTS.step);
    }
    this.#selectAtMs ??= nowMs + SELECTION.periodMs * (0.5 + this.#context.random());
    if (nowMs >= this.#selectAtMs) this.#select(nowMs);
  }

  /** The healthier an edge, the likelier it is to keep its parents, and only to look for one nearer the cloud. */
  #select(nowMs: number): void {
    const { shortfall, urgent } = this.#exchange.arrivalStats;
    const health = 1 - shortfall - urgent / 2;
    const isHealthy = this.#context.random() < (health - SELECTION.threshold) / (1 - SELECTION.threshold);
    this.#selectAtMs = nowMs + SELECTION.periodMs;
    this.parents.rate(nowMs);
    if (!isHealthy) return this.#bid(SELECTION.replaced, undefined, nowMs);
    this.#slots = Math.max(PARENTS.usual, this.#slots - SELECTION.replaced);
    this.#evictExcess(undefined, nowMs);
    this.#bid(1, this.parents.highestCost - COST_GAIN, nowMs);
  }

  #evictExcess(newcomer: PeerRecord | undefined, nowMs: number): void {
    for (let worst; this.parents.size > this.#slots && (worst = this.parents.worstBeside(newcomer));)
      this.#release(worst, nowMs);
  }

  #bid(count: number, mostCost: number | undefined, nowMs: number): void {
    if (count <= 0) return;
    const open = this.#candidates
      .draw(BID_WEIGHT * this.#offer(this.parents.size + 1), nowMs)
      .filter(({ id }) => !this.parents.has(id) && !this.#bids.has(id));
    for (let left = Math.min(count, open.length); left > 0; left--) {
      const needsNear = this.parents.needsNear([...this.#bids.values()].map(({ record }) => record));
      const suited = open.findIndex((record) => isNear(this.#context.record, record) === needsNear);
      const [record] = open.splice(Math.max(0, suited), 1) as [PeerRecord];
      this.#bids.set(record.id, { record, atMs: nowMs });
      this.#candidates.remember(record.id, { askedAtMs: nowMs });
      const money = this.#offer(this.parents.size + this.#bids.size);
      this.#say(record, { $case: "bid", value: { money, mostCost } });
    }
  }

  #offer(slots: number): number {
    return Math.round((this.#credit.money * FULLY_FUNDED) / Math.max(FULLY_FUNDED, slots));
  }

  #release({ record, relativeRate: share }: Parent, nowMs: number): void {
    this.#candidates.remember(record.id, { relativeRate: share, askedAtMs: nowMs });
    this.#say(record, RELEASE);
    this.onPeerLost(record.id, nowMs);
  }

  #say(to: PeerRecord, body: MeshMessage["body"]): void {
    this.#context.send(to, { $case: "mesh", value: { body } });
  }
}

const RELEASE: MeshMessage["body"] = { $case: "release", value: {} };
