import type { Subscription } from "../../../../proto/generated/halocast/v1/block.ts";
import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import {
  MisconductReport_Kind,
  type Assignment,
  type MisconductReport,
  type Heartbeat,
  type PeerMessage,
  type PeerConfig,
  type Welcome,
} from "../../../../proto/generated/halocast/v1/session.ts";
import type { HeldBlock, SignedBlock } from "../../../../common/model/block.ts";
import { Detector } from "../link-health/detector.ts";
import { setUpMsOf } from "../../../../common/model/reachability.ts";
import type { StrategyRunner } from "../distributed/strategy-runner.ts";
import { ParentSet } from "./parent-set.ts";
import type { Random } from "../../../../common/base/random.ts";
import type { HopHeader, Emit } from "../shared/actions.ts";
import { BlockWindow } from "../shared/block-window.ts";
import { Feeds, type Link } from "./feeds.ts";
import { LagWatch } from "../link-health/lag-watch.ts";
import type { OverloadState } from "../shared/overload.ts";
import { PlayoutBuffer, type Measurements } from "../playout/playout-buffer.ts";
import type { RepairConfig } from "../playout/repair.ts";
import type { SourceClock } from "../shared/source-clock.ts";
import type { Uplink } from "../upload/uplink.ts";

export interface DownlinkHost {
  readonly contact: Contact;
  readonly random: Random;
  readonly clock: SourceClock;
  readonly uplink: Uplink;
  readonly overload: OverloadState;
  readonly emit: Emit;
  readonly tell: (body: PeerMessage["body"]) => void;
  config(): PeerConfig;
  runner(): StrategyRunner | undefined;
  /** The time of the event in hand. */
  nowMs(): number;
}

/** How blocks come to a peer, by feed, by fetch or from its own input, and what it says of their senders. Times are the source's. */
export class Downlink {
  readonly parentSet: ParentSet;
  readonly detector: Detector;
  readonly receiver: PlayoutBuffer | undefined;
  window = new BlockWindow();
  epoch: number | undefined;
  readonly #host: DownlinkHost;
  readonly #feeds: Feeds;
  readonly #queueingReports = new LagWatch();
  #start = 0;
  #nextFetch = 1;

  constructor(host: DownlinkHost) {
    const { contact, random, clock, uplink, emit, tell } = host;
    const isChosen = (parent: string): boolean => this.#isChosen(parent);
    this.#host = host;
    this.detector = new Detector({
      id: contact.id,
      tell,
      isChosen,
      links: () => this.#feeds.open,
      forsake: (parent, nowMs) => host.runner()?.avoid(parent, nowMs),
      piggyback: (report, child, nowMs) => uplink.piggyback(report, child, clock.toLocal(nowMs)),
    });
    this.#feeds = new Feeds({
      emit,
      random,
      isChosen,
      watchFor: (link, fromMs) => this.detector.watch(link, host.config(), fromMs),
      // The round trip is that of the TLS handshake.
      setUpMs: (parent) => setUpMsOf(parent) + clock.roundTripMs,
      subscriptionFor: (link) => this.#subscriptionFor(link),
      grieve: (misconductReport) => this.#grieve(misconductReport),
      lose: (parent, nowMs) => host.runner()?.lost(parent, nowMs),
      complain: (stallReport) => {
        const downlinkClear = this.#queueingReports.isClearBesides(stallReport.parent, host.nowMs());
        tell({ $case: "stallReport", value: { ...stallReport, downlinkClear } });
      },
    });
    this.parentSet = new ParentSet({
      assign: (assignment) => this.#feeds.assign(assignment, host.nowMs() + host.config().latencyMs / 2),
      ask: (stripes) => tell({ $case: "fallbackRequest", value: { stripes } }),
    });
    if (contact.role !== "edge") return;
    this.receiver = new PlayoutBuffer(emit, {
      random,
      neighbours: () => host.runner()?.repairCandidates() ?? this.#feeds.parents.filter(({ role }) => role === "edge"),
      fetch: (from, sequence, timeoutMs) => this.fetch(from, sequence, timeoutMs),
      isPulled: (sequence) => host.runner()?.isPulling(sequence) ?? false,
      prepare: (peer) => emit({ type: "preconnect", peer }),
      isPushed: (sequence) => !host.runner() || this.#feeds.covers(sequence),
      overload: host.overload,
      overdue: (gap) => host.overload.isOngoing || this.#feeds.overdue(gap.sequence, gap.timestampMs, host.nowMs()),
    });
  }

  beginEpoch({ epoch, start, startTimestampMs }: Welcome): void {
    this.epoch = epoch;
    this.window = new BlockWindow();
    this.parentSet.clear();
    this.#feeds.clear();
    this.receiver?.beginEpoch({ sequence: start, timestampMs: startTimestampMs }, this.#host.config().latencyMs);
  }

  assign(assignment: Assignment): void {
    this.#start = assignment.start;
    this.parentSet.impose(assignment);
  }

  accept(held: HeldBlock): boolean {
    if (held.block.epoch !== this.epoch || !this.window.add(held)) return false;
    this.#host.uplink.forward(held);
    this.receiver?.add(held);
    return true;
  }

  pushed(feed: number, block: SignedBlock, header: HopHeader, nowMs: number): boolean {
    const { relayedAtMs, waitedMs } = header;
    const known = block.epoch === this.epoch ? this.window.get(block.sequence) : undefined;
    if (known?.feed === feed || this.#feeds.isUnasked(feed, block.sequence)) {
      this.broke(feed, MisconductReport_Kind.REPLAYED, nowMs);
      return false;
    }
    if (known) known.feed = feed;
    const link = this.delivered(feed, header, block.sequence, nowMs);
    if (link) this.receiver?.count(block, link.parent);
    const isOverloaded = this.#host.overload.isOngoing;
    const sentAtMs = relayedAtMs + waitedMs;
    if (link && this.receiver && !isOverloaded) this.#queueingReports.note(link.parent, sentAtMs, nowMs);
    // An edge can repair what it sheds. A cloud pod cannot, so it sheds only what is past its deadline.
    const mostUnreadMs = this.#host.config().latencyMs * (this.receiver ? 1 / 2 : 1);
    if (isOverloaded && nowMs - sentAtMs > mostUnreadMs) this.#feeds.shed(feed, nowMs);
    const cameLate =
      !link ||
      isOverloaded ||
      block.sequence < link.highest ||
      relayedAtMs < link.subscribedAtMs + this.#host.clock.roundTripMs;
    const held = { block, heldAtMs: nowMs, cameLate, feed };
    const accepted = this.accept(held);
    if (accepted && link) this.#host.runner()?.got(held, link.parent, true);
    if (accepted && !cameLate) this.receiver?.timePush(block, link, relayedAtMs, nowMs);
    return accepted;
  }

  /** A beat has no sequence. */
  delivered(feed: number, header: HopHeader, sequence: number | undefined, nowMs: number): Link | undefined {
    const link = this.#feeds.delivered(feed, nowMs, sequence);
    if (link) this.detector.delivered(link, header, sequence, nowMs);
    return link;
  }

  broke(feed: number, offence: MisconductReport_Kind | undefined, nowMs: number): void {
    this.#feeds.broke(feed, offence, nowMs);
  }

  reopen(feed: number): void {
    this.#feeds.reopen(feed);
  }

  /** Returns the fetch's number. */
  fetch(from: Contact, sequence: number, timeoutMs: number): number {
    const fetch = this.#nextFetch++;
    this.#host.emit({ type: "fetch", fetch, from, request: { epoch: this.epoch ?? 0, sequence }, timeoutMs });
    return fetch;
  }

  fetched(fetch: number, from: Contact, block: SignedBlock | undefined, nowMs: number): boolean {
    this.receiver?.answered(fetch, block !== undefined, nowMs);
    if (block) this.receiver?.count(block, from);
    const held = block && { block, heldAtMs: nowMs, cameLate: true, feed: undefined };
    const accepted = held !== undefined && this.accept(held);
    if (accepted) this.#host.runner()?.got(held, from, false);
    this.#host.runner()?.answered(fetch, block !== undefined, nowMs);
    return accepted;
  }

  fetchCheated(fetch: number, from: Contact, kind: MisconductReport_Kind, nowMs: number): void {
    if (from.role === "edge") this.#grieve({ parent: from.id, kind, sequence: 0 });
    this.fetched(fetch, from, undefined, nowMs);
  }

  /** Opens, closes and watches the feeds, and returns when to call again. */
  advanceFeeds(nowMs: number): number {
    return Math.min(this.#feeds.advance(nowMs), this.detector.advance(nowMs));
  }

  /** Plays and repairs, and returns when to call again. */
  advancePlayout(patientUntilMs: number, nowMs: number): number {
    return this.receiver?.advance(this.#repairConfig(), patientUntilMs, nowMs) ?? Infinity;
  }

  /** For a heartbeat that is sent at `localMs`. */
  measure(localMs: number): Partial<Measurements> & Pick<Heartbeat, "queueingReports"> {
    const queueingReports = this.#queueingReports
      .take(this.#host.config().latencyMs, localMs)
      .filter(({ parent }) => !this.#isChosen(parent));
    return { ...this.receiver?.measure(this.#repairConfig(), this.#host.nowMs()), queueingReports };
  }

  /** Whether the registrar knows nothing of this edge's dealings with that one. */
  #isChosen(parent: string): boolean {
    if (!this.#host.runner() || this.#host.config().lastResorts.some(({ id }) => id === parent)) return false;
    return !this.parentSet.imposed.some((feed) => feed.parent?.id === parent);
  }

  #grieve(misconductReport: MisconductReport): void {
    const { parent, kind } = misconductReport;
    const isGrave = kind !== MisconductReport_Kind.WITHHELD;
    // Only its topology can tell whether a chosen parent withholds, or is starved itself.
    if (isGrave || !this.#isChosen(parent)) this.#host.tell({ $case: "misconductReport", value: misconductReport });
    if (isGrave) this.#host.runner()?.banish(parent, this.#host.nowMs());
  }

  #subscriptionFor({ stripes, stripe, urgent, turn, watch, from: least }: Link): Subscription {
    const { from, gaps } = this.window.lacking(
      { stripes, stripe },
      Math.max(least, this.receiver?.next ?? this.#start),
    );
    return { epoch: this.epoch ?? 0, stripes, stripe, urgent, turn, from, gaps, keepaliveMs: watch?.keepaliveMs ?? 0 };
  }

  #repairConfig(): RepairConfig {
    const { latencyMs, lastResorts, bitrateBps, blocksPerSecond, uploadBps } = this.#host.config();
    const isSending = this.#host.uplink.children > 0 && uploadBps > 0 && blocksPerSecond > 0;
    const sendingMs = isSending ? (1000 * bitrateBps) / blocksPerSecond / uploadBps : 0;
    return { latencyMs, lastResorts, sendingMs, roundTripMs: this.#host.clock.meanRoundTripMs };
  }
}
