import type { Award, Lineage, Quote, SlotBid } from "../../../proto/generated/halocast/v1/market.ts";
import { setUpMsOf } from "../../../common/model/reachability.ts";
import { hasLocality, isNear, contactFor, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { StrategyContext } from "../../contract/strategy.ts";
import type { Branch } from "./branch.ts";
import type { Money } from "./money.ts";
import { Needs, type Prospect } from "./needs.ts";
import { Quotes, type Heard } from "./quotes.ts";
import type { Say } from "./seller.ts";

/** Beyond the time to open a link. */
const BID_MS = 1000;
/** How long an orphan looks for an edge before it asks for the cloud. */
const PATIENCE = { shareOfLatency: 1 / 6, mostMs: 2500 };
/** Between enquiries: a needy edge begins at the least, and slows in proportion to how long it has had no luck. */
const ASKING = { leastMs: 40, shareOfWait: 1 / 10, mostMs: 3000 };
/** One that has its parents looks for better ones, less often the longer it has found none. */
const BROWSING = { leastMs: 1000, shareOfWait: 1 / 3, mostMs: 15_000 };
/** A handover leaves the new subscription this long to open. */
const HANDOVER_MS = 300;
const MAX_LEADS = 6;
/** More than any limit on hops, so that an edge which is too deep can still be told so. */
const MAX_PATH = 64;

interface Search {
  bid: { to: PeerRecord; untilMs: number } | undefined;
  /** Edges that are likely to have room, the likeliest last. */
  leads: PeerRecord[];
  /** The last grandparent that it has tried. */
  climbedTo?: string;
}

/** A child's side of the market: it finds a parent for each stripe, and then better ones. */
export class Buyer {
  readonly quotes: Quotes;
  readonly #member: StrategyContext;
  readonly #money: Money;
  readonly #needs: Needs;
  readonly #branches: readonly Branch[];
  readonly #searches: readonly Search[];
  readonly #say: Say;
  #askedAtMs = -Infinity;
  #movedAtMs = -Infinity;

  constructor(member: StrategyContext, money: Money, branches: readonly Branch[], say: Say) {
    this.#member = member;
    this.#money = money;
    this.#needs = new Needs(member, money);
    this.#branches = branches;
    this.#searches = branches.map(() => ({ bid: undefined, leads: [] }));
    this.#say = say;
    this.quotes = new Quotes(member);
  }

  /** Those that seem to have upload to spare. Where free riders are about, it is mostly they that do. */
  idle(nowMs: number): PeerRecord[] {
    return this.#needs.isWary(nowMs) ? [] : this.quotes.idle;
  }

  quoted(seller: PeerRecord, quote: Quote, referrals: readonly PeerRecord[], nowMs: number): void {
    const search = this.#searches[quote.refused ?? -1];
    this.quotes.add(seller, quote, nowMs);
    if (!search) return this.quotes.tip(referrals);
    if (search.bid?.to.id !== seller.id) return;
    search.bid = undefined;
    this.#lead(search, referrals);
  }

  awarded(parent: PeerRecord, { lineage, head }: Award, branch: Branch, grandparent: PeerRecord | undefined): void {
    const { stripe } = branch;
    const search = this.#searchOf(branch);
    const wasBid = search.bid?.to.id === parent.id;
    if (wasBid) search.bid = undefined;
    // A slow parent answers both a bid and its repeat.
    else if (branch.parent?.id === parent.id) return;
    if (!wasBid || !lineage || !this.#isSound(lineage) || branch.given === "root")
      return this.#say(parent, { $case: "parting", value: { stripe, handover: 0 } });
    const handover = branch.cost > 0 || branch.given === "store" ? this.#handoverAfter(head) : undefined;
    if (branch.parent?.id !== parent.id) this.#part(branch, handover);
    branch.adopt(parent, lineage, grandparent);
    search.leads = [];
    this.#member.setParent(stripe, parent, handover);
  }

  descended(branch: Branch, lineage: Lineage, grandparent: PeerRecord | undefined): void {
    if (this.#isSound(lineage)) return branch.descend(lineage, grandparent);
    this.#leave(branch);
  }

  /** Its old parent still sends what it can spare, so the subscription stays open for now. */
  evicted(branch: Branch, winner: PeerRecord | undefined): void {
    branch.orphan();
    this.#lead(this.#searchOf(branch), winner && this.#money.quota(winner, branch.stripe) > 0 ? [winner] : []);
  }

  lost(id: string): void {
    this.quotes.forget(id);
    for (const branch of this.#branches) {
      const search = this.#searchOf(branch);
      if (search.bid?.to.id === id) search.bid = undefined;
      if (branch.parent?.id !== id) continue;
      this.#part(branch, undefined);
      this.#member.setParent(branch.stripe, undefined);
      this.#lead(search, branch.grandparent ? [branch.grandparent] : []);
    }
  }

  /** Returns when to call again. */
  advance(nowMs: number): number {
    const needy: Branch[] = [];
    const fresh = this.quotes.takeFresh();
    this.quotes.sweep(nowMs);
    for (const branch of this.#branches) {
      const isNeedy = this.#review(branch, nowMs);
      if (isNeedy) needy.push(branch);
      if (isNeedy) this.#bid(branch, branch.isFallbackFeed ? fresh : this.quotes.all, true, nowMs);
      else if (fresh.length > 0 && !this.#needs.isWary(nowMs)) this.#bid(branch, fresh, false, nowMs);
      else this.#climb(branch, nowMs);
    }
    this.#member.requestFallback(this.#branches.flatMap(({ stripe, isWanting }) => (isWanting ? stripe : [])));
    return this.#enquire(needy, nowMs);
  }

  get #patienceMs(): number {
    return Math.min(PATIENCE.mostMs, PATIENCE.shareOfLatency * this.#member.config.latencyMs);
  }

  /** Returns whether it needs a parent. */
  #review(branch: Branch, nowMs: number): boolean {
    if (branch.given === "root" && branch.parent) this.#leave(branch);
    if (this.#member.isOverloaded) branch.forgive();
    if (branch.isCheated && branch.parent) {
      this.#needs.cheated(nowMs);
      this.#member.avoid(branch.parent.id, nowMs);
    }
    if (branch.given === "root" || (branch.isParentRooted && !this.#needs.isTooDeep(branch))) {
      branch.adriftSinceMs = undefined;
      return (branch.isWanting = false);
    }
    const waitedMs = nowMs - (branch.adriftSinceMs ??= nowMs);
    // Of all that are too deep, only the first need move, and the same goes for those below an orphan.
    const isFirstTooDeep = branch.isParentRooted && branch.path.length === this.#member.strategyConfig.maxHops;
    if (branch.parent && !isFirstTooDeep) return waitedMs > 2 * this.#patienceMs;
    if (branch.isWanting || (waitedMs < this.#patienceMs && (branch.parent || !branch.isFallbackFeed))) return true;
    this.#leave(branch);
    return (branch.isWanting = true);
  }

  #bid(branch: Branch, quotes: Iterable<Heard>, isNeedy: boolean, nowMs: number): void {
    const search = this.#searchOf(branch);
    if (search.bid && nowMs < search.bid.untilMs) return;
    search.bid = undefined;
    const need = isNeedy ? this.#needs.needOf(branch, this.#patienceMs, nowMs) : "none";
    let best: (Prospect & { heard: Heard }) | undefined;
    for (const heard of quotes) {
      const prospect = this.#needs.prospect(branch, heard, need);
      if (prospect && prospect.profit > (best?.profit ?? -Infinity)) best = { ...prospect, heard };
    }
    if (best) return this.#offer(search, this.#spend(best.heard, branch.stripe), best.bid, nowMs);
    const lead = isNeedy ? search.leads.pop() : undefined;
    if (lead && lead.id !== branch.parent?.id && this.#member.sampler.isFit(lead))
      this.#offer(search, lead, this.#needs.openBid(branch, need), nowMs);
  }

  #climb(branch: Branch, nowMs: number): void {
    const search = this.#searchOf(branch);
    const { grandparent } = branch;
    if (search.bid || !grandparent || grandparent.id === search.climbedTo) return;
    search.climbedTo = grandparent.id;
    const bid = this.#member.sampler.isFit(grandparent) ? this.#needs.climbingBid(branch) : undefined;
    if (bid) this.#offer(search, grandparent, bid, nowMs);
  }

  /** Marks a quote as it will be if the bid wins. */
  #spend({ seller, quote }: Heard, stripe: number): PeerRecord {
    quote.costs[stripe] = 0;
    if (quote.freeSlots <= 1) quote.costs.fill(0);
    quote.freeSlots = Math.max(0, quote.freeSlots - 1);
    return seller;
  }

  #offer(search: Search, to: PeerRecord, value: SlotBid, nowMs: number): void {
    search.bid = { to, untilMs: nowMs + BID_MS + setUpMsOf(contactFor(this.#member.record, to)) };
    this.#movedAtMs = nowMs;
    this.#say(to, { $case: "bid", value });
  }

  #enquire(needy: readonly Branch[], nowMs: number): number {
    const { record, random } = this.#member;
    const { leastMs, shareOfWait, mostMs } = needy.length > 0 ? ASKING : BROWSING;
    const sinceMs = Math.max(
      needy.length > 0 ? -Infinity : this.#movedAtMs,
      ...needy.map(({ adriftSinceMs = nowMs }) => adriftSinceMs),
    );
    const pauseMs = Math.min(mostMs, Math.max(leastMs, shareOfWait * (nowMs - sinceMs)));
    if (nowMs < this.#askedAtMs + pauseMs) return this.#askedAtMs + pauseMs;
    const open = this.#branches.filter(({ given }) => given !== "root");
    const remote = hasLocality(record) ? open.filter(({ parent }) => !parent || !isNear(record, parent)) : [];
    if (open.length === 0) return Infinity;
    const own = open.filter(({ stripe }) => this.#money.quota(record, stripe) > 0);
    const sought = needy.length > 0 ? needy : remote.length > 0 ? remote : own;
    const suits = (other: PeerRecord): boolean => sought.some(({ stripe }) => this.#money.quota(other, stripe) > 0);
    const partner = this.quotes.nextToAsk(suits, remote.length > 0 && random() < 2 / 3, needy.length > 0, nowMs);
    if (partner) this.#say(partner, { $case: "enquiry", value: { isNeedy: needy.length > 0 } });
    return (this.#askedAtMs = nowMs) + pauseMs;
  }

  #handoverAfter(head: number): number {
    const { blocks, config } = this.#member;
    const blocksPerMs = config.blocksPerSecond / 1000;
    const newest = Math.min(Math.max(head, blocks.highest), blocks.highest + blocksPerMs * this.#patienceMs);
    return Math.ceil(newest + 1 + blocksPerMs * HANDOVER_MS);
  }

  #leave(branch: Branch): void {
    this.#part(branch, undefined);
    branch.uproot();
    this.#member.setParent(branch.stripe, undefined);
  }

  #part(branch: Branch, handover = 0): void {
    if (branch.parent) this.#say(branch.parent, { $case: "parting", value: { stripe: branch.stripe, handover } });
    branch.orphan();
  }

  #lead(search: Search, records: readonly PeerRecord[]): void {
    search.leads = [...search.leads, ...records].slice(-MAX_LEADS);
  }

  /** Two edges that bid at once can each become the other's child. */
  #isSound({ path }: Lineage): boolean {
    return path.length > 0 && path.length <= MAX_PATH && !path.includes(this.#member.record.attributes.serial);
  }

  #searchOf({ stripe }: Branch): Search {
    return this.#searches[stripe] as Search;
  }
}
