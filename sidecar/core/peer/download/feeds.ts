import type { Subscription } from "../../../../proto/generated/halocast/v1/block.ts";
import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import {
  MisconductReport_Kind,
  type Assignment,
  type StallReport,
  type Feed,
  type MisconductReport,
} from "../../../../proto/generated/halocast/v1/session.ts";
import { backoffMs, jittered } from "../../../../common/base/backoff.ts";
import { carries, firstOn, type Stripe } from "../../../../common/model/block.ts";
import type { LinkMonitor } from "../link-health/link-monitor.ts";
import type { Random } from "../../../../common/base/random.ts";
import type { Emit } from "../shared/actions.ts";
import { MissRatio } from "../link-health/miss-ratio.ts";

const RETRY = { firstMs: 100, longestMs: 2000 };
/** The registrar needs this long to probe the parent, so a second complaint would add nothing. */
const COMPLAINT_INTERVAL_MS = 1000;

export interface Link extends Stripe {
  parent: Contact;
  readonly urgent: boolean;
  readonly turn: number;
  leader: string;
  router: string;
  /** The blocks that it is for. Those before and after are, or were, other links'. */
  from: number;
  until: number;
  /** The open subscription, and its measure; absent while waiting to retry. */
  feed: number | undefined;
  watch: LinkMonitor | undefined;
  missRatio: MissRatio | undefined;
  subscribedAtMs: number;
  /** When the subscription first brought a block or a beat. */
  heardAtMs: number;
  highest: number;
  retryAtMs: number;
  failures: number;
  complainedAtMs: number;
}

export interface FeedsHost {
  readonly emit: Emit;
  readonly random: Random;
  /** How much longer than a bare connection it takes to reach this parent. */
  setUpMs(parent: Contact): number;
  watchFor(link: Link, fromMs: number): LinkMonitor;
  subscriptionFor(link: Link): Subscription;
  complain(stallReport: Pick<StallReport, "parent" | "overdueSequence" | "unproven" | "linkSound">): void;
  grieve(misconductReport: MisconductReport): void;
  /** A parent that the edge chose is not complained of, but left if its feed breaks. */
  isChosen(parent: string): boolean;
  lose(parent: string, nowMs: number): void;
}

/**
 * Keeps a subscription open to each assigned parent. At a handover the old parent sends the blocks before one number
 * and the new parent the rest. Without one, the new parent replays what is missing. Times are on the source's clock.
 */
export class Feeds {
  readonly #host: FeedsHost;
  #links = new Map<string, Link>();
  /** Links that have handed over and still owe blocks, each with the time at which to give up on those. */
  readonly #retiring = new Map<Link, number>();
  readonly #open = new Map<number, Link>();
  #nextFeed = 1;

  constructor(host: FeedsHost) {
    this.#host = host;
  }

  get parents(): Contact[] {
    return [...this.#links.values()].map((link) => link.parent);
  }

  /** Whether some parent is to push this block. */
  covers(sequence: number): boolean {
    return [...this.#links.values()].some((link) => carries(link, sequence));
  }

  get open(): Iterable<Link> {
    return this.#open.values();
  }

  assign({ feeds, handover }: Pick<Assignment, "feeds" | "handover">, giveUpAtMs: number): void {
    const replaced = this.#links;
    const added: Link[] = [];
    this.#links = new Map();
    for (const { parent, ...route } of feeds) {
      if (!parent) continue;
      // The registrar retires its feed even if the edge has chosen the same parent, so that takes a new subscription.
      const chooser = parent.attributes ? "self" : "registrar";
      const key = `${route.stripe}/${route.stripes} ${route.urgent} ${route.turn} ${parent.id} ${parent.key} ${parent.address} ${chooser}`;
      const link = replaced.get(key) ?? newLink(parent, route);
      if (!replaced.delete(key)) added.push(link);
      link.parent = parent;
      link.leader = route.leader;
      link.router = route.router;
      this.#links.set(key, link);
    }
    const old = [...replaced.values()];
    if (handover === undefined || old.length === 0 || old.some(({ failures }) => failures > 0))
      return old.forEach((link) => this.#close(link));
    for (const link of added) link.from = handover;
    for (const link of old) {
      link.until = handover;
      if (isDone(link)) this.#close(link);
      else this.#retiring.set(link, giveUpAtMs);
    }
  }

  /** Sequences mean something else in a new epoch. */
  clear(): void {
    for (const link of [...this.#links.values(), ...this.#retiring.keys()]) this.#close(link);
    this.#links.clear();
  }

  /** Notes a block or a beat, and returns its link unless that was closed meanwhile. */
  delivered(feed: number, nowMs: number, sequence = -1): Link | undefined {
    const link = this.#open.get(feed);
    if (!link) return undefined;
    link.failures = 0;
    link.heardAtMs = Math.min(link.heardAtMs, nowMs);
    if (sequence > link.highest) link.missRatio?.paid();
    link.highest = Math.max(link.highest, sequence);
    return link;
  }

  /** With an offence, it is this peer that ends the feed. */
  broke(feed: number, offence: MisconductReport_Kind | undefined, nowMs: number): void {
    const link = this.#open.get(feed);
    if (!link) return;
    this.#close(link);
    const waitMs =
      offence === undefined ? jittered(backoffMs(RETRY, link.failures), this.#host.random) : RETRY.longestMs;
    link.retryAtMs = nowMs + waitMs;
    link.failures++;
    const { id, role } = link.parent;
    if (offence !== undefined && role === "edge") this.#host.grieve({ parent: id, kind: offence, sequence: 0 });
    else if (!this.#host.isChosen(id)) this.#complain(link, undefined, nowMs);
    else if (link.until === Infinity) this.#host.lose(id, nowMs);
  }

  /** Ends a subscription with no complaint and no backoff, so that the next `advance` makes a new one. */
  reopen(feed: number): void {
    const link = this.#open.get(feed);
    if (link) this.#close(link);
  }

  /**
   * Ends a subscription whose blocks this peer is too slow to read, which drops those that have piled up. It is made again
   * after a pause, so that no more pile up while the peer works off what it has.
   */
  shed(feed: number, nowMs: number): void {
    const link = this.#open.get(feed);
    if (!link) return;
    this.#close(link);
    link.retryAtMs = nowMs + jittered(RETRY.firstMs, this.#host.random);
  }

  /** Whether a feed was never asked for this block. */
  isUnasked(feed: number, sequence: number): boolean {
    const link = this.#open.get(feed);
    return link !== undefined && (!carries(link, sequence) || sequence < link.from);
  }

  /**
   * Complains of the parent that owes a block, unless it has gone on to later ones or has only just been asked; and
   * brings a grievance if it owes many, on a link that is well.
   */
  overdue(sequence: number, dueSinceMs: number, nowMs: number): void {
    for (const link of this.#open.values()) {
      const isOwed = carries(link, sequence) && sequence >= link.from && sequence < link.until;
      // What came out while the link was being made is sent only as far as there is upload to spare.
      const openAtMs = Math.min(link.heardAtMs, link.subscribedAtMs + this.#host.setUpMs(link.parent));
      if (!isOwed || openAtMs > dueSinceMs) continue;
      if (link.highest < sequence) this.#complain(link, sequence, nowMs);
      const withheld = (link.missRatio ??= new MissRatio()).missed(sequence, link.highest, nowMs);
      if (withheld !== undefined && (link.parent.role !== "edge" || link.watch?.isSound(nowMs)))
        this.#host.grieve({ parent: link.parent.id, kind: MisconductReport_Kind.WITHHELD, sequence: withheld });
    }
  }

  /** Opens and closes the subscriptions that are due, and returns when to call again. */
  advance(nowMs: number): number {
    let wakeAtMs = Infinity;
    if (this.#retiring.size === 0 && this.#open.size === this.#links.size) return wakeAtMs;
    for (const [link, giveUpAtMs] of this.#retiring) {
      if (isDone(link) || nowMs >= giveUpAtMs) this.#close(link);
      else wakeAtMs = Math.min(wakeAtMs, giveUpAtMs);
    }
    for (const link of [...this.#retiring.keys(), ...this.#links.values()]) {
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
    link.heardAtMs = Infinity;
    link.watch = this.#host.watchFor(link, nowMs + this.#host.setUpMs(link.parent));
    this.#open.set(feed, link);
    const subscription = this.#host.subscriptionFor(link);
    link.from = subscription.gaps[0] ?? subscription.from;
    this.#host.emit({ type: "subscribe", feed, parent: link.parent, subscription });
  }

  #close(link: Link): void {
    this.#retiring.delete(link);
    if (link.feed === undefined) return;
    this.#open.delete(link.feed);
    this.#host.emit({ type: "unsubscribe", feed: link.feed });
    link.feed = link.watch = link.missRatio = undefined;
  }

  #complain(link: Link, overdueSequence: number | undefined, nowMs: number): void {
    if (nowMs - link.complainedAtMs < COMPLAINT_INTERVAL_MS || this.#host.isChosen(link.parent.id)) return;
    link.complainedAtMs = nowMs;
    const linkSound = link.watch?.isSound(nowMs) ?? false;
    this.#host.complain({ parent: link.parent.id, overdueSequence, unproven: link.highest < 0, linkSound });
  }
}

function isDone(link: Link): boolean {
  return firstOn(link, Math.max(link.from, link.highest + 1)) >= link.until;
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
    from: 0,
    until: Infinity,
    feed: undefined,
    watch: undefined,
    missRatio: undefined,
    subscribedAtMs: never,
    heardAtMs: Infinity,
    highest: -1,
    retryAtMs: never,
    failures: 0,
    complainedAtMs: never,
  };
}
