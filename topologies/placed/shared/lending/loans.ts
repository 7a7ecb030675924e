import type { Stripe } from "../../../../common/model/block.ts";
import { MOST_LENDER_HOPS, MOST_LENT } from "../../../../common/model/demand.ts";
import { canLink } from "../../../../common/model/reachability.ts";
import { slotsIn } from "../../../../common/model/slots.ts";
import type { Participant } from "../../../contract/topology.ts";
import { keyOf, type CloudFeed, type CloudFeeds } from "./cloud-feeds.ts";

export interface Lender {
  participant: Participant;
  /** By the key of the stripe. */
  readonly loans: Map<string, Loan>;
}

/**
 * One stripe that a lender takes, and the feeds that it sends of it. A loan is a cloud feed too, so another lender can
 * send it. Its route has no parent, since no topology has given it one.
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
 */
export class Loans {
  readonly lenders = new Map<string, Lender>();
  readonly byFeed = new Map<CloudFeed, Loan>();
  /** The peers whose routes have changed. */
  readonly changed = new Set<string>();
  /** The keys of the stripes in which a feed has been lent or recalled. */
  readonly changedStripes = new Set<string>();
  readonly #cloudFeeds: CloudFeeds;
  /** By parent and then by child: when a link that has failed may be tried again. */
  readonly #avoided = new Map<string, Map<string, number>>();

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

  canLink(child: string, parent: string): boolean {
    const [one, other] = [this.#participantOf(child), this.#participantOf(parent)];
    return !!one && !!other && canLink(one, other) && !this.#avoided.get(parent)?.has(child);
  }

  avoid(child: string, parent: string, untilMs: number): void {
    this.#avoided.set(parent, (this.#avoided.get(parent) ?? new Map<string, number>()).set(child, untilMs));
  }

  endAvoidance(isOver: (parent: string, untilMs: number) => boolean): void {
    for (const [parent, children] of this.#avoided) {
      for (const [child, untilMs] of children) if (isOver(parent, untilMs)) children.delete(child);
      if (children.size === 0) this.#avoided.delete(parent);
    }
  }

  /** The feed by which the cloud sends this one's blocks: the feed itself, or the first loan on their way. */
  rootOf(feed: CloudFeed): CloudFeed {
    const loan = this.byFeed.get(feed);
    return loan ? this.rootOf(loan) : feed;
  }

  /** Whether a lender could send a feed, with every edge below it within the hop limit. */
  maySend(lender: Lender, feed: CloudFeed, maxHops: number): boolean {
    let hops = 1;
    for (let loan = lender.loans.get(keyOf(feed.route)); loan; hops++) {
      if (loan === feed) return false;
      loan = this.byFeed.get(loan);
      if (!loan) break;
    }
    return this.canLink(feed.edge, lender.participant.id) && this.#fitsBelow(hops, feed, maxHops);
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
    this.changedStripes.add(keyOf(route));
  }

  /** Gives a feed back to the cloud. */
  recall(feed: CloudFeed): void {
    const loan = this.byFeed.get(feed);
    if (!loan) return;
    this.byFeed.delete(feed);
    loan.feeds.delete(feed);
    this.changed.add(feed.edge).add(loan.edge);
    this.changedStripes.add(keyOf(loan.route));
    if (loan.feeds.size > 0) return;
    loan.lender.loans.delete(keyOf(loan.route));
    this.recall(loan);
  }

  end({ feeds }: Loan): void {
    for (const feed of [...feeds]) this.recall(feed);
  }

  #participantOf(id: string): Participant | undefined {
    return this.#cloudFeeds.participants.get(id) ?? this.lenders.get(id)?.participant;
  }

  /** Whether a feed, and all that depends on it, can be sent by a lender that is this many hops from the cloud. */
  #fitsBelow(hops: number, feed: CloudFeed, maxHops: number): boolean {
    if (!isLoan(feed)) return !this.#cloudFeeds.isDeeperThan(feed.edge, feed.route, maxHops - hops - 1);
    return hops < MOST_LENDER_HOPS && [...feed.feeds].every((child) => this.#fitsBelow(hops + 1, child, maxHops));
  }
}
