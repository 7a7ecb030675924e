// View-upload decoupling (Wu, Liang, Liu and Ross, 2009), under any topology. Where the cloud would send a stripe to
// several edges, an idle edge takes it once and sends it to them, as an angel would (Sweha 4.3.2).
// cloud-feeds.ts finds those feeds, and loans.ts records who lends what.
import type { Shape } from "../../../../proto/generated/halocast/v1/report.ts";
import type { HopLimits, Participant, Route, Topology } from "../../../contract/topology.ts";
import { CloudFeeds, keyOf, type CloudFeed } from "./cloud-feeds.ts";
import { Loans, type Lender } from "./loans.ts";

/** An edge that chooses its own parents asks the cloud while it looks for one, so such a feed must last this long first. */
const FALLBACK_WAIT_MS = 1500;
/** A loan with one child is kept for this long, since another viewer may come. */
const USELESS_MS = 5000;
/** The idle lenders that one round tries. The next round goes on with others if these cannot help. */
const LENDERS_A_ROUND = 32;
/** The stripes that a lender is assumed to take, in the estimate of those that are wanted. */
const STRIPES_A_LENDER = 2;

/** Wraps a topology, which knows only the edges that watch, and moves its cloud feeds to the idle edges. */
export class Lending implements Topology {
  readonly #inner: Topology;
  readonly #cloudFeeds = new CloudFeeds();
  readonly #loans = new Loans(this.#cloudFeeds);
  #maxHops = Infinity;
  #nowMs = 0;
  #firstLender = 0;
  #wantedLenders = 0;

  constructor(inner: Topology) {
    this.#inner = inner;
  }

  get stripes(): number {
    return this.#inner.stripes;
  }

  get handsOver(): boolean {
    return this.#inner.handsOver;
  }

  /** An estimate of the further lenders that could save cloud traffic. */
  get wantedLenders(): number {
    return this.#wantedLenders;
  }

  restripe(stripes: number): boolean {
    return this.#inner.restripe?.(stripes) ?? false;
  }

  /** Adds an idle edge that may lend, or changes its upload. It must not be in the topology. */
  offer(participant: Participant): void {
    const lender: Lender = this.#loans.lenders.get(participant.id) ?? {
      participant,
      loans: new Map(),
      avoided: new Map(),
    };
    lender.participant = participant;
    this.#loans.lenders.set(participant.id, lender);
    for (const loan of [...lender.loans.values()].reverse())
      for (const feed of [...loan.feeds]) if (this.#loans.roomOf(lender, loan.route) < 0) this.#loans.recall(feed);
  }

  put(participant: Participant): void {
    this.#removeLender(participant.id);
    this.#cloudFeeds.participants.set(participant.id, participant);
    this.#inner.put(participant);
  }

  remove(id: string): void {
    if (this.#loans.lenders.has(id)) return this.#removeLender(id);
    this.#record(id, []);
    this.#cloudFeeds.participants.delete(id);
    this.#loans.changed.delete(id);
    this.#inner.remove(id);
  }

  /** Loans are not adopted. A reported link to a lender is one that the topology does not know, and so places anew. */
  adopt(routes: ReadonlyMap<string, readonly Route[]>): void {
    this.#inner.adopt?.(routes);
  }

  setFallbacks(id: string, stripes: readonly number[]): void {
    this.#inner.setFallbacks?.(id, stripes);
  }

  avoidLink(child: string, parent: string, untilMs: number): void {
    const [ofChild, ofParent] = [this.#loans.lenders.get(child), this.#loans.lenders.get(parent)];
    if (!ofChild && !ofParent) return this.#inner.avoidLink(child, parent, untilMs);
    ofChild?.avoided.set(parent, untilMs);
    for (const loan of ofChild?.loans.values() ?? []) this.#loans.chooseParent(loan);
    ofParent?.avoided.set(child, untilMs);
    for (const { feeds } of [...(ofParent?.loans.values() ?? [])])
      for (const feed of [...feeds]) if (feed.edge === child) this.#loans.recall(feed);
  }

  clearAvoidance(parent: string): void {
    this.#loans.lenders.get(parent)?.avoided.clear();
    this.#inner.clearAvoidance(parent);
  }

  rate(id: string, delayMs: number): void {
    this.#inner.rate(id, delayMs);
  }

  limitHops(limits: HopLimits): void {
    this.#maxHops = limits.inTrees;
    this.#inner.limitHops(limits);
  }

  improve(nowMs: number): void {
    this.#nowMs = nowMs;
    this.#inner.improve(nowMs);
    this.#takeInnerChanges();
    for (const loan of this.#loans.all) {
      for (const feed of [...loan.feeds])
        if (!this.#loans.maySend(loan.lender, feed, this.#maxHops)) this.#loans.recall(feed);
      if (loan.feeds.size > 1) loan.usefulAtMs = nowMs;
      else if (nowMs - loan.usefulAtMs >= USELESS_MS) this.#loans.end(loan);
    }
    this.#lend();
  }

  takeChanges(): Map<string, Route[]> {
    this.#takeInnerChanges();
    const changes = new Map([...this.#loans.changed].map((id) => [id, this.#loans.routesOf(id)]));
    this.#loans.changed.clear();
    return changes;
  }

  /** The topology's shape. What the loans save counts as upload that needs no slot, so that no pod is rented for it. */
  shape(): Shape {
    const shape = this.#inner.shape();
    let [saved, offStore] = [0, 0];
    for (const { feeds, route: own } of this.#loans.all) {
      const { parent, stripes } = own;
      const fromStore = [...feeds].filter(({ route }) => route.parent === undefined).length;
      saved += ((feeds.size - 1) * shape.stripes) / stripes;
      offStore += ((fromStore - (parent === undefined ? 1 : 0)) * shape.stripes) / stripes;
    }
    const unparented = Math.max(0, Math.round(shape.unparented - offStore));
    return { ...shape, subStriped: shape.subStriped + Math.floor(saved), unparented };
  }

  #takeInnerChanges(): void {
    for (const [id, routes] of this.#inner.takeChanges()) {
      this.#record(id, routes);
      this.#loans.changed.add(id);
    }
  }

  #record(id: string, routes: readonly Route[]): void {
    for (const feed of this.#cloudFeeds.record(id, routes, this.#nowMs)) this.#loans.recall(feed);
    for (const route of routes) {
      const feed = this.#cloudFeeds.find(id, route);
      const loan = feed && this.#loans.byFeed.get(feed);
      if (loan) this.#loans.chooseParent(loan);
    }
  }

  #removeLender(id: string): void {
    for (const loan of [...(this.#loans.lenders.get(id)?.loans.values() ?? [])]) this.#loans.end(loan);
    this.#loans.lenders.delete(id);
  }

  /** Moves cloud feeds to lenders, in each stripe that the cloud sends more than once. */
  #lend(): void {
    const { byFeed } = this.#loans;
    const isDue = ({ route, sinceMs }: CloudFeed): boolean =>
      !route.isFallback || this.#nowMs - sinceMs >= FALLBACK_WAIT_MS;
    const loans = this.#loans.all;
    let lenders: Lender[] | undefined;
    let unhelped = 0;
    for (const [key, feeds] of this.#cloudFeeds.byStripe) {
      if (feeds.size < 2) continue;
      const ofWatchers = [...feeds.values()].filter((feed) => !byFeed.has(feed) && isDue(feed));
      const ofLenders = loans.filter((loan) => !byFeed.has(loan) && keyOf(loan.route) === key);
      let waiting = [...ofWatchers.sort((a, b) => this.#costOf(b) - this.#costOf(a)), ...ofLenders];
      if (waiting.length < 2) continue;
      lenders ??= this.#lendersToTry();
      const havingFirst = lenders.toSorted((a, b) => Number(b.loans.has(key)) - Number(a.loans.has(key)));
      for (const lender of havingFirst) waiting = this.#lendFrom(lender, waiting);
      if (waiting.length > 1) unhelped++;
    }
    this.#wantedLenders = Math.ceil(unhelped / STRIPES_A_LENDER);
    this.#firstLender = unhelped > 0 ? this.#firstLender + LENDERS_A_ROUND : 0;
  }

  /** Gives a lender what it can take of one stripe's feeds, and returns the rest. A new loan needs two children. */
  #lendFrom(lender: Lender, waiting: CloudFeed[]): CloudFeed[] {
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
  #lendersToTry(): Lender[] {
    const all = [...this.#loans.lenders.values()].filter(({ participant }) => participant.streams > 0);
    for (const { avoided } of all) for (const [id, untilMs] of avoided) if (untilMs <= this.#nowMs) avoided.delete(id);
    const idle = all
      .filter(({ loans }) => loans.size === 0)
      .sort((a, b) => b.participant.streams - a.participant.streams);
    if (this.#firstLender >= idle.length) this.#firstLender = 0;
    const tried = idle.slice(this.#firstLender, this.#firstLender + LENDERS_A_ROUND);
    return [...all.filter(({ loans }) => loans.size > 0), ...tried];
  }

  /** Ranks feeds by what they cost: the store's most, then a rented pod's, and the source's least. */
  #costOf({ route: { parent } }: CloudFeed): number {
    if (parent === undefined) return 2;
    return this.#cloudFeeds.participants.get(parent)?.role === "source" ? 0 : 1;
  }
}
