import type { SlotBid } from "../../../proto/generated/halocast/v1/market.ts";
import { isNear, type Card } from "../organising/card.ts";
import type { Speaker } from "../organising/organiser.ts";
import type { Branch } from "./branch.ts";
import type { Money } from "./money.ts";
import type { Heard } from "./quotes.ts";

/** What a parent is worth beside its cost, in hops. */
const BONUS = { near: 16, home: 3, free: 0.5 };
/** An edge that forwards goes no deeper by choice than leaves this many hops for its descendants. */
const HOPS_BELOW = 2;

/** The terms on which an edge would take a parent, and how good that would be. */
export interface Prospect {
  readonly bid: SlotBid;
  readonly profit: number;
}

/** Sepidar's FindParent: whether a quoted slot is better than what an edge has. */
export class Needs {
  readonly #self: Speaker;
  readonly #money: Money;

  constructor(self: Speaker, money: Money) {
    this.#self = self;
    this.#money = money;
  }

  isTooDeep({ parent, path }: Branch): boolean {
    return parent !== undefined && path.length >= this.#self.rules.maxHops;
  }

  /** What it would bid to any parent. */
  openBid({ stripe }: Branch): SlotBid {
    return { stripe, mostCost: this.#self.rules.maxHops - 1, isNeedy: true, isMeek: false };
  }

  /** A needy edge takes any slot that it can pay for. It takes a lent one only if it `mayBorrow`. */
  prospect(branch: Branch, { seller, quote }: Heard, isNeedy: boolean, mayBorrow: boolean): Prospect | undefined {
    const { card } = this.#self;
    const { stripe } = branch;
    const cost = quote.costs[stripe] ?? 0;
    if (cost === 0 || seller.id === branch.parent?.id) return undefined;
    const isFree = quote.freeSlots > 0;
    const isHome = this.#money.isHome(seller, stripe, cost);
    const isLocal = isNear(card, seller);
    if (this.#money.of(card, seller, stripe, cost) <= quote.price) return undefined;
    const bid = isNeedy ? this.openBid(branch) : this.#betterBid(branch, seller, isHome);
    if (!bid || cost > bid.mostCost || (bid.isMeek && !isFree)) return undefined;
    if (!isHome && !(bid.isNeedy && (mayBorrow || isLocal))) return undefined;
    const bonus = (isLocal ? BONUS.near : 0) + (isHome ? BONUS.home : 0) + (isFree ? BONUS.free : 0);
    return { bid, profit: bonus - cost };
  }

  #betterBid({ stripe, parent, path }: Branch, seller: Card, isHome: boolean): SlotBid | undefined {
    if (!parent) return undefined;
    const { card, rules } = this.#self;
    const forwards = this.#money.quota(card, stripe) > 0;
    const deepest = Math.max(path.length, rules.maxHops - 1 - (forwards ? HOPS_BELOW : 0));
    const gain = Number(isNear(card, seller)) - Number(isNear(card, parent));
    if (gain < 0) return undefined;
    if (gain > 0) return { stripe, mostCost: deepest, isNeedy: true, isMeek: false };
    // A lent slot is soon taken back, and a whole subtree would feel it.
    const isBorrowed = !this.#money.isHome(parent, stripe, path.length);
    if (forwards)
      return { stripe, mostCost: isBorrowed && isHome ? deepest : path.length - 1, isNeedy: false, isMeek: false };
    return { stripe, mostCost: path.length - 2, isNeedy: false, isMeek: true };
  }
}
