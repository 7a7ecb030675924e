import type { SlotBid } from "../../../proto/generated/halocast/v1/market.ts";
import { isNear, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { StrategyContext } from "../../contract/strategy.ts";
import { hasStore } from "../../../common/model/peer-config.ts";
import type { Branch } from "./branch.ts";
import type { Money } from "./money.ts";
import type { Heard } from "./quotes.ts";

/** What a parent is worth beside its cost, in hops. */
const BONUS = { near: 16, home: 3, free: { toForwarder: 1, toLeaf: 6 } };
/** An edge that forwards goes no deeper by choice than leaves this many hops for its descendants. */
const HOPS_BELOW = 2;
const WARY_MS = 20_000;

/** How badly an edge needs a parent. Once that is pressing, it takes even a lent slot. */
export type Need = "none" | "new" | "pressing" | "wary";

/** The terms on which an edge would take a parent, and how good that would be. */
export interface Prospect {
  readonly bid: SlotBid;
  readonly profit: number;
}

/** Sepidar's FindParent: whether a quoted slot is better than what an edge has. */
export class Needs {
  readonly #self: StrategyContext;
  readonly #money: Money;
  #waryUntilMs = -Infinity;

  constructor(self: StrategyContext, money: Money) {
    this.#self = self;
    this.#money = money;
  }

  isTooDeep({ parent, path }: Branch): boolean {
    return parent !== undefined && path.length >= this.#self.strategyConfig.maxHops;
  }

  /** A parent has taken its bid and sent too little. Free slots are then suspect, since a free rider has many. */
  cheated(nowMs: number): void {
    this.#waryUntilMs = nowMs + WARY_MS;
  }

  /** While slots are short, honest ones are taken, so the suspicion lasts as long as that does. */
  isWary(nowMs: number): boolean {
    if (nowMs < this.#waryUntilMs && this.#self.areSlotsShort) this.cheated(nowMs);
    return nowMs < this.#waryUntilMs;
  }

  needOf({ adriftSinceMs }: Branch, patienceMs: number, nowMs: number): Need {
    if (this.isWary(nowMs)) return "wary";
    return nowMs - (adriftSinceMs ?? nowMs) > patienceMs / 2 ? "pressing" : "new";
  }

  /**
   * What it would bid to any parent. To displace another only passes the trouble on, unless that lets it forward, or
   * there is no store and somebody must go without.
   */
  openBid({ stripe, given }: Branch, need: Need): SlotBid {
    const isMeek = given === "loan" || (!this.#forwards(stripe) && (hasStore(this.#self.config) || need === "new"));
    return { stripe, mostCost: this.#self.strategyConfig.maxHops - 1, isNeedy: true, isMeek };
  }

  prospect(branch: Branch, { seller, quote }: Heard, need: Need): Prospect | undefined {
    const { record } = this.#self;
    const { stripe } = branch;
    const cost = quote.costs[stripe] ?? 0;
    if (cost === 0 || seller.id === branch.parent?.id) return undefined;
    const isFree = quote.freeSlots > 0;
    const isHome = this.#money.isHome(seller, stripe, cost);
    const isLocal = isNear(record, seller);
    if (this.#money.of(record, seller, stripe, cost) <= quote.price) return undefined;
    const bid = need === "none" ? this.#betterBid(branch, seller, isHome) : this.openBid(branch, need);
    if (!bid || cost > bid.mostCost || (bid.isMeek && quote.price > 0)) return undefined;
    if (!isHome && !(bid.isNeedy && (need !== "new" || isLocal))) return undefined;
    const free = isFree ? BONUS.free[this.#forwards(stripe) ? "toForwarder" : "toLeaf"] : 0;
    const bonus = (isLocal ? BONUS.near : 0) + (isHome ? BONUS.home : 0) + (need === "wary" ? -free : free);
    return { bid, profit: bonus - cost };
  }

  /** An edge that would forward more than its parent bids for a place beside it. */
  climbingBid(branch: Branch): SlotBid | undefined {
    const { parent, grandparent, stripe } = branch;
    if (!parent || !grandparent) return undefined;
    const isRicher = this.#money.quota(this.#self.record, stripe) > this.#money.quota(parent, stripe);
    return isRicher ? this.#betterBid(branch, grandparent, false) : undefined;
  }

  #forwards(stripe: number): boolean {
    return this.#money.quota(this.#self.record, stripe) > 0;
  }

  #betterBid({ stripe, parent, path }: Branch, seller: PeerRecord, isHome: boolean): SlotBid | undefined {
    if (!parent) return undefined;
    const { record, strategyConfig: rules } = this.#self;
    const forwards = this.#forwards(stripe);
    const deepest = Math.max(path.length, rules.maxHops - 1 - (forwards ? HOPS_BELOW : 0));
    const gain = Number(isNear(record, seller)) - Number(isNear(record, parent));
    if (gain < 0) return undefined;
    if (gain > 0) return { stripe, mostCost: deepest, isNeedy: true, isMeek: false };
    // A lent slot is soon taken back, and a whole subtree would feel it.
    const isBorrowed = !this.#money.isHome(parent, stripe, path.length);
    if (forwards)
      return { stripe, mostCost: isBorrowed && isHome ? deepest : path.length - 1, isNeedy: false, isMeek: false };
    return { stripe, mostCost: path.length - 2, isNeedy: false, isMeek: true };
  }
}
