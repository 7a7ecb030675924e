import type { Stripe } from "../../../../common/model/block.ts";
import { MOST_LENDER_HOPS, MOST_LENT } from "../../../../common/model/demand.ts";
import { canLink } from "../../../../common/model/reachability.ts";
import { slotsIn } from "../../../../common/model/slots.ts";
import type { Participant, Route } from "../../../contract/topology.ts";
import { keyOf, type CloudFeed, type CloudFeeds } from "./cloud-feeds.ts";

export interface Lender {
  participant: Participant;
  /** By the key of the stripe. */
  readonly loans: Map<string, Loan>;
  /** The peers that it failed, or that failed it, each with when the link may be tried again. */
  readonly avoided: Map<string, number>;
}

/**
 * One stripe that a lender takes, and the feeds that it sends of it. A loan is a cloud feed too, so another lender can
 * send it. Its route names the pod that sends it otherwise, or none for the store.
 */
export interface Loan extends CloudFeed {
  readonly lender: Lender;
  readonly feeds: Set<CloudFeed>;
  /** When the loan last had two children. With fewer it saves nothing. */
  usefulAtMs: number;
}

function isLoan(feed: CloudFeed): feed is Loan {
  return "lender" in feed;
}

/**
 * The record of which lender feeds whom.
 *
 * Invariant: a lender's children fit in its upload, and no loan is its own ancestor.
 * Invariant: a loan's pod is the parent that the topology gave to one of its children, so no pod has a child too many.
 */
export class Loans {
  readonly lenders = new Map<string, Lender>();
  readonly byFeed = new Map<CloudFeed, Loan>();
  /** The peers whose routes have changed. */
  readonly changed = new Set<string>();
  readonly #cloudFeeds: CloudFeeds;

  constructor(cloudFeeds: CloudFeeds) {
    this.#cloudFeeds = cloudFeeds;
  }

  get all(): Loan[] {
    return [...new Set(this.byFeed.values())];
  }

  /** The further children that a lender has the upload for on a stripe. It is negative if the upload has fallen. */
  roomOf({ participant, loans }: Lender, { stripes }: Pick<Stripe, "stripes">): number {
    const used = [...loans.values()].reduce((sum, loan) => sum + loan.feeds.size / loan.route.stripes, 0);
    return slotsIn(participant.streams * participant.offeredShare - used, stripes);
  }

  mayTake({ loans }: Lender, { stripes }: Stripe): boolean {
    return (
      loans.size === 0 ||
      [...loans.values()].reduce((sum, loan) => sum + 1 / loan.route.stripes, 1 / stripes) <= MOST_LENT
    );
  }

  canLink({ participant, avoided }: Lender, id: string): boolean {
    const other = this.#cloudFeeds.participants.get(id) ?? this.lenders.get(id)?.participant;
    return other !== undefined && canLink(participant, other) && !avoided.has(id);
  }

  /** Whether a lender could send a feed, with every edge below it within the hop limit. */
  maySend(lender: Lender, feed: CloudFeed, maxHops: number): boolean {
    let hops = 1;
    for (let loan = lender.loans.get(keyOf(feed.route)); loan; hops++) {
      if (loan === feed) return false;
      loan = this.byFeed.get(loan);
      if (!loan) break;
    }
    return this.canLink(lender, feed.edge) && this.#fitsBelow(hops, feed, maxHops);
  }

  /** Has a lender send a feed, and take its stripe if it does not yet. */
  lend(lender: Lender, feed: CloudFeed, nowMs: number): void {
    const { stripe, stripes } = feed.route;
    const route = { stripe, stripes, parent: undefined, urgent: false };
    const fresh = { edge: lender.participant.id, route, sinceMs: nowMs, usefulAtMs: nowMs };
    const loan = lender.loans.get(keyOf(route)) ?? { ...fresh, lender, feeds: new Set<CloudFeed>() };
    lender.loans.set(keyOf(route), loan);
    loan.feeds.add(feed);
    this.byFeed.set(feed, loan);
    this.changed.add(feed.edge).add(lender.participant.id);
    this.chooseParent(loan);
  }

  /** Gives a feed back to the cloud. */
  recall(feed: CloudFeed): void {
    const loan = this.byFeed.get(feed);
    if (!loan) return;
    this.byFeed.delete(feed);
    loan.feeds.delete(feed);
    this.changed.add(feed.edge).add(loan.edge);
    if (loan.feeds.size > 0) return this.chooseParent(loan);
    loan.lender.loans.delete(keyOf(loan.route));
    this.recall(loan);
  }

  end({ feeds }: Loan): void {
    for (const feed of [...feeds]) this.recall(feed);
  }

  /** Feeds a loan from the slot of one of its children. It prefers a pod, since the store is paid by the request. */
  chooseParent(loan: Loan): void {
    const isFit = (id: string | undefined): boolean => id !== undefined && this.canLink(loan.lender, id);
    const pods = [...loan.feeds].map(({ route }) => route.parent).filter(isFit);
    if (pods.includes(loan.route.parent) || pods[0] === loan.route.parent) return;
    loan.route = { ...loan.route, parent: pods[0] };
    this.changed.add(loan.edge);
    const above = this.byFeed.get(loan);
    if (above) this.chooseParent(above);
  }

  /** A peer's routes, as the loans change them. */
  routesOf(id: string): Route[] {
    const lent = (route: Route, feed: CloudFeed | undefined): Route => {
      const loan = feed && this.byFeed.get(feed);
      return loan ? { ...route, parent: loan.edge, reportRoute: undefined } : route;
    };
    const loans = this.lenders.get(id)?.loans.values();
    if (loans) return [...loans].map((loan) => lent(loan.route, loan));
    return this.#cloudFeeds.routesOf(id).map((route) => lent(route, this.#cloudFeeds.find(id, route)));
  }

  /** Whether a feed, and all that depends on it, can be sent by a lender that is this many hops from the cloud. */
  #fitsBelow(hops: number, feed: CloudFeed, maxHops: number): boolean {
    if (!isLoan(feed)) return !this.#cloudFeeds.isDeeperThan(feed.edge, feed.route, maxHops - hops - 1);
    return hops < MOST_LENDER_HOPS && [...feed.feeds].every((child) => this.#fitsBelow(hops + 1, child, maxHops));
  }
}
