// View-upload decoupling (Wu, Liang, Liu and Ross, 2009), under any topology. Where the cloud would send a stripe to
// several edges, an idle edge takes it once and sends it to them, as an angel would (Sweha 4.3.2).
// cloud-feeds.ts finds those feeds, loan-planner.ts chooses their lenders, loans.ts records who lends
// what, and freed-slots.ts passes on the pods' slots that this frees.
import type { Shape } from "../../../../proto/generated/halocast/v1/report.ts";
import type { HopLimits, LendingTopology, Participant, Route } from "../../../contract/topology.ts";
import { TopologyWrapper } from "../topology-wrapper.ts";
import { CloudFeeds, keyOf, type CloudFeed } from "./cloud-feeds.ts";
import { FreedSlots } from "./freed-slots.ts";
import { LoanPlanner } from "./loan-planner.ts";
import { Loans, type Lender } from "./loans.ts";

/** A loan with one child is kept for this long, since another viewer may come. */
const USELESS_MS = 5000;

/** Wraps a topology, which knows only the edges that watch, and moves its cloud feeds to the idle edges. */
export class Lending extends TopologyWrapper implements LendingTopology {
  readonly #cloudFeeds = new CloudFeeds();
  readonly #loans = new Loans(this.#cloudFeeds);
  readonly #freedSlots = new FreedSlots(this.#loans);
  readonly #planner = new LoanPlanner(this.#cloudFeeds, this.#loans);
  #maxHops = Infinity;
  #nowMs = 0;

  get wantedLenders(): number {
    return this.#planner.wantedLenders;
  }

  offer(participant: Participant): void {
    const lender: Lender = this.#loans.lenders.get(participant.id) ?? { participant, loans: new Map() };
    lender.participant = participant;
    this.#loans.lenders.set(participant.id, lender);
    for (const loan of [...lender.loans.values()].reverse())
      for (const feed of [...loan.feeds]) if (this.#loans.roomOf(lender, loan.route) < 0) this.#loans.recall(feed);
  }

  put(participant: Participant): void {
    this.#removeLender(participant.id);
    this.#cloudFeeds.participants.set(participant.id, participant);
    this.inner.put(participant);
  }

  remove(id: string): void {
    if (this.#loans.lenders.has(id)) return this.#removeLender(id);
    this.#record(id, []);
    this.#cloudFeeds.participants.delete(id);
    this.#loans.changed.delete(id);
    this.inner.remove(id);
  }

  /** Loans are not adopted. A reported link to a lender is one that the topology does not know, and so places anew. */
  adopt(routes: ReadonlyMap<string, readonly Route[]>): void {
    this.inner.adopt?.(routes);
  }

  setFallbacks(id: string, stripes: readonly number[]): void {
    this.inner.setFallbacks?.(id, stripes);
  }

  avoidLink(child: string, parent: string, untilMs: number): void {
    this.#loans.avoid(child, parent, untilMs);
    this.inner.avoidLink(child, parent, untilMs);
    for (const { feeds } of [...(this.#loans.lenders.get(parent)?.loans.values() ?? [])])
      for (const feed of [...feeds]) if (feed.edge === child) this.#loans.recall(feed);
    for (const key of this.#cloudFeeds.byStripe.keys()) this.#loans.changedStripes.add(key);
  }

  clearAvoidance(parent: string): void {
    this.#loans.endAvoidance((other) => other === parent);
    this.inner.clearAvoidance(parent);
  }

  rate(id: string, delayMs: number): void {
    this.inner.rate(id, delayMs);
  }

  override limitHops(limits: HopLimits): void {
    this.#maxHops = limits.inTrees;
    super.limitHops(limits);
  }

  improve(nowMs: number): void {
    this.#nowMs = nowMs;
    this.#loans.endAvoidance((_, untilMs) => untilMs <= nowMs);
    this.inner.improve(nowMs);
    this.#takeInnerChanges();
    for (const loan of this.#loans.all) {
      for (const feed of [...loan.feeds])
        if (!this.#loans.maySend(loan.lender, feed, this.#maxHops)) this.#loans.recall(feed);
      if (loan.feeds.size > 1) loan.usefulAtMs = nowMs;
      else if (nowMs - loan.usefulAtMs >= USELESS_MS) this.#loans.end(loan);
    }
    this.#planner.plan(this.#maxHops, nowMs);
  }

  takeChanges(): Map<string, Route[]> {
    this.#takeInnerChanges();
    for (const key of this.#loans.changedStripes)
      this.#freedSlots.share(key, [...(this.#cloudFeeds.byStripe.get(key)?.values() ?? [])]);
    this.#loans.changedStripes.clear();
    const changes = new Map([...this.#loans.changed].map((id) => [id, this.#routesOf(id)]));
    this.#loans.changed.clear();
    return changes;
  }

  /** The topology's shape. What the loans save counts as upload that needs no slot, so that no pod is rented for it. */
  shape(): Shape {
    const shape = this.inner.shape();
    let [saved, offStore] = [0, 0];
    for (const feeds of this.#cloudFeeds.byStripe.values()) {
      const all = [...feeds.values()];
      const roots = [...new Set(all.map((feed) => this.#loans.rootOf(feed)))];
      const weight = shape.stripes / (all[0]?.route.stripes ?? shape.stripes);
      const wereOnStore = all.filter(({ route }) => !route.parent).length;
      saved += weight * (all.length - roots.length);
      offStore += weight * (wereOnStore - roots.filter((root) => !this.#parentOf(root)).length);
    }
    const unparented = Math.max(0, Math.round(shape.unparented - offStore));
    return { ...shape, subStriped: shape.subStriped + Math.floor(saved), unparented };
  }

  #takeInnerChanges(): void {
    for (const [id, routes] of this.inner.takeChanges()) {
      this.#record(id, routes);
      this.#loans.changed.add(id);
    }
  }

  #record(id: string, routes: readonly Route[]): void {
    const keysOf = (some: readonly Route[]): string[] =>
      some.flatMap((route) => (this.#cloudFeeds.find(id, route) ? keyOf(route) : []));
    const before = keysOf(this.#cloudFeeds.routesOf(id));
    for (const feed of this.#cloudFeeds.record(id, routes, this.#nowMs)) this.#loans.recall(feed);
    for (const key of [...before, ...keysOf(routes)]) this.#loans.changedStripes.add(key);
  }

  /** A peer's routes, as the loans change them. */
  #routesOf(id: string): Route[] {
    const loans = this.#loans.lenders.get(id)?.loans.values();
    if (loans) return [...loans].map((loan) => ({ ...loan.route, parent: this.#parentOf(loan) }));
    return this.#cloudFeeds.routesOf(id).map((route) => {
      const feed = this.#cloudFeeds.find(id, route);
      const parent = feed ? this.#parentOf(feed) : route.parent;
      return parent === route.parent ? route : { ...route, parent, reportRoute: undefined };
    });
  }

  #parentOf(feed: CloudFeed): string | undefined {
    return this.#loans.byFeed.get(feed)?.edge ?? feed.route.parent ?? this.#freedSlots.podOf(keyOf(feed.route), feed);
  }

  #removeLender(id: string): void {
    for (const loan of [...(this.#loans.lenders.get(id)?.loans.values() ?? [])]) this.#loans.end(loan);
    this.#loans.lenders.delete(id);
  }
}
