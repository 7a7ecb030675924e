import type { SlotBid } from "../../../proto/generated/halocast/v1/market.ts";
import { isNear, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { StrategyContext } from "../../contract/strategy.ts";
import { hasStore } from "../../../common/model/peer-config.ts";
import type { TreePosition } from "./tree-position.ts";
import type { Money } from "./money.ts";
import type { ReceivedQuote } from "./quotes.ts";

/** How many hops of cost each advantage of a parent makes up for. */
const BONUS = { near: 16, home: 3, free: { toForwarder: 1, toLeaf: 6 } };
/** A forwarding edge leaves this many hops for its descendants when it moves by choice. */
const HOPS_BELOW = 2;
const DISTRUST_MS = 20_000;

/** How badly an edge needs a parent. Beyond "new" it takes even a lent slot in another zone. */
export type Urgency = "none" | "new" | "pressing" | "distrustful";

export interface RatedBid {
  readonly bid: SlotBid;
  readonly profit: number;
}

/** Sepidar's FindParent: decides whether a quoted slot is better than what the edge has, and what to bid for it. */
export class BidPolicy {
  readonly #context: StrategyContext;
  readonly #money: Money;
  #distrustUntilMs = -Infinity;

  constructor(context: StrategyContext, money: Money) {
    this.#context = context;
    this.#money = money;
  }

  isTooDeep({ parent, path }: TreePosition): boolean {
    return parent !== undefined && path.length >= this.#context.strategyConfig.maxHops;
  }

  /** Starts to distrust free slots, because a parent has sent too little and free riders have many of them. */
  onUnderServed(nowMs: number): void {
    this.#distrustUntilMs = nowMs + DISTRUST_MS;
  }

  /** Returns whether free slots are distrusted. It prolongs that during a shortage, when honest edges are full. */
  renewDistrust(nowMs: number): boolean {
    if (nowMs < this.#distrustUntilMs && this.#context.areSlotsShort) this.onUnderServed(nowMs);
    return nowMs < this.#distrustUntilMs;
  }

  urgencyOf({ detachedSinceMs }: TreePosition, fallbackDelayMs: number, nowMs: number): Urgency {
    if (this.renewDistrust(nowMs)) return "distrustful";
    return nowMs - (detachedSinceMs ?? nowMs) > fallbackDelayMs / 2 ? "pressing" : "new";
  }

  /**
   * The bid of an edge that needs a parent. Displacing another child only passes the problem on, so the edge does that
   * only if it forwards the stripe, or if there is no store and some edge must go without.
   */
  openBid({ stripe, assignment }: TreePosition, urgency: Urgency): SlotBid {
    const onlyIfFree =
      assignment === "fallback" || (!this.#forwards(stripe) && (hasStore(this.#context.config) || urgency === "new"));
    return { stripe, mostCost: this.#context.strategyConfig.maxHops - 1, needsParent: true, onlyIfFree };
  }

  /** Rates a quote. It returns nothing if the edge should not bid on it. */
  rate(position: TreePosition, { seller, quote }: ReceivedQuote, urgency: Urgency): RatedBid | undefined {
    const { record } = this.#context;
    const { stripe } = position;
    const cost = quote.costs[stripe] ?? 0;
    if (cost === 0 || seller.id === position.parent?.id) return undefined;
    const isFree = quote.freeSlots > 0;
    const isHome = this.#money.isHome(seller, stripe, cost);
    const isLocal = isNear(record, seller);
    if (this.#money.of(record, seller, stripe, cost) <= quote.price) return undefined;
    const bid = urgency === "none" ? this.#betterBid(position, seller, isHome) : this.openBid(position, urgency);
    if (!bid || cost > bid.mostCost || (bid.onlyIfFree && quote.price > 0)) return undefined;
    if (!isHome && !(bid.needsParent && (urgency !== "new" || isLocal))) return undefined;
    const free = isFree ? BONUS.free[this.#forwards(stripe) ? "toForwarder" : "toLeaf"] : 0;
    const bonus = (isLocal ? BONUS.near : 0) + (isHome ? BONUS.home : 0) + (urgency === "distrustful" ? -free : free);
    return { bid, profit: bonus - cost };
  }

  /** The bid at its grandparent of an edge that would forward more than its parent does. */
  climbingBid(position: TreePosition): SlotBid | undefined {
    const { parent, grandparent, stripe } = position;
    if (!parent || !grandparent) return undefined;
    const isRicher = this.#money.quota(this.#context.record, stripe) > this.#money.quota(parent, stripe);
    return isRicher ? this.#betterBid(position, grandparent, false) : undefined;
  }

  #forwards(stripe: number): boolean {
    return this.#money.quota(this.#context.record, stripe) > 0;
  }

  /** The bid of an edge that has a parent. The seller must be in its zone where the parent is not, or be closer. */
  #betterBid({ stripe, parent, path }: TreePosition, seller: PeerRecord, isHome: boolean): SlotBid | undefined {
    if (!parent) return undefined;
    const { record, strategyConfig } = this.#context;
    const forwards = this.#forwards(stripe);
    const deepest = Math.max(path.length, strategyConfig.maxHops - 1 - (forwards ? HOPS_BELOW : 0));
    const gain = Number(isNear(record, seller)) - Number(isNear(record, parent));
    if (gain < 0) return undefined;
    if (gain > 0) return { stripe, mostCost: deepest, needsParent: true, onlyIfFree: false };
    // A forwarder gives up hops to leave a lent slot, whose recall would disturb its whole subtree.
    const isBorrowed = !this.#money.isHome(parent, stripe, path.length);
    if (forwards)
      return {
        stripe,
        mostCost: isBorrowed && isHome ? deepest : path.length - 1,
        needsParent: false,
        onlyIfFree: false,
      };
    return { stripe, mostCost: path.length - 2, needsParent: false, onlyIfFree: true };
  }
}
