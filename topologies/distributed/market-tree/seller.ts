import type { AncestorPath, SlotRelease, SlotBid } from "../../../proto/generated/halocast/v1/market.ts";
import { LruMap } from "../../../common/base/lru-map.ts";
import type { PeerRecord } from "../../../common/model/peer-record.ts";
import type { StrategyContext } from "../../contract/strategy.ts";
import { SlotAuction, type Lease } from "../shared/slot-auction.ts";
import { sampleOf } from "../../../common/base/random.ts";
import { slotsIn } from "../../../common/model/slots.ts";
import type { TreePosition } from "./tree-position.ts";
import type { Money } from "./money.ts";
import { senderFor } from "../shared/messages.ts";

const send = senderFor("market");

/** The number of children to which a losing bidder is referred. */
const REFERRALS = 2;
/** The edges that asked or bid in vain get a new quote if a stripe opens within this time. */
const WAITERS = { most: 16, forMs: 3000 };

interface Slot extends Lease {
  readonly stripe: number;
}

/**
 * A parent's side of the market: it auctions its slots, and tells its children of their ancestors.
 *
 * Invariant: a child has at most one lease on a stripe, and the context has granted it exactly the stripes of its
 * leases.
 */
export class Seller {
  readonly auction = new SlotAuction<Slot>();
  readonly #context: StrategyContext;
  readonly #money: Money;
  readonly #positions: readonly TreePosition[];
  /** By stripe, what its children were last told. */
  readonly #announced: { path: readonly number[]; isRooted: boolean; record: PeerRecord; cost: number }[] = [];
  readonly #waiters = new LruMap<{ record: PeerRecord; atMs: number }>(WAITERS.most);

  constructor(context: StrategyContext, money: Money, positions: readonly TreePosition[]) {
    this.#context = context;
    this.#money = money;
    this.#positions = positions;
  }

  onQuoteRequest(from: PeerRecord, idle: readonly PeerRecord[], nowMs: number): void {
    this.#quote(from, undefined, this.auction.free > 0 ? [] : idle.slice(-1));
    this.#waiters.set(from.id, { record: from, atMs: nowMs });
  }

  onBid(child: PeerRecord, bid: SlotBid, position: TreePosition, nowMs: number): void {
    const { stripe, mostCost, needsParent, onlyIfFree } = bid;
    const { record } = this.#context;
    const cost = this.#costFor(child, position);
    const isOpen = cost > 0 && cost <= mostCost;
    const isAcceptable =
      (needsParent || this.#money.isHome(record, stripe, cost)) && (!onlyIfFree || this.auction.price === 0);
    this.onRelease(child, { stripe, handover: 0 });
    const money = this.#money.of(child, record, stripe, cost);
    const sale = isOpen && isAcceptable ? this.auction.bid({ child, stripe, money }) : undefined;
    if (!sale) return this.#refuse(child, stripe, nowMs);
    if (sale.displaced) this.#evict(sale.displaced, child);
    this.#context.grant(child, stripe);
    const value = { ancestors: this.#ancestorsOf(position), head: Math.max(0, this.#context.blocks.highest) };
    send(this.#context, child, { $case: "award", value }, position.parent && [position.parent]);
  }

  onRelease({ id }: PeerRecord, { stripe, handover }: SlotRelease): void {
    for (const { child } of this.auction.release((slot) => slot.child.id === id && slot.stripe === stripe))
      this.#context.withdraw(child, stripe, handover || undefined);
  }

  onPeerLost(id: string): void {
    this.#waiters.delete(id);
    for (const { child, stripe } of this.auction.release((slot) => slot.child.id === id))
      this.#context.withdraw(child, stripe);
  }

  /** Updates the slots and the children's money after changes in upload or bitrate. */
  review(): void {
    const { record, offeredStreams, strategyConfig } = this.#context;
    this.auction.slots = slotsIn(offeredStreams, strategyConfig.stripes);
    for (const slot of this.auction.leases) {
      const cost = (this.#positions[slot.stripe]?.path.length ?? 0) + 1;
      slot.money = this.#money.of(slot.child, record, slot.stripe, cost);
    }
    for (const slot of this.auction.evictExcess()) this.#evict(slot, undefined);
  }

  /** Tells the children of a change in their ancestor path, and the waiters of a home stripe that has opened. */
  announce(position: TreePosition, nowMs: number): void {
    const { stripe, parent, path, isRooted } = position;
    const { record } = this.#context;
    const cost = this.#costOf(position);
    const announced = this.#announced[stripe];
    const isSame = announced?.path === path && announced.isRooted === isRooted && announced.record === record;
    if (isSame && announced.cost === cost) return;
    this.#announced[stripe] = { path, isRooted, record, cost };
    const value = this.#ancestorsOf(position);
    if (!isSame)
      for (const child of this.#childrenOn(stripe))
        send(this.#context, child, { $case: "ancestors", value }, parent && [parent]);
    if (announced?.cost || !cost || !this.#money.isHome(record, stripe, cost)) return;
    for (const waiter of this.#waiters.values()) if (nowMs - waiter.atMs < WAITERS.forMs) this.#quote(waiter.record);
  }

  #refuse(bidder: PeerRecord, stripe: number, nowMs: number): void {
    const forwarders = this.#childrenOn(stripe).filter((child) => this.#money.quota(child, stripe) > 0);
    this.#quote(bidder, stripe, sampleOf(forwarders, REFERRALS, this.#context.random));
    this.#waiters.set(bidder.id, { record: bidder, atMs: nowMs });
  }

  #quote(to: PeerRecord, refused?: number, referrals?: readonly PeerRecord[]): void {
    const { price, free } = this.auction;
    const costs = this.#positions.map((position) => (price < Infinity ? this.#costFor(to, position) : 0));
    const value = { costs, price: price < Infinity ? price : 0, freeSlots: Math.max(0, free), refused };
    send(this.#context, to, { $case: "quote", value }, referrals);
  }

  #evict({ child, stripe }: Slot, winner: PeerRecord | undefined): void {
    this.#context.withdraw(child, stripe);
    send(this.#context, child, { $case: "eviction", value: { stripe } }, winner && [winner]);
  }

  /** The cost to quote to a bidder. It is 0, which means closed, for an ancestor. */
  #costFor({ attributes }: PeerRecord, position: TreePosition): number {
    return position.path.includes(attributes.serial) ? 0 : this.#costOf(position);
  }

  #costOf({ cost }: TreePosition): number {
    return cost < this.#context.strategyConfig.maxHops ? cost : 0;
  }

  #childrenOn(stripe: number): PeerRecord[] {
    return [...this.auction.leases].flatMap((slot) => (slot.stripe === stripe ? slot.child : []));
  }

  #ancestorsOf({ stripe, path, isRooted }: TreePosition): AncestorPath {
    return { stripe, path: [...path, this.#context.record.attributes.serial], isRooted };
  }
}
