import type { Award, AncestorPath, Quote, SlotBid } from "../../../proto/generated/halocast/v1/market.ts";
import { setUpMsOf } from "../../../common/model/reachability.ts";
import { hasLocality, isNear, contactFor, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { StrategyContext } from "../../contract/strategy.ts";
import type { TreePosition } from "./tree-position.ts";
import type { Money } from "./money.ts";
import { BidPolicy, type RatedBid } from "./bid-policy.ts";
import { Quotes, type ReceivedQuote } from "./quotes.ts";
import { senderFor } from "../shared/messages.ts";

const send = senderFor("market");

/** How long a bid waits for its answer, beyond the time to open a link. */
const BID_TIMEOUT_MS = 1000;
/** How long an edge without a parent looks for one before it requests a fallback feed. */
const FALLBACK_DELAY = { shareOfLatency: 1 / 6, mostMs: 2500 };
/** The pause between quote requests while the edge needs a parent. It grows with the time spent looking. */
const SEEKING = { leastMs: 40, shareOfWait: 1 / 10, mostMs: 3000 };
/** The pause while the edge only looks for better parents. It grows with the time since its last bid. */
const SETTLED = { leastMs: 1000, shareOfWait: 1 / 3, mostMs: 15_000 };
/** A handover leaves the new subscription this long to open. */
const HANDOVER_MS = 300;
const MAX_REFERRALS = 6;
/** The longest ancestor path. It exceeds any hop limit, so that an edge which is too deep can still be told so. */
const MAX_PATH = 64;

/**
 * A child's side of the market: it finds a parent for each stripe, and then better ones.
 *
 * Invariant: each stripe has at most one parent and one pending bid. An award that is not taken up is released.
 */
export class Buyer {
  readonly #quotes: Quotes;
  readonly #context: StrategyContext;
  readonly #money: Money;
  readonly #policy: BidPolicy;
  readonly #positions: readonly TreePosition[];
  #askedAtMs = -Infinity;
  #movedAtMs = -Infinity;

  constructor(context: StrategyContext, money: Money, positions: readonly TreePosition[]) {
    this.#context = context;
    this.#money = money;
    this.#policy = new BidPolicy(context, money);
    this.#positions = positions;
    this.#quotes = new Quotes(context);
  }

  /** The edges that seem to have upload to spare. There are none while free slots are distrusted. */
  idleSellers(nowMs: number): PeerRecord[] {
    return this.#policy.renewDistrust(nowMs) ? [] : this.#quotes.idle;
  }

  /** Takes a quote, which is either the answer to a request or the refusal of a bid. */
  onQuote(seller: PeerRecord, quote: Quote, referrals: readonly PeerRecord[], nowMs: number): void {
    const position = this.#positions[quote.refused ?? -1];
    this.#quotes.add(seller, quote, nowMs);
    if (!position) return this.#quotes.refer(referrals);
    if (position.pendingBid?.to.id !== seller.id) return;
    position.pendingBid = undefined;
    this.#refer(position, referrals);
  }

  onAward(parent: PeerRecord, { ancestors, head }: Award, position: TreePosition, grandparent?: PeerRecord): void {
    const { stripe } = position;
    const wasBid = position.pendingBid?.to.id === parent.id;
    if (wasBid) position.pendingBid = undefined;
    // A slow parent answers both a bid and its repeat.
    else if (position.parent?.id === parent.id) return;
    if (!wasBid || !ancestors || !this.#isValidPath(ancestors) || position.assignment === "root")
      return send(this.#context, parent, { $case: "release", value: { stripe, handover: 0 } });
    const handover = position.cost > 0 || position.assignment === "store" ? this.#handoverAfter(head) : undefined;
    if (position.parent?.id !== parent.id) this.#release(position, handover);
    position.adopt(parent, ancestors, grandparent);
    position.referrals = [];
    this.#context.setParent(stripe, parent, handover);
  }

  onAncestorPath(position: TreePosition, ancestors: AncestorPath, grandparent: PeerRecord | undefined): void {
    if (this.#isValidPath(ancestors)) return position.setPath(ancestors, grandparent);
    this.#leave(position);
  }

  /** Takes an eviction. The old parent still sends what it can spare, so the subscription stays open for now. */
  onEviction(position: TreePosition, winner: PeerRecord | undefined): void {
    position.orphan();
    this.#refer(position, winner && this.#money.quota(winner, position.stripe) > 0 ? [winner] : []);
  }

  onPeerLost(id: string): void {
    this.#quotes.forget(id);
    for (const position of this.#positions) {
      if (position.pendingBid?.to.id === id) position.pendingBid = undefined;
      if (position.parent?.id !== id) continue;
      this.#release(position, undefined);
      this.#context.setParent(position.stripe, undefined);
      this.#refer(position, position.grandparent ? [position.grandparent] : []);
    }
  }

  /** Bids on each stripe that needs or could have a better parent, and returns when to call again. */
  advance(nowMs: number): number {
    const seeking: TreePosition[] = [];
    const fresh = this.#quotes.takeFresh();
    this.#quotes.sweep(nowMs);
    for (const position of this.#positions) {
      const needsParent = this.#review(position, nowMs);
      if (needsParent) seeking.push(position);
      if (needsParent) this.#bid(position, position.isFallbackFeed ? fresh : this.#quotes.all, true, nowMs);
      else if (fresh.length > 0 && !this.#policy.renewDistrust(nowMs)) this.#bid(position, fresh, false, nowMs);
      else this.#climb(position, nowMs);
    }
    const wanted = this.#positions.flatMap(({ stripe, wantsFallback }) => (wantsFallback ? stripe : []));
    this.#context.requestFallback(wanted);
    return this.#requestQuote(seeking, nowMs);
  }

  get #fallbackDelayMs(): number {
    return Math.min(FALLBACK_DELAY.mostMs, FALLBACK_DELAY.shareOfLatency * this.#context.config.latencyMs);
  }

  /** Leaves a bad parent, decides whether the stripe needs a fallback feed, and returns whether it needs a parent. */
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
    // Only the highest edge that is too deep has to move. Those below it, or below an orphan, wait for that.
    const isFirstTooDeep = position.isParentRooted && position.path.length === this.#context.strategyConfig.maxHops;
    if (position.parent && !isFirstTooDeep) return waitedMs > 2 * this.#fallbackDelayMs;
    if (position.wantsFallback || (waitedMs < this.#fallbackDelayMs && (position.parent || !position.isFallbackFeed)))
      return true;
    this.#leave(position);
    return (position.wantsFallback = true);
  }

  /** Bids on the most profitable quote. An edge that needs a parent and has no such quote tries a referral. */
  #bid(position: TreePosition, quotes: Iterable<ReceivedQuote>, needsParent: boolean, nowMs: number): void {
    if (position.pendingBid && nowMs < position.pendingBid.untilMs) return;
    position.pendingBid = undefined;
    const urgency = needsParent ? this.#policy.urgencyOf(position, this.#fallbackDelayMs, nowMs) : "none";
    let best: (RatedBid & { received: ReceivedQuote }) | undefined;
    for (const received of quotes) {
      const rated = this.#policy.rate(position, received, urgency);
      if (rated && rated.profit > (best?.profit ?? -Infinity)) best = { ...rated, received };
    }
    if (best) return this.#sendBid(position, this.#assumeWon(best.received, position.stripe), best.bid, nowMs);
    const referral = needsParent ? position.referrals.pop() : undefined;
    if (referral && referral.id !== position.parent?.id && this.#context.sampler.isFit(referral))
      this.#sendBid(position, referral, this.#policy.openBid(position, urgency), nowMs);
  }

  /** Bids once at each new grandparent, if this edge would forward more than its parent does. */
  #climb(position: TreePosition, nowMs: number): void {
    const { grandparent } = position;
    if (position.pendingBid || !grandparent || grandparent.id === position.climbedTo) return;
    position.climbedTo = grandparent.id;
    const bid = this.#context.sampler.isFit(grandparent) ? this.#policy.climbingBid(position) : undefined;
    if (bid) this.#sendBid(position, grandparent, bid, nowMs);
  }

  /** Updates a quote as if the bid had won, so that other stripes do not bid for the same slot. */
  #assumeWon({ seller, quote }: ReceivedQuote, stripe: number): PeerRecord {
    quote.costs[stripe] = 0;
    if (quote.freeSlots <= 1) quote.costs.fill(0);
    quote.freeSlots = Math.max(0, quote.freeSlots - 1);
    return seller;
  }

  #sendBid(position: TreePosition, to: PeerRecord, value: SlotBid, nowMs: number): void {
    position.pendingBid = { to, untilMs: nowMs + BID_TIMEOUT_MS + setUpMsOf(contactFor(this.#context.record, to)) };
    this.#movedAtMs = nowMs;
    send(this.#context, to, { $case: "bid", value });
  }

  /** Asks one edge for a quote if that is due, and returns when the next request is. */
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
    const seller = this.#quotes.nextToAsk(suits, remote.length > 0 && random() < 2 / 3, seeking.length > 0, nowMs);
    if (seller) send(this.#context, seller, { $case: "quoteRequest", value: { needsParent: seeking.length > 0 } });
    return (this.#askedAtMs = nowMs) + pauseMs;
  }

  /** The first block that a new parent is to send. Its claim of its newest block is believed only so far. */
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
    if (position.parent)
      send(this.#context, position.parent, { $case: "release", value: { stripe: position.stripe, handover } });
    position.orphan();
  }

  #refer(position: TreePosition, records: readonly PeerRecord[]): void {
    position.referrals = [...position.referrals, ...records].slice(-MAX_REFERRALS);
  }

  /** Rejects a path that includes this edge. Two edges that bid at once can each become the other's child. */
  #isValidPath({ path }: AncestorPath): boolean {
    return path.length > 0 && path.length <= MAX_PATH && !path.includes(this.#context.record.attributes.serial);
  }
}
