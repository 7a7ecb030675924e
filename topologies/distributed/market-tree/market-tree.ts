// Sepidar (Amir Payberah, KTH, 2013, 3.3.1). Each stripe has a tree, and each edge auctions its upload slots. A child's
// money grows with its upload, and a richer bidder displaces a parent's poorest child. A child bids where the cost, in
// hops from the cloud, is lowest, so strong edges end up near the roots. An edge that finds no parent gets a fallback
// feed.
//
// - An edge's place in one tree: tree-position.ts. What each edge can bid: money.ts.
// - As a parent: seller.ts, with ../shared/slot-auction.ts.
// - As a child: buyer.ts, which collects offers in quotes.ts and rates them by bid-policy.ts.
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import type { Feed } from "../../../proto/generated/halocast/v1/session.ts";
import type { HeldBlock } from "../../../common/model/block.ts";
import { uniqueById, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { Received, StrategyContext, Strategy } from "../../contract/strategy.ts";
import { EQUAL_SHARE } from "../shared/slot-auction.ts";
import { hasStore } from "../../../common/model/peer-config.ts";
import type { DistributedTopology } from "../../contract/topology.ts";
import { TreePosition } from "./tree-position.ts";
import { Buyer } from "./buyer.ts";
import { Money, rootScoreOf } from "./money.ts";
import { Seller } from "./seller.ts";

/** The strategy reviews its state this often, and after each message that affects it. */
const REVIEW_MS = 200;
/**
 * A pause of the whole stream, as when a standby source takes over. The burst that follows reaches the stripes unevenly,
 * so the parents' deficits are cleared. That is done seldom, or an input that always pauses would hide a bad parent.
 */
const PAUSE = { leastMs: 500, everyMs: 30_000 };

export const MARKET_TREE: DistributedTopology = {
  rootScore: rootScoreOf,
  /** The edges find their places before any block goes that way, so all stripes can move at once. */
  transition: { meetingMs: 7000, dismantlingMs: 1 },
  createStrategy: (context) => new MarketTree(context),
};

/** One edge's part in the market trees. It passes events to its `Seller` and its `Buyer`. */
class MarketTree implements Strategy {
  readonly #context: StrategyContext;
  readonly #positions: readonly TreePosition[];
  readonly #seller: Seller;
  readonly #buyer: Buyer;
  #assignedFeeds: readonly Feed[] | undefined;
  #highest = -1;
  #blockAtMs = Infinity;
  #pausedAtMs = -Infinity;
  #reviewAtMs = -Infinity;
  #dueAtMs = -Infinity;

  constructor(context: StrategyContext) {
    const money = new Money(context);
    this.#context = context;
    this.#positions = Array.from({ length: context.strategyConfig.stripes }, (_, stripe) => new TreePosition(stripe));
    this.#seller = new Seller(context, money, this.#positions);
    this.#buyer = new Buyer(context, money, this.#positions);
  }

  get parents(): PeerRecord[] {
    return uniqueById(this.#positions.flatMap(({ parent }) => parent ?? []));
  }

  get children(): PeerRecord[] {
    return this.#seller.auction.children;
  }

  get hops(): number | undefined {
    return Math.max(...this.#positions.map(({ cost }) => cost)) || undefined;
  }

  /** Lists idle edges and then the parents, which mostly have no upload to spare. */
  repairCandidates(): PeerRecord[] {
    return [...this.#buyer.idleSellers(this.#reviewAtMs), ...this.parents];
  }

  /** Queues only the strongest children's repairs, and only without a store, since slots leave little upload over. */
  hasPullSlot(id: string): boolean {
    return !hasStore(this.#context.config) && (this.#seller.auction.shareOf(id) ?? 0) >= EQUAL_SHARE;
  }

  onMessage({ from, body: message, records }: Received, nowMs: number): void {
    const body = message.$case === "market" ? message.value.body : undefined;
    if (!body) return;
    if (body.$case === "quoteRequest")
      return this.#seller.onQuoteRequest(from, body.value.needsParent ? this.#buyer.idleSellers(nowMs) : [], nowMs);
    if (body.$case === "release") return this.#seller.onRelease(from, body.value);
    this.#dueAtMs = -Infinity;
    if (body.$case === "quote") return this.#buyer.onQuote(from, body.value, records, nowMs);
    const position = this.#positions[(body.$case === "award" ? body.value.ancestors : body.value)?.stripe ?? -1];
    if (!position) return;
    if (body.$case === "bid") return this.#seller.onBid(from, body.value, position, nowMs);
    if (body.$case === "award") return this.#buyer.onAward(from, body.value, position, records[0]);
    if (position.parent?.id !== from.id) return;
    if (body.$case === "ancestors") this.#buyer.onAncestorPath(position, body.value, records[0]);
    else this.#buyer.onEviction(position, records[0]);
  }

  onBlock({ block, heldAtMs }: HeldBlock, { id }: Contact, isPushed: boolean): void {
    if (isPushed && heldAtMs - this.#blockAtMs >= PAUSE.leastMs && heldAtMs - this.#pausedAtMs >= PAUSE.everyMs) {
      this.#pausedAtMs = heldAtMs;
      for (const position of this.#positions) position.resetDeficit();
    }
    this.#blockAtMs = heldAtMs;
    if (isPushed) this.#positions[block.sequence % this.#positions.length]?.onPush(id);
    const blocks = this.#highest < 0 ? 0 : block.sequence - this.#highest;
    this.#highest = Math.max(this.#highest, block.sequence);
    if (blocks <= 0) return;
    const blocksPerMs = this.#context.config.blocksPerSecond / 1000;
    // The count is capped: after its own outage an edge has missed everything, by no parent's fault.
    const expected = Math.min(blocks, Math.max(this.#positions.length, blocksPerMs * REVIEW_MS));
    for (const each of this.#positions)
      each.expect(expected / this.#positions.length, blocksPerMs / this.#positions.length);
  }

  onRewind(sequence: number): void {
    this.#highest = Math.min(this.#highest, sequence - 1);
    for (const position of this.#positions) position.resetDeficit();
  }

  onPeerLost(id: string): void {
    this.#seller.onPeerLost(id);
    this.#buyer.onPeerLost(id);
    this.#dueAtMs = -Infinity;
  }

  onAuditResult(id: string, isFreeRider: boolean): void {
    this.#seller.auction.markFreeRider(id, isFreeRider);
  }

  advance(nowMs: number): number {
    const { assignedFeeds } = this.#context;
    if (nowMs < this.#dueAtMs && assignedFeeds === this.#assignedFeeds) return this.#dueAtMs;
    if (assignedFeeds !== this.#assignedFeeds) this.#assign(assignedFeeds);
    if (nowMs >= this.#reviewAtMs) {
      this.#reviewAtMs = nowMs + REVIEW_MS;
      this.#seller.review();
    }
    const askAtMs = this.#buyer.advance(nowMs);
    for (const position of this.#positions) this.#seller.announce(position, nowMs);
    return (this.#dueAtMs = Math.min(askAtMs, this.#reviewAtMs));
  }

  #assign(feeds: readonly Feed[]): void {
    this.#assignedFeeds = feeds;
    for (const position of this.#positions)
      position.assign(feeds.find(({ stripe }) => stripe % this.#positions.length === position.stripe));
  }
}
