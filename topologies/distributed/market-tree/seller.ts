import type { Lineage, MarketMessage, Parting, SlotBid } from "../../../proto/generated/halocast/v1/market.ts";
import { LruMap } from "../../../common/base/lru-map.ts";
import type { PeerRecord } from "../../../common/model/peer-record.ts";
import type { StrategyContext } from "../../contract/strategy.ts";
import { Stall, type Tenancy } from "../shared/slot-auction.ts";
import { sampleOf } from "../../../common/base/random.ts";
import { slotsIn } from "../../../common/model/slots.ts";
import type { Branch } from "./branch.ts";
import type { Money } from "./money.ts";

/** The children that a losing bidder is told of. */
const REFERRALS = 2;
/** Those that asked in vain are told when there is more to sell, for this long. */
const SUITORS = { most: 16, forMs: 3000 };

interface Slot extends Tenancy {
  readonly stripe: number;
}

export type Say = (to: PeerRecord, body: NonNullable<MarketMessage["body"]>, records?: readonly PeerRecord[]) => void;

/** A parent's side of the market: it auctions its slots, and tells its children of their ancestors. */
export class Seller {
  readonly stall = new Stall<Slot>();
  readonly #member: StrategyContext;
  readonly #money: Money;
  readonly #branches: readonly Branch[];
  readonly #say: Say;
  /** By stripe, what its children were last told. */
  readonly #told: { path: readonly number[]; isRooted: boolean; record: PeerRecord; cost: number }[] = [];
  readonly #suitors = new LruMap<{ record: PeerRecord; atMs: number }>(SUITORS.most);

  constructor(member: StrategyContext, money: Money, branches: readonly Branch[], say: Say) {
    this.#member = member;
    this.#money = money;
    this.#branches = branches;
    this.#say = say;
  }

  asked(from: PeerRecord, idle: readonly PeerRecord[], nowMs: number): void {
    this.#quote(from, undefined, this.stall.free > 0 ? [] : idle.slice(-1));
    this.#suitors.set(from.id, { record: from, atMs: nowMs });
  }

  bid(child: PeerRecord, { stripe, mostCost, isNeedy, isMeek }: SlotBid, branch: Branch, nowMs: number): void {
    const { record } = this.#member;
    const cost = this.#costFor(child, branch);
    const isOpen = cost > 0 && cost <= mostCost;
    const isFor = (isNeedy || this.#money.isHome(record, stripe, cost)) && (!isMeek || this.stall.price === 0);
    this.parted(child, { stripe, handover: 0 });
    const money = this.#money.of(child, record, stripe, cost);
    const sale = isOpen && isFor ? this.stall.bid({ child, stripe, money }) : undefined;
    if (!sale) return this.#refuse(child, stripe, nowMs);
    if (sale.displaced) this.#evict(sale.displaced, child);
    this.#member.grant(child, stripe);
    const value = { lineage: this.#lineageOf(branch), head: Math.max(0, this.#member.blocks.highest) };
    this.#say(child, { $case: "award", value }, branch.parent && [branch.parent]);
  }

  parted({ id }: PeerRecord, { stripe, handover }: Parting): void {
    for (const { child } of this.stall.release((slot) => slot.child.id === id && slot.stripe === stripe))
      this.#member.withdraw(child, stripe, handover || undefined);
  }

  lost(id: string): void {
    this.#suitors.delete(id);
    for (const { child, stripe } of this.stall.release((slot) => slot.child.id === id))
      this.#member.withdraw(child, stripe);
  }

  /** Follows changes in its upload and in the bitrate. */
  review(): void {
    const { record, offeredStreams, strategyConfig: rules } = this.#member;
    this.stall.slots = slotsIn(offeredStreams, rules.stripes);
    for (const slot of this.stall.tenancies)
      slot.money = this.#money.of(slot.child, record, slot.stripe, (this.#branches[slot.stripe]?.path.length ?? 0) + 1);
    for (const slot of this.stall.shed()) this.#evict(slot, undefined);
  }

  /** Tells those whom it concerns of any change in its place. */
  announce(branch: Branch, nowMs: number): void {
    const { stripe, parent, path, isRooted } = branch;
    const { record } = this.#member;
    const cost = this.#costOf(branch);
    const told = this.#told[stripe];
    const isSame = told?.path === path && told.isRooted === isRooted && told.record === record;
    if (isSame && told.cost === cost) return;
    this.#told[stripe] = { path, isRooted, record, cost };
    const value = this.#lineageOf(branch);
    if (!isSame)
      for (const child of this.#childrenOn(stripe)) this.#say(child, { $case: "lineage", value }, parent && [parent]);
    if (told?.cost || !cost || !this.#money.isHome(record, stripe, cost)) return;
    for (const suitor of this.#suitors.values()) if (nowMs - suitor.atMs < SUITORS.forMs) this.#quote(suitor.record);
  }

  #refuse(bidder: PeerRecord, stripe: number, nowMs: number): void {
    const forwarders = this.#childrenOn(stripe).filter((child) => this.#money.quota(child, stripe) > 0);
    this.#quote(bidder, stripe, sampleOf(forwarders, REFERRALS, this.#member.random));
    this.#suitors.set(bidder.id, { record: bidder, atMs: nowMs });
  }

  #quote(to: PeerRecord, refused?: number, referrals?: readonly PeerRecord[]): void {
    const { price, free } = this.stall;
    const costs = this.#branches.map((branch) => (price < Infinity ? this.#costFor(to, branch) : 0));
    const value = { costs, price: price < Infinity ? price : 0, freeSlots: Math.max(0, free), refused };
    this.#say(to, { $case: "quote", value }, referrals);
  }

  #evict({ child, stripe }: Slot, winner: PeerRecord | undefined): void {
    this.#member.withdraw(child, stripe);
    this.#say(child, { $case: "eviction", value: { stripe } }, winner && [winner]);
  }

  /** Nothing is sold to an ancestor. */
  #costFor({ attributes }: PeerRecord, branch: Branch): number {
    return branch.path.includes(attributes.serial) ? 0 : this.#costOf(branch);
  }

  #costOf({ cost }: Branch): number {
    return cost < this.#member.strategyConfig.maxHops ? cost : 0;
  }

  #childrenOn(stripe: number): PeerRecord[] {
    return [...this.stall.tenancies].flatMap((slot) => (slot.stripe === stripe ? slot.child : []));
  }

  #lineageOf({ stripe, path, isRooted }: Branch): Lineage {
    return { stripe, path: [...path, this.#member.record.attributes.serial], isRooted };
  }
}
