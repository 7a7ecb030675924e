import type { BlockRequest, Subscription } from "../../../proto/generated/halocast/v1/block.ts";
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import type { Demand } from "../../../proto/generated/halocast/v1/demand.ts";
import type { NatStatus } from "../../../proto/generated/halocast/v1/nat.ts";
import type { EdgeMessage } from "../../../proto/generated/halocast/v1/note.ts";
import type { ReplayRequest } from "../../../proto/generated/halocast/v1/rewind.ts";
import {
  MisconductReport_Kind,
  type PeerConfig,
  type PeerMessage,
  type RegistrarMessage,
} from "../../../proto/generated/halocast/v1/session.ts";
import type { HeldBlock, SignedBlock } from "../../../common/model/block.ts";
import type { Caller } from "../../../common/model/credential.ts";
import { retentionOf } from "../../../common/model/peer-timing.ts";
import type { PlayoutClock } from "../../../common/model/playout-clock.ts";
import { Departure } from "./departure.ts";
import type { PeerOptions } from "./peer-options.ts";
import { PeerParts } from "./peer-parts.ts";
import { PeerState } from "./peer-state.ts";
import { RegistrarInbox } from "./registrar-inbox.ts";
import type { HopHeader, PeerAction } from "./shared/actions.ts";
import { earlierBlocks } from "./upload/earlier-blocks.ts";

/**
 * One member of a channel, in any role and any topology. The driver reports events, then calls `advance` for the
 * actions that follow, and again at `wakeAtMs`. Times passed in are on any monotonic clock. Every block, whether
 * published, pushed or fetched, passes through `#store`.
 */
export class Peer {
  readonly #options: PeerOptions;
  readonly #state: PeerState;
  readonly #parts: PeerParts;
  readonly #inbox: RegistrarInbox;
  #wakeAtMs = Infinity;

  constructor(options: PeerOptions) {
    this.#options = options;
    this.#state = new PeerState(options.demand);
    this.#parts = new PeerParts(options, this.#state);
    this.#inbox = new RegistrarInbox(this.#state, this.#parts);
  }

  get wakeAtMs(): number {
    return this.#wakeAtMs;
  }

  get config(): PeerConfig {
    return this.#state.config;
  }

  /** Whether the peer plays nothing, because the channel is delivered on demand and nobody watches. It may be lending. */
  get isIdle(): boolean {
    return this.#state.isIdle;
  }

  /** The total time for which the process has been short of CPU. */
  get laggingMs(): number {
    return this.#state.overload.laggingMs;
  }

  /** The number of subscriptions that this peer serves. */
  get children(): number {
    return this.#parts.uplink.children;
  }

  /** The edges that this peer can reach, and may ask for what it lacks. */
  get neighbours(): Contact[] {
    return this.#parts.neighbours;
  }

  /** The children that this peer has grants for. The store and the source have one for every edge and portal. */
  get grantedChildren(): Contact[] {
    return this.#parts.acl.contacts;
  }

  /** Whether the peer has joined and is not leaving. It stays ready while the registrar is down, to keep its viewers. */
  get ready(): boolean {
    return this.#state.window.epoch !== undefined && !this.#state.departure;
  }

  /** Whether the peer has a session with a registrar now. */
  get isJoined(): boolean {
    return this.#parts.session.isJoined;
  }

  get natStatus(): NatStatus | undefined {
    return this.#options.natState?.().natStatus;
  }

  /** A block's playout deadline, on the peer's own clock. */
  deadlineOf({ timestampMs }: Pick<SignedBlock, "timestampMs">, nowMs: number): number {
    return nowMs + timestampMs + this.#state.config.latencyMs - this.#state.clock.toSource(nowMs);
  }

  /** The clock that counts an edge's time spent playing and stalled. */
  playoutClockAt(nowMs: number): PlayoutClock {
    return this.#parts.meter.clockAt(nowMs);
  }

  /** The contact of a child that this peer has a grant for. */
  grantedChild(id: string): Contact | undefined {
    return this.#parts.acl.contactOf(id);
  }

  /** Whether a caller may fetch from this peer. */
  mayFetch(caller: Caller): boolean {
    return this.#parts.fetches.mayFetch(caller);
  }

  /** Pays for bytes that go behind all blocks, and returns 0; or else returns how long to wait before asking again. */
  takeSpareUpload(bytes: number, nowMs: number, mayBurst = false): number {
    return this.#parts.uplink.takeIdle(bytes, nowMs, mayBurst);
  }

  earlierBlocks(request: ReplayRequest): SignedBlock[] {
    return earlierBlocks(this.#state.window, request);
  }

  /** Tells the registrar what this edge wants and gives. The upload is held to the new share at once. */
  setDemand(demand: Demand, nowMs: number): void {
    this.#inbox.setDemand(demand, nowMs);
  }

  /** Sends a message on the session with the registrar. The message is dropped while no session is open. */
  sendToRegistrar(body: PeerMessage["body"]): void {
    this.#parts.session.send(body);
  }

  /** Returns false if the message is ignored, because it is out of range or its source is fenced. */
  onRegistrarMessage(message: RegistrarMessage, nowMs: number): boolean {
    return this.#inbox.hear(message, nowMs);
  }

  onSessionClosed(nowMs: number): void {
    this.#parts.beginEvent(nowMs);
    this.#parts.session.onClosed(nowMs);
  }

  /** Has the source's own peer join its registrar, for a new term or a new registrar process. */
  rejoin(): void {
    this.#parts.session.reopen();
  }

  onStandbyMessage(address: string, message: RegistrarMessage, nowMs: number): void {
    this.#parts.beginEvent(nowMs);
    this.#parts.standbys.onMessage(address, message, nowMs);
  }

  onStandbyClosed(address: string, nowMs: number): void {
    this.#parts.standbys.onClosed(address, nowMs);
  }

  /** Takes a message from another edge. The driver has verified its peer records, and that `from` is the sender's. */
  onEdgeMessage(from: Contact, message: EdgeMessage, nowMs: number): void {
    if (this.#parts.runner.isRunning) this.#parts.runner.onMessage(from, message, this.#parts.beginEvent(nowMs));
    else if (this.isIdle) this.#parts.strategy.answerAsIdle(from, message);
  }

  /** The peer session with an edge has broken, or could not be opened. */
  onEdgeUnreachable(id: string, nowMs: number): void {
    if (this.#parts.runner.isRunning) this.#parts.runner.onPeerLost(id, this.#parts.beginEvent(nowMs));
  }

  /** Takes a block that this peer, the source, has just signed. */
  publish(block: SignedBlock, nowMs: number): void {
    this.#store({ block, heldAtMs: this.#parts.beginEvent(nowMs), cameLate: false, feed: undefined }, undefined);
  }

  /** Takes a verified block from a subscription. Returns false if the peer had it already, or cannot use it. */
  onPushedBlock(feed: number, block: SignedBlock, header: HopHeader, nowMs: number): boolean {
    const arrival = this.#parts.downlink.onBlock(feed, block, header, this.#parts.beginEvent(nowMs));
    if (!arrival) return false;
    const { held, link } = arrival;
    const isNew = this.#store(held, link?.parent);
    if (isNew && link && !held.cameLate) this.#parts.playout?.measurePush(held, link, header.relayedAtMs);
    return isNew;
  }

  onKeepalive(feed: number, header: HopHeader, nowMs: number): void {
    this.#parts.downlink.onDelivery(feed, header, undefined, this.#parts.beginEvent(nowMs));
  }

  onFeedClosed(feed: number, nowMs: number): void {
    this.#parts.downlink.onClosed(feed, undefined, this.#parts.beginEvent(nowMs));
  }

  /** The feed carried something that the source did not sign. */
  onFeedForged(feed: number, nowMs: number): void {
    this.#parts.downlink.onClosed(feed, MisconductReport_Kind.FORGED, this.#parts.beginEvent(nowMs));
  }

  /** Ends a feed and subscribes again at once, for what is still missing. The parent is not at fault. */
  reopenFeed(feed: number): void {
    this.#parts.downlink.reopen(feed);
  }

  /** Ends a fetch, with or without its block. Returns true if the block filled a gap. */
  onFetchResult(fetch: number, from: Contact, block: SignedBlock | undefined, nowMs: number): boolean {
    const heldAtMs = this.#parts.beginEvent(nowMs);
    if (this.#parts.playout?.onCatchUpResult(fetch, from, block, heldAtMs)) {
      // A child that this edge has just adopted may need the latest of these blocks.
      const held = block && { block, heldAtMs, cameLate: true };
      if (held && this.#state.window.add(held)) this.#parts.uplink.forward(held);
      return block !== undefined;
    }
    this.#parts.playout?.onFetchResult(fetch, block !== undefined, heldAtMs);
    const isNew = block !== undefined && this.#store({ block, heldAtMs, cameLate: true, feed: undefined }, from);
    this.#parts.runner.onFetchResult(fetch, block !== undefined, heldAtMs);
    return isNew;
  }

  /** Ends a fetch that brought another block than it was for, or one that the source did not sign. */
  onFetchInvalid(fetch: number, from: Contact, kind: MisconductReport_Kind, nowMs: number): void {
    if (from.role === "edge") this.#parts.faults.reportCheat(from.id, kind, this.#parts.beginEvent(nowMs));
    this.onFetchResult(fetch, from, undefined, nowMs);
  }

  onSubscribe(child: number, caller: Caller, subscription: Subscription, nowMs: number): void {
    this.#parts.acl.subscribe(child, caller, subscription, nowMs);
  }

  onUnsubscribe(child: number): void {
    this.#parts.acl.unsubscribe(child);
  }

  /** Answers another peer's fetch. A strategy that pulls may hold the request until its block comes. */
  onBlockRequest(child: number, caller: Caller, request: BlockRequest, nowMs: number): void {
    const isHeld =
      this.#parts.fetches.isEarly(request) &&
      this.#parts.fetches.hold(child, caller, request, this.#parts.beginEvent(nowMs));
    if (!isHeld) this.#parts.fetches.answer(child, caller, request, nowMs);
  }

  /** Begins a graceful departure, which ends with the action `drained`. */
  leave(nowMs: number): void {
    this.#state.departure ??= new Departure(nowMs);
    this.sendToRegistrar({ $case: "leave", value: {} });
  }

  /** Does all that is due, and returns the actions since the last call. */
  advance(nowMs: number): PeerAction[] {
    const { downlink, acl, uplink, probes, playout, meter, session } = this.#parts;
    const { clock, overload, window, config } = this.#state;
    const sourceNowMs = this.#parts.beginEvent(nowMs);
    // Silences come first, so that the strategy replaces at once the parents that are given up for them.
    downlink.checkSilences(sourceNowMs);
    const strategyAtMs = this.#parts.runner.advance(sourceNowMs);
    const subscribeAtMs = downlink.advance(sourceNowMs);
    const sendAtMs = Math.min(acl.advance(nowMs), uplink.advance(nowMs));
    probes.advance(nowMs);
    if (session.mustDial && playout?.hasStopped(sourceNowMs))
      playout.expectBacklog(this.#parts.repairConfig, sourceNowMs);
    const readingUntilMs = clock.toSource(overload.readingUntilMs);
    const playAtMs = playout?.advance(this.#parts.repairConfig, readingUntilMs, sourceNowMs) ?? Infinity;
    window.trim(retentionOf(this.#options.contact.role, config.latencyMs, Boolean(config.onDemand)), sourceNowMs);
    const receiveAtMs = clock.toLocal(Math.min(strategyAtMs, subscribeAtMs, playAtMs));
    this.#wakeAtMs = Math.max(nowMs + 1, Math.min(sendAtMs, receiveAtMs, this.#advanceSession(nowMs)));
    overload.sleep(this.#wakeAtMs, nowMs);
    const actions = this.#state.takeActions();
    if (playout) meter.onActions(actions, nowMs);
    return actions;
  }

  /** Stores a block, and passes it to the children, to playout and to the strategy. Returns false if it is not new. */
  #store(held: HeldBlock, from: Contact | undefined): boolean {
    if (from) this.#parts.playout?.countArrival(held.block, from);
    if (!this.#state.window.add(held)) return false;
    this.#parts.standbys.onBlock(this.#state.clock.toLocal(held.heldAtMs));
    this.#parts.uplink.forward(held);
    this.#parts.playout?.add(held);
    if (from) this.#parts.runner.onBlock(held, from, held.feed !== undefined);
    return true;
  }

  #advanceSession(nowMs: number): number {
    const { session, standbys, uplink } = this.#parts;
    const { departure, actions } = this.#state;
    if (!departure) return Math.min(session.advance(nowMs), standbys.advance(nowMs));
    const { isJoined } = session;
    if (!isJoined) departure.onNoSession(uplink.sentAtMs, nowMs);
    if (!departure.isOver(uplink.children, nowMs))
      return Math.min(departure.byMs, isJoined ? session.advance(nowMs) : Infinity);
    actions.push({ type: "drained" });
    return Infinity;
  }
}
