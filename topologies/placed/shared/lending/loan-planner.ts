import { MOST_LENDER_HOPS } from "../../../../common/model/demand.ts";
import { keyOf, type CloudFeed, type CloudFeeds } from "./cloud-feeds.ts";
import type { Lender, Loans } from "./loans.ts";

/** An edge that chooses its own parents asks the cloud while it looks for one, so such a feed must last this long first. */
const FALLBACK_WAIT_MS = 1500;
/** The idle lenders that are tried at a time. The next round goes on with others if these cannot help. */
const LENDERS_AT_A_TIME = 32;
/** The stripes that a lender is assumed to take, in the estimate of those that are wanted. */
const STRIPES_A_LENDER = 2;
/** Loans that grew a feed at a time are made anew no more often than this, and only once the feeds have grown so much. */
const REBUILD = { afterMs: 5000, growth: 1.25 };

/** Chooses the lenders for the feeds of each stripe that the cloud sends more than once. */
export class LoanPlanner {
  readonly #cloudFeeds: CloudFeeds;
  readonly #loans: Loans;
  /** By the key of the stripe: when its loans were last made anew, and the fewest feeds that it has had since. */
  readonly #rebuilt = new Map<string, { atMs: number; feeds: number }>();
  /** The lenders to try. It is dropped whenever a loan is made or ended. */
  #candidates: Lender[] | undefined;
  /** When loans were last ended for the sake of other stripes. */
  #movedAtMs = -Infinity;
  #firstIdle = 0;
  #wantedLenders = 0;
  #maxHops = Infinity;
  #nowMs = 0;

  constructor(cloudFeeds: CloudFeeds, loans: Loans) {
    this.#cloudFeeds = cloudFeeds;
    this.#loans = loans;
  }

  get wantedLenders(): number {
    return this.#wantedLenders;
  }

  plan(maxHops: number, nowMs: number): void {
    [this.#maxHops, this.#nowMs, this.#candidates] = [maxHops, nowMs, undefined];
    this.#relieveStore();
    let [unhelped, mayRebuild] = [0, true];
    for (const [key, feeds] of this.#cloudFeeds.byStripe) {
      const last = this.#rebuilt.get(key) ?? { atMs: nowMs, feeds: 0 };
      this.#rebuilt.set(key, { ...last, feeds: Math.min(last.feeds, feeds.size) });
      if (feeds.size < 2 || this.#lendStripe(key, feeds) < 2) continue;
      unhelped++;
      // Growth stacks small loans until they reach the limit on hops. Full ones would carry the same feeds in fewer.
      const isDue = nowMs - last.atMs >= REBUILD.afterMs && feeds.size >= REBUILD.growth * last.feeds;
      if (!mayRebuild || !isDue || !this.#hasIdleLender) continue;
      mayRebuild = false;
      this.#rebuilt.set(key, { atMs: nowMs, feeds: feeds.size });
      for (const feed of feeds.values()) this.#loans.recall(feed);
      this.#candidates = undefined;
      this.#lendStripe(key, feeds);
    }
    this.#wantedLenders = Math.ceil(unhelped / STRIPES_A_LENDER);
    this.#firstIdle = unhelped > 0 ? this.#firstIdle + LENDERS_AT_A_TIME : 0;
  }

  /**
   * Lends first what the store would send. An angel takes only a few stripes, so when no lender is left, loans that those
   * stripes no longer need are ended for the sake of the others.
   */
  #relieveStore(): void {
    const stripes = [...this.#cloudFeeds.byStripe].map(([key, feeds]) => {
      const podSlots = Math.max(1, [...feeds.values()].filter(({ route }) => route.parent).length);
      return { key, feeds, podSlots, lacking: this.#lendStripe(key, feeds, podSlots) - podSlots };
    });
    let lacking = stripes.reduce((sum, stripe) => sum + Math.max(0, stripe.lacking), 0);
    if (lacking === 0 || this.#nowMs - this.#movedAtMs < REBUILD.afterMs || this.#hasIdleLender) return;
    this.#movedAtMs = this.#nowMs;
    for (const stripe of stripes) {
      for (const loan of new Set([...stripe.feeds.values()].map((feed) => this.#loans.byFeed.get(feed)))) {
        const saved = loan?.feeds.size ?? Infinity;
        if (!loan || lacking <= 0 || stripe.lacking + saved > 0) continue;
        stripe.lacking += saved;
        lacking -= saved - 1;
        this.#loans.end(loan);
      }
    }
    this.#candidates = undefined;
    for (const { key, feeds, podSlots } of stripes) this.#lendStripe(key, feeds, podSlots);
  }

  get #hasIdleLender(): boolean {
    return this.#lenders.some(({ loans }) => loans.size === 0);
  }

  /**
   * Lends one stripe's feeds, and then the loans that this makes, until the cloud sends only the wanted number of copies.
   * Returns how many it still sends.
   */
  #lendStripe(key: string, feeds: ReadonlyMap<string, CloudFeed>, wanted = 1): number {
    const isDue = ({ route, sinceMs }: CloudFeed): boolean =>
      !route.isFallback || this.#nowMs - sinceMs >= FALLBACK_WAIT_MS;
    const due = [...feeds.values()].filter(isDue);
    const isLoan = ({ edge }: CloudFeed): number => Number(this.#loans.lenders.has(edge));
    for (let level = 0; ; level++) {
      const waiting = [...new Set(due.map((feed) => this.#loans.rootOf(feed)))].sort((a, b) => isLoan(a) - isLoan(b));
      if (waiting.length <= wanted || level === MOST_LENDER_HOPS || !this.#lendLevel(key, waiting, wanted))
        return waiting.length;
    }
  }

  /** Fills the loans that have room, and then makes new ones as large as possible. Returns whether any feed was lent. */
  #lendLevel(key: string, feeds: readonly CloudFeed[], wanted: number): boolean {
    const { route } = feeds[0] as CloudFeed;
    const rankOf = (lender: Lender): number =>
      lender.loans.has(key) ? feeds.length + 1 : Math.min(feeds.length, this.#loans.roomOf(lender, route));
    const ranked = this.#lenders.map((lender) => ({ lender, rank: rankOf(lender) })).sort((a, b) => b.rank - a.rank);
    let [waiting, newLoans] = [feeds, 0];
    for (const { lender } of ranked) {
      if (waiting.length + newLoans <= wanted) break;
      const loansBefore = lender.loans.size;
      waiting = this.#lendFrom(lender, waiting);
      newLoans += lender.loans.size - loansBefore;
    }
    if (waiting.length < feeds.length) this.#candidates = undefined;
    return waiting.length < feeds.length;
  }

  /** Gives a lender what it can take of one stripe's feeds, and returns the rest. A new loan needs two children. */
  #lendFrom(lender: Lender, waiting: readonly CloudFeed[]): readonly CloudFeed[] {
    const stripe = waiting[0]?.route;
    const room = stripe ? this.#loans.roomOf(lender, stripe) : 0;
    if (!stripe || room <= 0) return waiting;
    const isNew = !lender.loans.has(keyOf(stripe));
    if (isNew && !this.#loans.mayTake(lender, stripe)) return waiting;
    const taken: CloudFeed[] = [];
    for (const feed of waiting)
      if (this.#loans.maySend(lender, feed, this.#maxHops) && taken.push(feed) === room) break;
    if (isNew && taken.length < 2) return waiting;
    for (const feed of taken) this.#loans.lend(lender, feed, this.#nowMs);
    return waiting.filter((feed) => !this.#loans.byFeed.has(feed));
  }

  /** The lenders that are at work, so that few edges need be, and then some of the others, the strongest first. */
  get #lenders(): Lender[] {
    if (this.#candidates) return this.#candidates;
    const all = [...this.#loans.lenders.values()].filter(({ participant }) => participant.streams > 0);
    const idle = all
      .filter(({ loans }) => loans.size === 0)
      .sort((a, b) => b.participant.streams - a.participant.streams);
    if (this.#firstIdle >= idle.length) this.#firstIdle = 0;
    const tried = idle.slice(this.#firstIdle, this.#firstIdle + LENDERS_AT_A_TIME);
    return (this.#candidates = [...all.filter(({ loans }) => loans.size > 0), ...tried]);
  }
}
