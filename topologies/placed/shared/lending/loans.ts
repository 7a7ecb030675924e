import type { Stripe } from "../../../../common/model/block.ts";
import { MOST_LENT } from "../../../../common/model/demand.ts";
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

/** One stripe that a lender takes from the cloud, and the edges that it passes the stripe to. */
export interface Loan extends Stripe {
  readonly lender: Lender;
  readonly feeds: Set<CloudFeed>;
  /** The pod that sends the stripe, or nothing for the store. */
  parent: string | undefined;
  /** When the loan last had two children. With fewer it saves nothing. */
  usefulAtMs: number;
}

/**
 * The record of which lender feeds whom.
 *
 * Invariant: a lender's children fit in its upload.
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
    const used = [...loans.values()].reduce((sum, loan) => sum + loan.feeds.size / loan.stripes, 0);
    return slotsIn(participant.streams * participant.offeredShare - used, stripes);
  }

  mayTake({ loans }: Lender, { stripes }: Stripe): boolean {
    return (
      loans.size === 0 || [...loans.values()].reduce((sum, loan) => sum + 1 / loan.stripes, 1 / stripes) <= MOST_LENT
    );
  }

  canLink({ participant, avoided }: Lender, id: string): boolean {
    const other = this.#cloudFeeds.participants.get(id);
    return other !== undefined && canLink(participant, other) && !avoided.has(id);
  }

  /** Has a lender send a feed, and take its stripe if it does not yet. */
  lend(lender: Lender, feed: CloudFeed, nowMs: number): void {
    const { stripe, stripes } = feed.route;
    const fresh = { stripe, stripes, lender, feeds: new Set<CloudFeed>(), parent: undefined, usefulAtMs: nowMs };
    const loan = lender.loans.get(keyOf(fresh)) ?? fresh;
    lender.loans.set(keyOf(loan), loan);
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
    if (loan.feeds.size === 0) loan.lender.loans.delete(keyOf(loan));
    this.changed.add(feed.edge).add(loan.lender.participant.id);
    this.chooseParent(loan);
  }

  end({ feeds }: Loan): void {
    for (const feed of [...feeds]) this.recall(feed);
  }

  /** Feeds a loan from the slot of one of its children. It prefers a pod, since the store is paid by the request. */
  chooseParent(loan: Loan): void {
    const isFit = (id: string | undefined): boolean => id !== undefined && this.canLink(loan.lender, id);
    const pods = [...loan.feeds].map(({ route }) => route.parent).filter(isFit);
    if (pods.includes(loan.parent) || pods[0] === loan.parent) return;
    loan.parent = pods[0];
    this.changed.add(loan.lender.participant.id);
  }

  /** A peer's routes, as the loans change them. */
  routesOf(id: string): Route[] {
    const loans = this.lenders.get(id)?.loans.values();
    if (loans) return [...loans].map(({ stripe, stripes, parent }) => ({ stripe, stripes, parent, urgent: false }));
    return this.#cloudFeeds.routesOf(id).map((route) => {
      const feed = this.#cloudFeeds.find(id, route);
      const loan = feed && this.byFeed.get(feed);
      return loan ? { ...route, parent: loan.lender.participant.id, reportRoute: undefined } : route;
    });
  }
}
