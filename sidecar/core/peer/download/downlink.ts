import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import { MisconductReport_Kind, type Feed } from "../../../../proto/generated/halocast/v1/session.ts";
import { backoffMs, jittered } from "../../../../common/base/backoff.ts";
import { carries, firstOn, type HeldBlock, type SignedBlock } from "../../../../common/model/block.ts";
import { setUpMsOf } from "../../../../common/model/reachability.ts";
import type { FaultReporter } from "../link-health/fault-reporter.ts";
import { LinkMonitor } from "../link-health/link-monitor.ts";
import type { ReportRelay } from "../link-health/report-relay.ts";
import type { HopHeader } from "../shared/actions.ts";
import type { PeerContext } from "../shared/context.ts";

const RETRY = { firstMs: 100, longestMs: 2000 };
const UNSUBSCRIBED = { from: 0, until: Infinity, highest: -1, feed: undefined, retryAtMs: -Infinity, failures: 0 };

/** One parent's stripe, for as long as the peer is to take it. A link outlives the subscriptions that break. */
interface ParentLink extends Omit<Feed, "parent"> {
  parent: Contact;
  /** The link carries the blocks from `from` up to, but without, `until`. Other links carry the rest. */
  from: number;
  until: number;
  highest: number;
  /** The number of the open subscription. It is absent while the link waits to subscribe. */
  feed: number | undefined;
  retryAtMs: number;
  /** The subscriptions that have broken since the last delivery. */
  failures: number;
}

interface OpenFeed {
  readonly link: ParentLink;
  readonly monitor: LinkMonitor;
  readonly subscribedAtMs: number;
}

/** A pushed block that is ready to be stored. It has no link if its subscription was closed meanwhile. */
export interface Arrival {
  readonly held: HeldBlock;
  readonly link: Readonly<Pick<ParentLink, "parent" | "turn">> | undefined;
}

type Context = Pick<PeerContext, "contact" | "random" | "clock" | "overload" | "window" | "config" | "emit">;

/**
 * All that a peer asks of its parents: it keeps a monitored subscription open to each, and starts fetches. At a handover
 * the old parent sends the blocks before one sequence and the new parent the rest. Without a handover, the new parent
 * replays what is missing. Times are on the source's clock.
 */
export class Downlink {
  readonly #peer: Context;
  readonly #faults: FaultReporter;
  readonly #relay: ReportRelay;
  readonly #firstNeeded: () => number;
  #links = new Map<string, ParentLink>();
  /** Links that have handed over and still owe blocks, each with when to give up. Invariant: none is in `#links`. */
  readonly #retiring = new Map<ParentLink, number>();
  /** By number. Invariant: holds exactly those links of `#links` and `#retiring` that have a `feed`. */
  readonly #open = new Map<number, OpenFeed>();
  /** Invariant: no later than the `silentAtMs` of any open subscription's monitor. */
  #silentAtMs = Infinity;
  #nextFeed = 1;
  #nextFetch = 1;

  /** `firstNeeded` returns the oldest sequence that the peer still has a use for. */
  constructor(peer: Context, faults: FaultReporter, relay: ReportRelay, firstNeeded: () => number) {
    this.#peer = peer;
    this.#faults = faults;
    this.#relay = relay;
    this.#firstNeeded = firstNeeded;
  }

  get edgeParents(): Contact[] {
    return [...this.#links.values()].map(({ parent }) => parent).filter(({ role }) => role === "edge");
  }

  get monitors(): LinkMonitor[] {
    return [...this.#open.values()].map(({ monitor }) => monitor);
  }

  /** Whether some parent is to push this block. */
  covers(sequence: number): boolean {
    return [...this.#links.values()].some((link) => carries(link, sequence));
  }

  /** Replaces the set of feeds. The subscriptions of those that stay are kept. */
  setFeeds(feeds: readonly Feed[], handover: number | undefined, nowMs: number): void {
    const replaced = this.#links;
    const added: ParentLink[] = [];
    this.#links = new Map();
    for (const { parent, stripes, stripe, urgent, turn, leader, router } of feeds) {
      if (!parent) continue;
      // The registrar retires its feed even if the edge has chosen the same parent, so that takes a new subscription.
      const chooser = parent.attributes ? "self" : "registrar";
      const key = `${stripe}/${stripes} ${urgent} ${turn} ${parent.id} ${parent.key} ${parent.address} ${chooser}`;
      const link = replaced.get(key) ?? { parent, stripes, stripe, urgent, turn, leader, router, ...UNSUBSCRIBED };
      if (!replaced.delete(key)) added.push(link);
      this.#links.set(key, Object.assign(link, { parent, leader, router }));
    }
    const old = [...replaced.values()];
    if (handover === undefined || old.length === 0 || old.some(({ failures }) => failures > 0))
      return old.forEach((link) => this.#close(link));
    for (const link of added) link.from = handover;
    for (const link of old) {
      link.until = handover;
      if (isDone(link)) this.#close(link);
      else this.#retiring.set(link, nowMs + this.#peer.config().latencyMs / 2);
    }
  }

  /** Subscribes anew on every link, for what is missing. A subscription brings no block of a later term than its own. */
  resubscribe(): void {
    for (const link of [...this.#links.values(), ...this.#retiring.keys()]) this.#close(link);
    for (const link of this.#links.values()) Object.assign(link, UNSUBSCRIBED);
  }

  /** Drops all links, for a new lineage, in which sequences mean something else. */
  clear(): void {
    for (const link of [...this.#links.values(), ...this.#retiring.keys()]) this.#close(link);
    this.#links.clear();
  }

  /** Asks a peer for one block, and returns the fetch's number. */
  fetch(from: Contact, sequence: number, timeoutMs: number): number {
    const fetch = this.#nextFetch++;
    const request = { epoch: this.#peer.window.epochAt(sequence) ?? 0, sequence };
    this.#peer.emit({ type: "fetch", fetch, from, request, timeoutMs });
    return fetch;
  }

  /** Checks and measures a pushed block. A block that the feed has sent before, or was not asked for, ends the feed. */
  onBlock(feed: number, block: SignedBlock, header: HopHeader, nowMs: number): Arrival | undefined {
    const { window, overload, clock } = this.#peer;
    const open = this.#open.get(feed);
    const known = window.find(block);
    const isUnasked = open && (!carries(open.link, block.sequence) || block.sequence < open.link.from);
    if (known?.feed === feed || isUnasked) return void this.onClosed(feed, MisconductReport_Kind.REPLAYED, nowMs);
    if (known) known.feed = feed;
    this.onDelivery(feed, header, block.sequence, nowMs);
    if (overload.isOngoing) this.#pauseIfUnread(feed, nowMs - (header.relayedAtMs + header.waitedMs), nowMs);
    const cameLate =
      !open ||
      overload.isOngoing ||
      block.sequence < open.link.highest ||
      header.relayedAtMs < open.subscribedAtMs + clock.roundTripMs;
    return { held: { block, heldAtMs: nowMs, cameLate, feed }, link: open?.link };
  }

  /** Passes a delivery to the subscription's monitor. A keepalive has no sequence. */
  onDelivery(feed: number, header: HopHeader, sequence: number | undefined, nowMs: number): void {
    const open = this.#open.get(feed);
    if (!open) return;
    const { link, monitor } = open;
    const fault = monitor.onDelivery(header, sequence, nowMs);
    link.failures = 0;
    link.highest = Math.max(link.highest, sequence ?? -1);
    this.#silentAtMs = Math.min(this.#silentAtMs, monitor.silentAtMs);
    this.#faults.report(monitor, fault, nowMs);
    if (header.reports.length > 0) this.#relay.onReports(header.reports, link.parent.id, nowMs);
  }

  /** Handles a subscription that broke, or that this peer ends for an offence. The link subscribes again after a wait. */
  onClosed(feed: number, offence: MisconductReport_Kind | undefined, nowMs: number): void {
    const open = this.#open.get(feed);
    if (!open) return;
    const { link, monitor } = open;
    this.#close(link);
    const waitMs =
      offence === undefined ? jittered(backoffMs(RETRY, link.failures), this.#peer.random) : RETRY.longestMs;
    link.retryAtMs = nowMs + waitMs;
    link.failures++;
    if (offence !== undefined && link.parent.role === "edge") this.#faults.reportCheat(link.parent.id, offence, nowMs);
    else this.#faults.report(monitor, { kind: "closed", isRetiring: link.until !== Infinity }, nowMs);
  }

  /** Ends a subscription with no report and no backoff, so that the next `advance` makes a new one. */
  reopen(feed: number): void {
    const open = this.#open.get(feed);
    if (open) this.#close(open.link);
  }

  /** Has the monitor of each subscription that owes an overdue block judge it. During an overload no parent is blamed. */
  onOverdue(sequence: number, publishedAtMs: number, nowMs: number): void {
    if (this.#peer.overload.isOngoing) return;
    for (const { link, monitor, subscribedAtMs } of this.#open.values()) {
      if (!carries(link, sequence) || sequence < link.from || sequence >= link.until) continue;
      const faults = monitor.onOverdue(sequence, publishedAtMs, subscribedAtMs + this.#setUpMs(link), nowMs);
      for (const fault of faults) this.#faults.report(monitor, fault, nowMs);
    }
  }

  /** Holds no time until now against any link. */
  excuse(nowMs: number): void {
    for (const { monitor } of this.#open.values()) monitor.excuse(nowMs);
  }

  /** Reports the links that are silent, and returns when to call again. */
  checkSilences(nowMs: number): number {
    if (nowMs < this.#silentAtMs) return this.#silentAtMs;
    this.#silentAtMs = Infinity;
    for (const [feed, { monitor }] of this.#open) {
      const fault = monitor.checkSilence(nowMs);
      if (fault) this.#faults.report(monitor, fault, nowMs);
      if (this.#open.has(feed)) this.#silentAtMs = Math.min(this.#silentAtMs, monitor.silentAtMs);
    }
    return this.#silentAtMs;
  }

  /** Opens and closes the subscriptions that are due, and returns when to call again. */
  advance(nowMs: number): number {
    let wakeAtMs = Infinity;
    if (this.#retiring.size === 0 && this.#open.size === this.#links.size) return this.checkSilences(nowMs);
    for (const [link, giveUpAtMs] of this.#retiring) {
      if (isDone(link) || nowMs >= giveUpAtMs) this.#close(link);
      else wakeAtMs = Math.min(wakeAtMs, giveUpAtMs);
    }
    for (const link of [...this.#retiring.keys(), ...this.#links.values()]) {
      if (link.feed !== undefined) continue;
      if (link.retryAtMs <= nowMs) this.#subscribe(link, nowMs);
      else wakeAtMs = Math.min(wakeAtMs, link.retryAtMs);
    }
    return Math.min(wakeAtMs, this.checkSilences(nowMs));
  }

  /**
   * Ends a subscription whose blocks this peer is too slow to read, which drops those that have piled up. It is made again
   * after a pause, so that no more pile up while the peer works off what it has.
   */
  #pauseIfUnread(feed: number, unreadMs: number, nowMs: number): void {
    const { contact, config, random } = this.#peer;
    const link = this.#open.get(feed)?.link;
    // An edge can repair what it drops. A cloud pod cannot, so it drops only what is past its deadline.
    if (!link || unreadMs <= config().latencyMs * (contact.role === "edge" ? 1 / 2 : 1)) return;
    this.#close(link);
    link.retryAtMs = nowMs + jittered(RETRY.firstMs, random);
  }

  #subscribe(link: ParentLink, nowMs: number): void {
    const { window, config, emit } = this.#peer;
    const { parent, stripes, stripe, urgent, turn } = link;
    const monitor = new LinkMonitor(link, config(), nowMs + this.#setUpMs(link));
    const { from, gaps } = window.lacking(link, Math.max(link.from, this.#firstNeeded()));
    const feed = this.#nextFeed++;
    link.feed = feed;
    link.from = gaps[0] ?? from;
    this.#open.set(feed, { link, monitor, subscribedAtMs: nowMs });
    this.#silentAtMs = Math.min(this.#silentAtMs, monitor.silentAtMs);
    const { keepaliveMs } = monitor;
    const subscription = { epoch: window.epoch ?? 0, stripes, stripe, urgent, turn, from, gaps, keepaliveMs };
    emit({ type: "subscribe", feed, parent, subscription });
  }

  /** How much longer than a bare connection it takes to reach a parent. The round trip is the TLS handshake's. */
  #setUpMs({ parent }: ParentLink): number {
    return setUpMsOf(parent) + this.#peer.clock.roundTripMs;
  }

  #close(link: ParentLink): void {
    this.#retiring.delete(link);
    if (link.feed === undefined) return;
    this.#open.delete(link.feed);
    this.#peer.emit({ type: "unsubscribe", feed: link.feed });
    link.feed = undefined;
  }
}

/** Whether a link has delivered the last block before its handover. */
function isDone(link: ParentLink): boolean {
  return firstOn(link, Math.max(link.from, link.highest + 1)) >= link.until;
}
