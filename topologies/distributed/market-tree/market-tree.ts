import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import type { MarketMessage } from "../../../proto/generated/halocast/v1/market.ts";
import type { Feed } from "../../../proto/generated/halocast/v1/session.ts";
import type { HeldBlock } from "../../../common/model/block.ts";
import type { PeerRecord } from "../../../common/model/peer-record.ts";
import type { Received, StrategyContext, Strategy } from "../../contract/strategy.ts";
import { EQUAL_SHARE } from "../shared/slot-auction.ts";
import { hasStore } from "../../../common/model/peer-config.ts";
import type { DistributedTopology } from "../../contract/topology.ts";
import { Branch } from "./branch.ts";
import { Buyer } from "./buyer.ts";
import { Money, rootScoreOf } from "./money.ts";
import { Seller, type Say } from "./seller.ts";

/** Its state is looked over this often, and after each note that bears on it. */
const REVIEW_MS = 200;

export const MARKET_TREE: DistributedTopology = {
  rootScore: rootScoreOf,
  /** The edges find their places before any block goes that way, so all stripes can move at once. */
  transition: { meetingMs: 7000, dismantlingMs: 1 },
  createStrategy: (member) => new MarketTree(member),
};

/** Sepidar (Amir Payberah, KTH, 2013, 3.3.1): a tree for each stripe, in which children bid for their parents' slots. */
class MarketTree implements Strategy {
  readonly #member: StrategyContext;
  readonly #branches: readonly Branch[];
  readonly #seller: Seller;
  readonly #buyer: Buyer;
  #imposed: readonly Feed[] | undefined;
  #highest = -1;
  #reviewAtMs = -Infinity;
  #dueAtMs = -Infinity;

  constructor(member: StrategyContext) {
    const money = new Money(member);
    const say: Say = (to, body, records) => member.send(to, { $case: "market", value: { body } }, records);
    this.#member = member;
    this.#branches = Array.from({ length: member.strategyConfig.stripes }, (_, stripe) => new Branch(stripe));
    this.#seller = new Seller(member, money, this.#branches, say);
    this.#buyer = new Buyer(member, money, this.#branches, say);
  }

  get parents(): PeerRecord[] {
    return [...new Map(this.#branches.flatMap(({ parent }) => (parent ? [[parent.id, parent]] : []))).values()];
  }

  get children(): PeerRecord[] {
    return this.#seller.stall.children;
  }

  get hops(): number | undefined {
    return Math.max(...this.#branches.map(({ cost }) => cost)) || undefined;
  }

  /** Its parents are mostly full. */
  repairCandidates(): PeerRecord[] {
    return [...this.#buyer.idle(this.#reviewAtMs), ...this.parents];
  }

  /** In a shortage, the little upload that the slots leave goes to mending the strongest children. */
  hasPullSlot(id: string): boolean {
    return !hasStore(this.#member.config) && (this.#seller.stall.shareOf(id) ?? 0) >= EQUAL_SHARE;
  }

  onMessage({ from, body, records }: Received, nowMs: number): void {
    if (body.$case === "market" && body.value.body) this.#hear({ from, body: body.value.body, records }, nowMs);
  }

  onBlock({ block }: HeldBlock, { id }: Contact, isPushed: boolean): void {
    if (isPushed) this.#branches[block.sequence % this.#branches.length]?.pushedBy(id);
    const blocks = this.#highest < 0 ? 0 : block.sequence - this.#highest;
    this.#highest = Math.max(this.#highest, block.sequence);
    if (blocks <= 0) return;
    const blocksPerMs = this.#member.config.blocksPerSecond / 1000;
    // After an outage of its own it has missed everything, by no parent's fault.
    const expected = Math.min(blocks, Math.max(this.#branches.length, blocksPerMs * REVIEW_MS));
    for (const each of this.#branches)
      each.expect(expected / this.#branches.length, blocksPerMs / this.#branches.length);
  }

  onPeerLost(id: string): void {
    this.#seller.lost(id);
    this.#buyer.lost(id);
    this.#dueAtMs = -Infinity;
  }

  onAuditResult(id: string, isFreeRider: boolean): void {
    this.#seller.stall.mark(id, isFreeRider);
  }

  advance(nowMs: number): number {
    const { assignedFeeds: imposed } = this.#member;
    if (nowMs < this.#dueAtMs && imposed === this.#imposed) return this.#dueAtMs;
    if (imposed !== this.#imposed) this.#impose(imposed);
    if (nowMs >= this.#reviewAtMs) {
      this.#reviewAtMs = nowMs + REVIEW_MS;
      this.#seller.review();
    }
    const askAtMs = this.#buyer.advance(nowMs);
    for (const branch of this.#branches) this.#seller.announce(branch, nowMs);
    return (this.#dueAtMs = Math.min(askAtMs, this.#reviewAtMs));
  }

  #impose(feeds: readonly Feed[]): void {
    this.#imposed = feeds;
    for (const branch of this.#branches)
      branch.impose(feeds.find(({ stripe }) => stripe % this.#branches.length === branch.stripe));
  }

  #hear({ from, body, records }: Received<NonNullable<MarketMessage["body"]>>, nowMs: number): void {
    if (body.$case === "enquiry")
      return this.#seller.asked(from, body.value.isNeedy ? this.#buyer.idle(nowMs) : [], nowMs);
    if (body.$case === "parting") return this.#seller.parted(from, body.value);
    this.#dueAtMs = -Infinity;
    if (body.$case === "quote") return this.#buyer.quoted(from, body.value, records, nowMs);
    const branch = this.#branches[(body.$case === "award" ? body.value.lineage : body.value)?.stripe ?? -1];
    if (!branch) return;
    if (body.$case === "bid") return this.#seller.bid(from, body.value, branch, nowMs);
    if (body.$case === "award") return this.#buyer.awarded(from, body.value, branch, records[0]);
    if (branch.parent?.id !== from.id) return;
    if (body.$case === "lineage") this.#buyer.descended(branch, body.value, records[0]);
    else this.#buyer.evicted(branch, records[0]);
  }
}
