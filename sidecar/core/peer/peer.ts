import type { BlockRequest, Subscription } from "../../../proto/generated/halocast/v1/block.ts";
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import { Participation, type Demand } from "../../../proto/generated/halocast/v1/demand.ts";
import type { NatStatus } from "../../../proto/generated/halocast/v1/nat.ts";
import type { EdgeMessage } from "../../../proto/generated/halocast/v1/note.ts";
import type { ReplayRequest } from "../../../proto/generated/halocast/v1/rewind.ts";
import {
  MisconductReport_Kind,
  type Head,
  type PeerConfig,
  type PeerMessage,
  type RegistrarMessage,
  type Term,
  type Welcome,
} from "../../../proto/generated/halocast/v1/session.ts";
import type { HeldBlock, SignedBlock } from "../../../common/model/block.ts";
import type { Caller } from "../../../common/model/credential.ts";
import { ALWAYS_WATCHED, participationIn } from "../../../common/model/demand.ts";
import { EMPTY_CONFIG } from "../../../common/model/peer-config.ts";
import { retentionOf } from "../../../common/model/peer-timing.ts";
import type { PlayoutClock } from "../../../common/model/playout-clock.ts";
import { servesPlayers } from "../../../common/model/role.ts";
import { divergenceOf, lineageIn } from "../protocol/lineage.ts";
import { Departure } from "./departure.ts";
import { Downlink } from "./download/downlink.ts";
import { ParentSet } from "./download/parent-set.ts";
import { FaultReporter } from "./link-health/fault-reporter.ts";
import { ReportRelay } from "./link-health/report-relay.ts";
import { isInRange } from "./message-ranges.ts";
import { PlayoutBuffer } from "./playout/playout-buffer.ts";
import { PlayoutMeter } from "./playout/playout-meter.ts";
import type { RepairConfig } from "./playout/repair.ts";
import { RegistrarSession } from "./registrar-session.ts";
import type { HopHeader, PeerAction } from "./shared/actions.ts";
import { BlockWindow } from "./shared/block-window.ts";
import type { PeerContext } from "./shared/context.ts";
import { Overload } from "./shared/overload.ts";
import { SourceClock } from "./shared/source-clock.ts";
import { earlierBlocks } from "./upload/earlier-blocks.ts";
import { ProbeHandler } from "./upload/probe-handler.ts";
import { SubscriptionAcl } from "./upload/subscription-acl.ts";
import { Uplink } from "./upload/uplink.ts";
import { StandbySessions } from "./standby-sessions.ts";
import { CurrentStrategy } from "./distributed/current-strategy.ts";
import { FetchHandler } from "./upload/fetch-handler.ts";
import type { PeerOptions } from "./peer-options.ts";
import { SessionReports } from "./session-reports.ts";

/**
 * One member of a channel, in any role and any topology. The driver reports events, then calls `advance` for the
 * actions that follow, and again at `wakeAtMs`. Times passed in are on any monotonic clock. Every block, whether
 * published, pushed or fetched, passes through `#store`.
 *
 * Invariant: only this class writes the config, the block window, the clock and the overload state, apart from the
 * measurements that `SessionReports` takes from the last. Its parts read them through `PeerContext`.
 */
export class Peer {
  readonly #options: PeerOptions;
  readonly #window = new BlockWindow();
  readonly #clock = new SourceClock();
  readonly #overload = new Overload();
  readonly #session: RegistrarSession;
  readonly #standbys: StandbySessions;
  readonly #uplink: Uplink;
  readonly #acl: SubscriptionAcl;
  readonly #probes: ProbeHandler;
  readonly #relay: ReportRelay;
  readonly #faults: FaultReporter;
  readonly #downlink: Downlink;
  readonly #parentSet: ParentSet;
  /** Invariant: present exactly in an edge or a portal. The meter gets events only then. */
  readonly #playout: PlayoutBuffer | undefined;
  readonly #meter: PlayoutMeter;
  readonly #strategy: CurrentStrategy;
  readonly #fetches: FetchHandler;
  readonly #reports: SessionReports;
  #actions: PeerAction[] = [];
  #config = EMPTY_CONFIG;
  #demand: Demand | undefined;
  /** The first block that the latest assignment asks for. An edge goes by its playout instead. */
  #assignedStart = 0;
  #areSlotsShort = false;
  #sourceNowMs = 0;
  #wakeAtMs = Infinity;
  #departure: Departure | undefined;

  constructor(options: PeerOptions) {
    const context: PeerContext = {
      contact: options.contact,
      random: options.random,
      clock: this.#clock,
      overload: this.#overload,
      window: this.#window,
      config: () => this.#config,
      sourceNowMs: () => this.#sourceNowMs,
      isWatching: () => !this.isIdle,
      isLeaving: () => this.#departure !== undefined,
      areSlotsShort: () => this.#areSlotsShort,
      emit: (action) => void this.#actions.push(action),
      sendToRegistrar: (body) => this.sendToRegistrar(body),
    };
    this.#options = options;
    this.#demand = options.demand;
    this.#session = new RegistrarSession(context, {
      join: (ms) => this.#reports.join(this.#demand, ms),
      heartbeat: (ms) => this.#reports.heartbeat(this.#repairConfig, ms),
    });
    this.#standbys = new StandbySessions(context, this.#session);
    this.#uplink = new Uplink(context);
    this.#acl = new SubscriptionAcl(context, this.#uplink);
    this.#probes = new ProbeHandler(context, this.#uplink);
    this.#relay = new ReportRelay(context, (report, child, sourceNowMs) =>
      this.#uplink.piggyback(report, child, this.#clock.toLocal(sourceNowMs)),
    );
    const monitors = (): Downlink["monitors"] => this.#downlink.monitors;
    this.#faults = new FaultReporter(context, this.#relay, monitors, () => this.#runner);
    this.#downlink = new Downlink(context, this.#faults, this.#relay, () => this.#playout?.next ?? this.#assignedStart);
    this.#parentSet = new ParentSet(context, this.#downlink);
    this.#meter = new PlayoutMeter(options.viewerTrouble);
    if (servesPlayers(options.contact.role))
      this.#playout = new PlayoutBuffer(context, this.#downlink, {
        neighbours: () => this.neighbours,
        isPulled: (sequence) => this.#runner.isPulling(sequence),
        isPushed: (sequence) => !this.#runner.isRunning || this.#downlink.covers(sequence),
      });
    const parts = {
      parentSet: this.#parentSet,
      downlink: this.#downlink,
      uplink: this.#uplink,
      acl: this.#acl,
      faults: this.#faults,
      playout: this.#playout,
    };
    this.#strategy = new CurrentStrategy(context, parts, options);
    this.#fetches = new FetchHandler(context, this.#uplink, this.#acl, () => this.#runner);
    this.#reports = new SessionReports(context, options, {
      ...parts,
      meter: this.#meter,
      overload: this.#overload,
      runner: () => this.#runner,
    });
  }

  get wakeAtMs(): number {
    return this.#wakeAtMs;
  }

  get config(): PeerConfig {
    return this.#config;
  }

  /** Whether the peer plays nothing, because the channel is delivered on demand and nobody watches. It may be lending. */
  get isIdle(): boolean {
    return participationIn(this.#config) !== Participation.WATCHING;
  }

  /** The total time for which the process has been short of CPU. */
  get laggingMs(): number {
    return this.#overload.laggingMs;
  }

  /** The number of subscriptions that this peer serves. */
  get children(): number {
    return this.#uplink.children;
  }

  /** The edges that this peer can reach, and may ask for what it lacks. */
  get neighbours(): Contact[] {
    return this.#runner.isRunning ? this.#runner.repairCandidates() : this.#downlink.edgeParents;
  }

  /** The children that this peer has grants for. The store and the source have one for every edge and portal. */
  get grantedChildren(): Contact[] {
    return this.#acl.contacts;
  }

  /** Whether the peer has joined and is not leaving. It stays ready while the registrar is down, to keep its viewers. */
  get ready(): boolean {
    return this.#window.epoch !== undefined && !this.#departure;
  }

  /** Whether the peer has a session with a registrar now. */
  get isJoined(): boolean {
    return this.#session.isJoined;
  }

  get natStatus(): NatStatus | undefined {
    return this.#options.natState?.().natStatus;
  }

  /** A block's playout deadline, on the peer's own clock. */
  deadlineOf({ timestampMs }: Pick<SignedBlock, "timestampMs">, nowMs: number): number {
    return nowMs + timestampMs + this.#config.latencyMs - this.#clock.toSource(nowMs);
  }

  /** The clock that counts an edge's time spent playing and stalled. */
  playoutClockAt(nowMs: number): PlayoutClock {
    return this.#meter.clockAt(nowMs);
  }

  /** The contact of a child that this peer has a grant for. */
  grantedChild(id: string): Contact | undefined {
    return this.#acl.contactOf(id);
  }

  /** Whether a caller may fetch from this peer. */
  mayFetch(caller: Caller): boolean {
    return this.#fetches.mayFetch(caller);
  }

  /** Pays for bytes that go behind all blocks, and returns 0; or else returns how long to wait before asking again. */
  takeSpareUpload(bytes: number, nowMs: number, mayBurst = false): number {
    return this.#uplink.takeIdle(bytes, nowMs, mayBurst);
  }

  earlierBlocks(request: ReplayRequest): SignedBlock[] {
    return earlierBlocks(this.#window, request);
  }

  /** Tells the registrar what this edge wants and gives. The upload is held to the new share at once. */
  setDemand(demand: Demand, nowMs: number): void {
    const before = this.#demand;
    this.#demand = demand;
    if (demand.isWatched === before?.isWatched && demand.uploadShare === before.uploadShare) return;
    this.sendToRegistrar({ $case: "demand", value: demand });
    if (this.#config !== EMPTY_CONFIG) this.#followDemand(nowMs);
  }

  /** Sends a message on the session with the registrar. The message is dropped while no session is open. */
  sendToRegistrar(body: PeerMessage["body"]): void {
    this.#session.send(body);
  }

  /** Returns false if the message is ignored, because it is out of range or its source is fenced. */
  onRegistrarMessage(message: RegistrarMessage, nowMs: number): boolean {
    const { body } = message;
    if (!isInRange(message)) return false;
    const sourceNowMs = this.#beginEvent(nowMs);
    if (body?.$case === "heartbeatAck") this.#overload.onAck(body.value, nowMs);
    if (!this.#session.onMessage(message, this.#window.epoch, nowMs)) return false;
    if (this.#playout) this.#meter.onRegistrarMessage(message, this.#playout.next ?? 0, nowMs);
    this.#dispatch(message, sourceNowMs, nowMs);
    return true;
  }

  onSessionClosed(nowMs: number): void {
    this.#beginEvent(nowMs);
    this.#session.onClosed(nowMs);
  }

  /** Has the source's own peer join its registrar, for a new term or a new registrar process. */
  rejoin(): void {
    this.#session.reopen();
  }

  onStandbyMessage(address: string, message: RegistrarMessage, nowMs: number): void {
    this.#beginEvent(nowMs);
    this.#standbys.onMessage(address, message, nowMs);
  }

  onStandbyClosed(address: string, nowMs: number): void {
    this.#standbys.onClosed(address, nowMs);
  }

  /** Takes a message from another edge. The driver has verified its peer records, and that `from` is the sender's. */
  onEdgeMessage(from: Contact, message: EdgeMessage, nowMs: number): void {
    if (this.#runner.isRunning) this.#runner.onMessage(from, message, this.#beginEvent(nowMs));
    else if (this.isIdle) this.#strategy.answerAsIdle(from, message);
  }

  /** The peer session with an edge has broken, or could not be opened. */
  onEdgeUnreachable(id: string, nowMs: number): void {
    if (this.#runner.isRunning) this.#runner.onPeerLost(id, this.#beginEvent(nowMs));
  }

  /** Takes a block that this peer, the source, has just signed. */
  publish(block: SignedBlock, nowMs: number): void {
    this.#store({ block, heldAtMs: this.#beginEvent(nowMs), cameLate: false, feed: undefined }, undefined);
  }

  /** Takes a verified block from a subscription. Returns false if the peer had it already, or cannot use it. */
  onPushedBlock(feed: number, block: SignedBlock, header: HopHeader, nowMs: number): boolean {
    const arrival = this.#downlink.onBlock(feed, block, header, this.#beginEvent(nowMs));
    if (!arrival) return false;
    const { held, link } = arrival;
    const isNew = this.#store(held, link?.parent);
    if (isNew && link && !held.cameLate) this.#playout?.measurePush(held, link, header.relayedAtMs);
    return isNew;
  }

  onKeepalive(feed: number, header: HopHeader, nowMs: number): void {
    this.#downlink.onDelivery(feed, header, undefined, this.#beginEvent(nowMs));
  }

  onFeedClosed(feed: number, nowMs: number): void {
    this.#downlink.onClosed(feed, undefined, this.#beginEvent(nowMs));
  }

  /** The feed carried something that the source did not sign. */
  onFeedForged(feed: number, nowMs: number): void {
    this.#downlink.onClosed(feed, MisconductReport_Kind.FORGED, this.#beginEvent(nowMs));
  }

  /** Ends a feed and subscribes again at once, for what is still missing. The parent is not at fault. */
  reopenFeed(feed: number): void {
    this.#downlink.reopen(feed);
  }

  /** Ends a fetch, with or without its block. Returns true if the block filled a gap. */
  onFetchResult(fetch: number, from: Contact, block: SignedBlock | undefined, nowMs: number): boolean {
    const heldAtMs = this.#beginEvent(nowMs);
    if (this.#playout?.onCatchUpResult(fetch, from, block, heldAtMs)) {
      // A child that this edge has just adopted may need the latest of these blocks.
      const held = block && { block, heldAtMs, cameLate: true };
      if (held && this.#window.add(held)) this.#uplink.forward(held);
      return block !== undefined;
    }
    this.#playout?.onFetchResult(fetch, block !== undefined, heldAtMs);
    const isNew = block !== undefined && this.#store({ block, heldAtMs, cameLate: true, feed: undefined }, from);
    this.#runner.onFetchResult(fetch, block !== undefined, heldAtMs);
    return isNew;
  }

  /** Ends a fetch that brought another block than it was for, or one that the source did not sign. */
  onFetchInvalid(fetch: number, from: Contact, kind: MisconductReport_Kind, nowMs: number): void {
    if (from.role === "edge") this.#faults.reportCheat(from.id, kind, this.#beginEvent(nowMs));
    this.onFetchResult(fetch, from, undefined, nowMs);
  }

  onSubscribe(child: number, caller: Caller, subscription: Subscription, nowMs: number): void {
    this.#acl.subscribe(child, caller, subscription, nowMs);
  }

  onUnsubscribe(child: number): void {
    this.#acl.unsubscribe(child);
  }

  /** Answers another peer's fetch. A strategy that pulls may hold the request until its block comes. */
  onBlockRequest(child: number, caller: Caller, request: BlockRequest, nowMs: number): void {
    const isHeld =
      this.#fetches.isEarly(request) && this.#fetches.hold(child, caller, request, this.#beginEvent(nowMs));
    if (!isHeld) this.#fetches.answer(child, caller, request, nowMs);
  }

  /** Begins a graceful departure, which ends with the action `drained`. */
  leave(nowMs: number): void {
    this.#departure ??= new Departure(nowMs);
    this.sendToRegistrar({ $case: "leave", value: {} });
  }

  /** Does all that is due, and returns the actions since the last call. */
  advance(nowMs: number): PeerAction[] {
    const sourceNowMs = this.#beginEvent(nowMs);
    // Silences come first, so that the strategy replaces at once the parents that are given up for them.
    this.#downlink.checkSilences(sourceNowMs);
    const strategyAtMs = this.#runner.advance(sourceNowMs);
    const subscribeAtMs = this.#downlink.advance(sourceNowMs);
    const sendAtMs = Math.min(this.#acl.advance(nowMs), this.#uplink.advance(nowMs));
    this.#probes.advance(nowMs);
    const readingUntilMs = this.#clock.toSource(this.#overload.readingUntilMs);
    const playAtMs = this.#playout?.advance(this.#repairConfig, readingUntilMs, sourceNowMs) ?? Infinity;
    this.#window.trim(
      retentionOf(this.#options.contact.role, this.#config.latencyMs, Boolean(this.#config.onDemand)),
      sourceNowMs,
    );
    const receiveAtMs = this.#clock.toLocal(Math.min(strategyAtMs, subscribeAtMs, playAtMs));
    this.#wakeAtMs = Math.max(nowMs + 1, Math.min(sendAtMs, receiveAtMs, this.#advanceSession(nowMs)));
    this.#overload.sleep(this.#wakeAtMs, nowMs);
    const actions = this.#actions;
    this.#actions = [];
    if (this.#playout) this.#meter.onActions(actions, nowMs);
    return actions;
  }

  #dispatch({ body }: RegistrarMessage, sourceNowMs: number, nowMs: number): void {
    switch (body?.$case) {
      case "welcome":
        return this.#onWelcome(body.value, nowMs);
      case "config":
        return this.#onConfig(body.value, nowMs);
      case "wake":
        return this.#playout?.wake(body.value, sourceNowMs);
      case "bootstrapList":
        return this.#runner.onBootstrapList(body.value.records);
      case "denyList":
        return this.#strategy.onDenyList(body.value, sourceNowMs);
      case "initialMass":
        return this.#runner.onInitialMass(body.value);
      case "assignment":
        this.#assignedStart = body.value.start;
        return this.#parentSet.assign(body.value);
      case "retirement":
        return this.#uplink.retire(body.value, nowMs);
      case "grants":
        return this.#acl.change(body.value, "registrar", nowMs);
      case "heartbeatAck":
        this.#clock.sample(body.value, nowMs, this.#overload.isOngoing);
        this.#areSlotsShort = body.value.slotsShort ?? false;
        this.#keepWarm();
        return body.value.head && this.#playout?.onHead(body.value.head);
      case "probe":
        return this.#probes.onProbe(body.value, this.#overload.unreportedLagMs, nowMs);
      case "packetTrain":
        return this.#probes.onTrainRequest(body.value);
      case "report":
        return this.#relay.judge(body.value, sourceNowMs);
      case "release":
        return this.#departure?.onRelease(nowMs);
      default:
        return;
    }
  }

  /** Stores a block, and passes it to the children, to playout and to the strategy. Returns false if it is not new. */
  #store(held: HeldBlock, from: Contact | undefined): boolean {
    if (from) this.#playout?.countArrival(held.block, from);
    if (!this.#window.add(held)) return false;
    this.#standbys.onBlock(this.#clock.toLocal(held.heldAtMs));
    this.#uplink.forward(held);
    this.#playout?.add(held);
    if (from) this.#runner.onBlock(held, from, held.feed !== undefined);
    return true;
  }

  #advanceSession(nowMs: number): number {
    if (!this.#departure) return Math.min(this.#session.advance(nowMs), this.#standbys.advance(nowMs));
    const { isJoined } = this.#session;
    if (!isJoined) this.#departure.onNoSession(this.#uplink.sentAtMs, nowMs);
    if (!this.#departure.isOver(this.#uplink.children, nowMs))
      return Math.min(this.#departure.byMs, isJoined ? this.#session.advance(nowMs) : Infinity);
    this.#actions.push({ type: "drained" });
    return Infinity;
  }

  #onWelcome(welcome: Welcome, nowMs: number): void {
    this.#relay.setKey(welcome.hmacKey);
    this.#acl.withdrawAssigned(nowMs);
    const terms = lineageIn(welcome);
    const start = { sequence: welcome.start, timestampMs: welcome.startTimestampMs };
    const voidFrom = divergenceOf(this.#window.terms, terms);
    // A standby keeps the clock of the source that it takes over from, so only a restart brings another.
    if (voidFrom === undefined) this.#clock.reset();
    if (welcome.heartbeatAck) this.#clock.sample(welcome.heartbeatAck, nowMs);
    if (voidFrom === undefined) this.#restart(terms, start, nowMs);
    else if (voidFrom < Infinity) this.#followTakeover(terms, voidFrom, start, nowMs);
  }

  /** Begins afresh, in a lineage whose sequences have nothing to do with those before. */
  #restart(terms: readonly Term[], start: Head, nowMs: number): void {
    this.#strategy.end(this.#beginEvent(nowMs));
    this.#playout?.restart(start, this.#config.latencyMs);
    this.#window.follow(terms, 0);
    this.#parentSet.clear();
  }

  /** Goes on into a new term with the same parents, children and strategy. */
  #followTakeover(terms: readonly Term[], voidFrom: number, start: Head, nowMs: number): void {
    const hasVoidBlocks = this.#window.highest >= voidFrom;
    this.#window.follow(terms, voidFrom);
    this.#playout?.rewind(voidFrom, start);
    this.#assignedStart = Math.min(this.#assignedStart, voidFrom);
    if (hasVoidBlocks) this.#runner.onRewind(voidFrom, this.#beginEvent(nowMs));
    this.#downlink.resubscribe();
    this.#uplink.onNewTerm(nowMs);
  }

  #onConfig(config: PeerConfig, nowMs: number): void {
    const wasIdle = this.isIdle;
    this.#config = config;
    this.#session.configure(config);
    this.#standbys.configure(config);
    if (this.isIdle) this.#playout?.stop();
    if (this.isIdle && !wasIdle) this.#goIdle();
    this.#followDemand(nowMs);
    const source = config.lastResorts.find(({ role }) => role === "source");
    if (source) this.#parentSet.replaceSource(source);
    this.#strategy.configure(config, this.#sourceNowMs);
  }

  #goIdle(): void {
    this.#strategy.goIdle(this.#sourceNowMs);
    this.#parentSet.dropChosen();
  }

  /** A viewer counts from the moment that the edge has one, so that a registrar which never answers shows as a stall. */
  #followDemand(nowMs: number): void {
    const { isWatched, uploadShare } = this.#demand ?? ALWAYS_WATCHED;
    this.#uplink.configure(this.#config, nowMs, uploadShare);
    this.#session.setIdle(participationIn(this.#config) === Participation.IDLE && !isWatched, nowMs);
    if (this.#playout) this.#meter.clockAt(nowMs).setIdle(this.isIdle && !isWatched, nowMs);
  }

  /** Keeps an idle edge's connection to its first last resort open, so that waking needs no handshake. */
  #keepWarm(): void {
    const [peer] = this.#config.lastResorts;
    if (peer && this.isIdle) this.#actions.push({ type: "preconnect", peer });
  }

  /** Records the time of an event, and returns it on the source's clock. Time without CPU is held against no link. */
  #beginEvent(nowMs: number): number {
    this.#sourceNowMs = this.#clock.toSource(nowMs);
    if (this.#overload.onWake(nowMs)) this.#downlink.excuse(this.#sourceNowMs);
    return this.#sourceNowMs;
  }

  get #runner(): CurrentStrategy["runner"] {
    return this.#strategy.runner;
  }

  get #repairConfig(): RepairConfig {
    const { latencyMs, lastResorts } = this.#config;
    return { latencyMs, lastResorts, sendingMs: this.#uplink.blockSendMs, roundTripMs: this.#clock.meanRoundTripMs };
  }
}
