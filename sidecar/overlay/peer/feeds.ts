import type { Subscription } from "../../../proto/generated/halocast/v1/block.ts";
import type { Complaint, Contact, Feed } from "../../../proto/generated/halocast/v1/session.ts";
import { backoffMs } from "../backoff.ts";
import { carries, type Stripe } from "../block.ts";
import type { LinkWatch } from "../detection/link-watch.ts";
import type { Emit } from "./actions.ts";

const RETRY = { firstMs: 100, longestMs: 2000 };
/** The registrar needs this long to probe the parent, so a second complaint would add nothing. */
const COMPLAINT_INTERVAL_MS = 1000;

export interface Link extends Stripe {
  readonly parent: Contact;
  readonly urgent: boolean;
  readonly turn: number;
  leader: string;
  router: string;
  /** The open subscription, and its measure; absent while waiting to retry. */
  feed: number | undefined;
  watch: LinkWatch | undefined;
  subscribedAtMs: number;
  highest: number;
  retryAtMs: number;
  failures: number;
  complainedAtMs: number;
}

export interface FeedsHost {
  readonly emit: Emit;
  watchFor(link: Link, nowMs: number): LinkWatch;
  subscriptionFor(link: Link): Subscription;
  complain(complaint: Pick<Complaint, "parent" | "overdueSequence">): void;
}

/**
 * Keeps a subscription open to each assigned parent. A new parent replays the missing blocks, so a switch
 * loses nothing and needs no overlap. Times are on the source's clock.
 */
export class Feeds {
  readonly #host: FeedsHost;
  #links = new Map<string, Link>();
  readonly #open = new Map<number, Link>();
  #nextFeed = 1;

  constructor(host: FeedsHost) {
    this.#host = host;
  }

  get parents(): Contact[] {
    return [...this.#links.values()].map((link) => link.parent);
  }

  get open(): Iterable<Link> {
    return this.#open.values();
  }

  assign(feeds: readonly Feed[]): void {
    const links = new Map<string, Link>();
    for (const { parent, ...route } of feeds) {
      if (!parent) continue;
      const key = `${route.stripe}/${route.stripes} ${route.urgent} ${route.turn} ${parent.id} ${parent.address}`;
      const link = this.#links.get(key) ?? newLink(parent, route);
      link.leader = route.leader;
      link.router = route.router;
      links.set(key, link);
    }
    for (const [key, link] of this.#links) if (!links.has(key)) this.#close(link);
    this.#links = links;
  }

  /** Notes a block or a beat, and returns its link unless that was closed meanwhile. */
  delivered(feed: number, sequence = -1): Link | undefined {
    const link = this.#open.get(feed);
    if (!link) return undefined;
    link.failures = 0;
    link.highest = Math.max(link.highest, sequence);
    return link;
  }

  broke(feed: number, nowMs: number): void {
    const link = this.#open.get(feed);
    if (!link) return;
    this.#close(link);
    link.retryAtMs = nowMs + backoffMs(RETRY, link.failures++);
    this.#complain(link, undefined, nowMs);
  }

  /** Complains of the parent that owes a block, unless it has gone on to later ones or has only just been asked. */
  overdue(sequence: number, dueSinceMs: number, nowMs: number): void {
    for (const link of this.#open.values()) {
      const stalled = carries(link, sequence) && link.highest < sequence && link.subscribedAtMs <= dueSinceMs;
      if (stalled) this.#complain(link, sequence, nowMs);
    }
  }

  /** Opens the subscriptions that are due, and returns when to call again. */
  advance(nowMs: number): number {
    if (this.#open.size === this.#links.size) return Infinity;
    let wakeAtMs = Infinity;
    for (const link of this.#links.values()) {
      if (link.feed !== undefined) continue;
      if (link.retryAtMs <= nowMs) this.#subscribe(link, nowMs);
      else wakeAtMs = Math.min(wakeAtMs, link.retryAtMs);
    }
    return wakeAtMs;
  }

  #subscribe(link: Link, nowMs: number): void {
    const feed = this.#nextFeed++;
    link.feed = feed;
    link.subscribedAtMs = nowMs;
    link.watch = this.#host.watchFor(link, nowMs);
    this.#open.set(feed, link);
    this.#host.emit({ type: "subscribe", feed, parent: link.parent, subscription: this.#host.subscriptionFor(link) });
  }

  #close(link: Link): void {
    if (link.feed === undefined) return;
    this.#open.delete(link.feed);
    this.#host.emit({ type: "unsubscribe", feed: link.feed });
    link.feed = link.watch = undefined;
  }

  #complain(link: Link, overdueSequence: number | undefined, nowMs: number): void {
    if (nowMs - link.complainedAtMs < COMPLAINT_INTERVAL_MS) return;
    link.complainedAtMs = nowMs;
    this.#host.complain({ parent: link.parent.id, overdueSequence });
  }
}

function newLink(parent: Contact, { stripes, stripe, urgent, turn, leader, router }: Omit<Feed, "parent">): Link {
  const never = -Infinity;
  return {
    stripes,
    stripe,
    urgent,
    turn,
    leader,
    router,
    parent,
    feed: undefined,
    watch: undefined,
    subscribedAtMs: never,
    highest: -1,
    retryAtMs: never,
    failures: 0,
    complainedAtMs: never,
  };
}
