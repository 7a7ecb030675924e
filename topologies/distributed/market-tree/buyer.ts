import type { Award, AncestorPath, Quote, SlotBid } from "../../../proto/generated/halocast/v1/market.ts";
import { setUpMsOf } from "../../../common/model/reachability.ts";
import { hasLocality, isNear, contactFor, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { StrategyContext } from "../../contract/strategy.ts";
import type { TreePosition } from "./tree-position.ts";
import type { Money } from "./money.ts";
import { BidPolicy, type RatedBid } from "./bid-policy.ts";
import { Quotes, type ReceivedQuote } from "./quotes.ts";
import type { Say } from "./seller.ts";

/** Beyond the time to open a link. */
const BID_MS = 1000;
/** How long an orphan looks for an edge before it asks for the cloud. */
const FALLBACK_DELAY = { shareOfLatency: 1 / 6, mostMs: 2500 };
/** Between enquiries: a needy edge begins at the least, and slows in proportion to how long it has had no luck. */
const SEEKING = { leastMs: 40, shareOfWait: 1 / 10, mostMs: 3000 };
/** One that has its parents looks for better ones, less often the longer it has found none. */
const SETTLED = { leastMs: 1000, shareOfWait: 1 / 3, mostMs: 15_000 };
/** A handover leaves the new subscription this long to open. */
const HANDOVER_MS = 300;
const MAX_REFERRALS = 6;
/** More than any limit on hops, so that an edge which is too deep can still be told so. */
const MAX_PATH = 64;

interface Search {
  bid: { to: PeerRecord; untilMs: number } | undefined;
  /** Edges that are likely to have room, the likeliest last. */
  referrals: PeerRecord[];
  /** The last grandparent that it has tried. */
  climbedTo?: string;
}

/** A child's side of the market: it finds a parent for each stripe, and then better ones. */
export class Buyer {
  readonly quotes: Quotes;
  readonly #context: StrategyContext;
  readonly #money: Money;
  readonly #policy: BidPolicy;
  readonly #positions: readonly TreePosition[];
  readonly #searches: readonly Search[];
  readonly #say: Say;
  #askedAtMs = -Infinity;
  #movedAtMs = -Infinity;

  constructor(context: StrategyContext, money: Money, positions: readonly TreePosition[], say: Say) {
    this.#context = context;
    this.#money = money;
    this.#policy = new BidPolicy(context, money);
    this.#positions = positions;
    this.#searches = positions.map(() => ({ bid: undefined, referrals: [] }));
    this.#say = say;
    this.quotes = new Quotes(context);
  }

  /** Those that seem to have upload to spare. Where free riders are about, it is mostly they that do. */
  idle(nowMs: number): PeerRecord[] {
    return this.#policy.distrustsFreeSlots(nowMs) ? [] : this.quotes.idle;
  }

  onQuote(seller: PeerRecord, quote: Quote, referrals: readonly PeerRecord[], nowMs: number): void {
    const search = this.#searches[quote.refused ?? -1];
    this.quotes.add(seller, quote, nowMs);
    if (!search) return this.quotes.refer(referrals);
    if (search.bid?.to.id !== seller.id) return;
    search.bid = undefined;
    this.#refer(search, referrals);
  }

  onAward(
    parent: PeerRecord,
    { ancestors, head }: Award,
    position: TreePosition,
    grandparent: PeerRecord | undefined,
  ): void {
    const { stripe } = position;
    const search = this.#searchOf(position);
    const wasBid = search.bid?.to.id === parent.id;
    if (wasBid) search.bid = undefined;
    // A slow parent answers both a bid and its repeat.
    else if (position.parent?.id === parent.id) return;
    if (!wasBid || !ancestors || !this.#isAcyclic(ancestors) || position.assignment === "root")
      return this.#say(parent, { $case: "release", value: { stripe, handover: 0 } });
    const handover = position.cost > 0 || position.assignment === "store" ? this.#handoverAfter(head) : undefined;
    if (position.parent?.id !== parent.id) this.#release(position, handover);
    position.adopt(parent, ancestors, grandparent);
    search.referrals = [];
    this.#context.setParent(stripe, parent, handover);
  }

  onAncestorPath(position: TreePosition, ancestors: AncestorPath, grandparent: PeerRecord | undefined): void {
    if (this.#isAcyclic(ancestors)) return position.setPath(ancestors, grandparent);
    this.#leave(position);
  }

  /** Its old parent still sends what it can spare, so the subscription stays open for now. */
  onEviction(position: TreePosition, winner: PeerRecord | undefined): void {
    position.orphan();
    this.#refer(this.#searchOf(position), winner && this.#money.quota(winner, position.stripe) > 0 ? [winner] : []);
  }

  onPeerLost(id: string): void {
    this.quotes.forget(id);
    for (const position of this.#positions) {
      const search = this.#searchOf(position);
      if (search.bid?.to.id === id) search.bid = undefined;
      if (position.parent?.id !== id) continue;
      this.#release(position, undefined);
      this.#context.setParent(position.stripe, undefined);
      this.#refer(search, position.grandparent ? [position.grandparent] : []);
    }
  }

  /** Returns when to call again. */
  advance(nowMs: number): number {
    const seeking: TreePosition[] = [];
    const fresh = this.quotes.takeFresh();
    this.quotes.sweep(nowMs);
    for (const position of this.#positions) {
      const needsParent = this.#review(position, nowMs);
      if (needsParent) seeking.push(position);
      if (needsParent) this.#bid(position, position.isFallbackFeed ? fresh : this.quotes.all, true, nowMs);
      else if (fresh.length > 0 && !this.#policy.distrustsFreeSlots(nowMs)) this.#bid(position, fresh, false, nowMs);
      else this.#climb(position, nowMs);
    }
    this.#context.requestFallback(
      this.#positions.flatMap(({ stripe, wantsFallback }) => (wantsFallback ? stripe : [])),
    );
    return this.#requestQuote(seeking, nowMs);
  }

  get #fallbackDelayMs(): number {
    return Math.min(FALLBACK_DELAY.mostMs, FALLBACK_DELAY.shareOfLatency * this.#context.config.latencyMs);
  }

  /** Returns whether it needs a parent. */
  #review(position: TreePosition, nowMs: number): boolean {
    if (position.assignment === "root" && position.parent) this.#leave(position);
    if (this.#context.isOverloaded) position.resetDeficit();
    if (position.isUnderServed && position.parent) {
      this.#policy.onUnderServed(nowMs);
      this.#context.avoid(position.parent.id, nowMs);
    }
    if (position.assignment === "root" || (position.isParentRooted && !this.#policy.isTooDeep(position))) {
      position.detachedSinceMs = undefined;
      return (position.wantsFallback = false);
    }
    const waitedMs = nowMs - (position.detachedSinceMs ??= nowMs);
    // Of all that are too deep, only the first need move, and the same goes for those below an orphan.
    const isFirstTooDeep = position.isParentRooted && position.path.length === this.#context.strategyConfig.maxHops;
    if (position.parent && !isFirstTooDeep) return waitedMs > 2 * this.#fallbackDelayMs;
    if (position.wantsFallback || (waitedMs < this.#fallbackDelayMs && (position.parent || !position.isFallbackFeed)))
      return true;
    this.#leave(position);
    return (position.wantsFallback = true);
  }

  #bid(position: TreePosition, quotes: Iterable<ReceivedQuote>, needsParent: boolean, nowMs: number): void {
    const search = this.#searchOf(position);
    if (search.bid && nowMs < search.bid.untilMs) return;
    search.bid = undefined;
    const urgency = needsParent ? this.#policy.urgencyOf(position, this.#fallbackDelayMs, nowMs) : "none";
    let best: (RatedBid & { received: ReceivedQuote }) | undefined;
    for (const received of quotes) {
      const rated = this.#policy.rate(position, received, urgency);
      if (rated && rated.profit > (best?.profit ?? -Infinity)) best = { ...rated, received };
    }
    if (best) return this.#sendBid(search, this.#assumeWon(best.received, position.stripe), best.bid, nowMs);
    const referral = needsParent ? search.referrals.pop() : undefined;
    if (referral && referral.id !== position.parent?.id && this.#context.sampler.isFit(referral))
      this.#sendBid(search, referral, this.#policy.openBid(position, urgency), nowMs);
  }

  #climb(position: TreePosition, nowMs: number): void {
    const search = this.#searchOf(position);
    const { grandparent } = position;
    if (search.bid || !grandparent || grandparent.id === search.climbedTo) return;
    search.climbedTo = grandparent.id;
    const bid = this.#context.sampler.isFit(grandparent) ? this.#policy.climbingBid(position) : undefined;
    if (bid) this.#sendBid(search, grandparent, bid, nowMs);
  }

  /** Marks a quote as it will be if the bid wins. */
  #assumeWon({ seller, quote }: ReceivedQuote, stripe: number): PeerRecord {
    quote.costs[stripe] = 0;
    if (quote.freeSlots <= 1) quote.costs.fill(0);
    quote.freeSlots = Math.max(0, quote.freeSlots - 1);
    return seller;
  }

  #sendBid(search: Search, to: PeerRecord, value: SlotBid, nowMs: number): void {
    search.bid = { to, untilMs: nowMs + BID_MS + setUpMsOf(contactFor(this.#context.record, to)) };
    this.#movedAtMs = nowMs;
    this.#say(to, { $case: "bid", value });
  }

  #requestQuote(seeking: readonly TreePosition[], nowMs: number): number {
    const { record, random } = this.#context;
    const { leastMs, shareOfWait, mostMs } = seeking.length > 0 ? SEEKING : SETTLED;
    const sinceMs = Math.max(
      seeking.length > 0 ? -Infinity : this.#movedAtMs,
      ...seeking.map(({ detachedSinceMs = nowMs }) => detachedSinceMs),
    );
    const pauseMs = Math.min(mostMs, Math.max(leastMs, shareOfWait * (nowMs - sinceMs)));
    if (nowMs < this.#askedAtMs + pauseMs) return this.#askedAtMs + pauseMs;
    const open = this.#positions.filter(({ assignment }) => assignment !== "root");
    const remote = hasLocality(record) ? open.filter(({ parent }) => !parent || !isNear(record, parent)) : [];
    if (open.length === 0) return Infinity;
    const own = open.filter(({ stripe }) => this.#money.quota(record, stripe) > 0);
    const sought = seeking.length > 0 ? seeking : remote.length > 0 ? remote : own;
    const suits = (other: PeerRecord): boolean => sought.some(({ stripe }) => this.#money.quota(other, stripe) > 0);
    const seller = this.quotes.nextToAsk(suits, remote.length > 0 && random() < 2 / 3, seeking.length > 0, nowMs);
    if (seller) this.#say(seller, { $case: "quoteRequest", value: { needsParent: seeking.length > 0 } });
    return (this.#askedAtMs = nowMs) + pauseMs;
  }

  #handoverAfter(head: number): number {
    const { blocks, config } = this.#context;
    const blocksPerMs = config.blocksPerSecond / 1000;
    const newest = Math.min(Math.max(head, blocks.highest), blocks.highest + blocksPerMs * this.#fallbackDelayMs);
    return Math.ceil(newest + 1 + blocksPerMs * HANDOVER_MS);
  }

  #leave(position: TreePosition): void {
    this.#release(position, undefined);
    position.clearPath();
    this.#context.setParent(position.stripe, undefined);
  }

  #release(position: TreePosition, handover = 0): void {
    if (position.parent) this.#say(position.parent, { $case: "release", value: { stripe: position.stripe, handover } });
    position.orphan();
  }

  #refer(search: Search, records: readonly PeerRecord[]): void {
    search.referrals = [...search.referrals, ...records].slice(-MAX_REFERRALS);
  }

  /** Two edges that bid at once can each become the other's child. */
  #isAcyclic({ path }: AncestorPath): boolean {
    return path.length > 0 && path.length <= MAX_PATH && !path.includes(this.#context.record.attributes.serial);
  }

  #searchOf({ stripe }: TreePosition): Search {
    return this.#searches[stripe] as Search;
  }
}
