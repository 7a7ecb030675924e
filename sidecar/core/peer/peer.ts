import type { BlockRequest, Subscription } from "../../../proto/generated/halocast/v1/block.ts";
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import type { EdgeMessage } from "../../../proto/generated/halocast/v1/note.ts";
import type { NatStatus } from "../../../proto/generated/halocast/v1/nat.ts";
import {
  MisconductReport_Kind,
  type Heartbeat,
  type PeerMessage,
  type RegistrarMessage,
  type SegmentPosition,
  type PeerConfig,
  type ViewerTrouble,
  type Welcome,
} from "../../../proto/generated/halocast/v1/session.ts";
import { PlayoutMeter } from "./playout/playout-meter.ts";
import type { SignedBlock } from "../../../common/model/block.ts";
import type { Caller } from "../../../common/model/credential.ts";
import { isPeerRecord } from "../../../common/model/peer-record.ts";
import { PROTOCOL_VERSION } from "../protocol/protocol-version.ts";
import type { Random } from "../../../common/base/random.ts";
import type { LevelOf } from "../sampling/gradient.ts";
import { emptyCounters } from "../protocol/counters.ts";
import { EMPTY_CONFIG } from "../../../common/model/peer-config.ts";
import type { HopHeader, PeerAction } from "./shared/actions.ts";
import { retentionOf } from "../../../common/model/peer-timing.ts";
import { Departure } from "./departure.ts";
import { Downlink } from "./download/downlink.ts";
import { SubscriptionAcl } from "./upload/subscription-acl.ts";
import { RegistrarSession } from "./registrar-session.ts";
import { Overload } from "./shared/overload.ts";
import { isInRange } from "./message-ranges.ts";
import { ProbeHandler } from "./upload/probe-handler.ts";
import { SelfRule } from "./distributed/strategy-slot.ts";
import { SourceClock } from "./shared/source-clock.ts";
import { Uplink } from "./upload/uplink.ts";
import type { DistributedTopology } from "../../../topologies/contract/topology.ts";
import type { PlayoutClock } from "../../../common/model/playout-clock.ts";

export interface PeerOptions {
  readonly contact: Contact;
  readonly node: string;
  readonly random: Random;
  /** The distributed topologies that an edge can run, by name. */
  readonly topologies: Readonly<Record<string, DistributedTopology>>;
  /** The last segment in each of an edge's playlists. */
  readonly listed?: () => SegmentPosition[];
  /** A store's writes to its bucket since the last call, and `Heartbeat.bucketProblem` of a store or an edge. */
  readonly takeBucketStatus?: () => { writes: number; problem: string };
  /** What an outside edge has found of where it is, and who passes signals to it. */
  readonly natState?: () => { natStatus: NatStatus | undefined; relays: string[] };
  readonly levelOf?: LevelOf;
  /** An edge's viewers who have been cut off or turned away since it began, and those who are far behind now. */
  readonly viewerTrouble?: () => ViewerTrouble;
}

/**
 * One member of a channel, in any role and any topology. The shell reports events, then calls `advance` for the
 * actions that follow, and again at `wakeAtMs`. Times passed in are on any monotonic clock.
 */
export class Peer {
  /** Only an edge plays, so in other roles this is never told of anything. */
  readonly playout: PlayoutMeter;
  readonly #options: PeerOptions;
  readonly #clock = new SourceClock();
  readonly #overload = new Overload();
  readonly #membership: RegistrarSession;
  readonly #downlink: Downlink;
  readonly #uplink: Uplink;
  readonly #acl: SubscriptionAcl;
  readonly #probeHandler: ProbeHandler;
  readonly #selfRule: SelfRule;
  #actions: PeerAction[] = [];
  #config = EMPTY_CONFIG;
  #sourceNowMs = 0;
  #wakeAtMs = Infinity;
  #departure: Departure | undefined;

  constructor(options: PeerOptions) {
    const { contact, node, random, listed, natState, levelOf } = options;
    const emit = (action: PeerAction): void => void this.#actions.push(action);
    this.#options = options;
    this.playout = new PlayoutMeter(options.viewerTrouble);
    this.#uplink = new Uplink(emit, this.#clock, this.#overload);
    this.#acl = new SubscriptionAcl(emit, this.#uplink, () => this.#downlink.window);
    this.#membership = new RegistrarSession({
      emit,
      random,
      hostsRegistrar: contact.role === "source",
      join: (sentAtMs) => ({
        address: contact.address,
        natStatus: natState?.().natStatus,
        node,
        sentAtMs,
        listed: listed?.() ?? [],
        remembered: this.#config.site,
        profiledBps: this.#config.profiledBps,
        protocolVersion: PROTOCOL_VERSION,
        loopLagMs: this.#overload.lagForJoinMs(sentAtMs),
      }),
      overload: this.#overload,
      heartbeat: (sentAtMs) => this.#heartbeat(sentAtMs),
    });
    const tell = this.#membership.tell.bind(this.#membership);
    this.#probeHandler = new ProbeHandler(this.#uplink, this.#clock, tell);
    const parts = { contact, random, emit, tell, clock: this.#clock, uplink: this.#uplink };
    const host = {
      ...parts,
      config: () => this.#config,
      nowMs: () => this.#sourceNowMs,
      overload: this.#overload,
    };
    this.#downlink = new Downlink({ ...host, runner: () => this.#selfRule.runner });
    this.#selfRule = new SelfRule({
      ...host,
      levelOf,
      topologies: options.topologies,
      downlink: this.#downlink,
      acl: this.#acl,
      isLeaving: () => this.#departure !== undefined,
    });
  }

  get wakeAtMs(): number {
    return this.#wakeAtMs;
  }

  get config(): PeerConfig {
    return this.#config;
  }

  /** On the peer's own clock. */
  deadlineOf({ timestampMs }: SignedBlock, nowMs: number): number {
    return nowMs + timestampMs + this.#config.latencyMs - this.#clock.toSource(nowMs);
  }

  /** All the time for which the process has been short of CPU. */
  get laggingMs(): number {
    return this.#overload.laggingMs;
  }

  get children(): number {
    return this.#uplink.children;
  }

  /** It stays ready through an outage of the registrar, because its viewers should keep their connections. */
  get ready(): boolean {
    return this.#downlink.epoch !== undefined && !this.#departure;
  }

  playoutClockAt(nowMs: number): PlayoutClock {
    return this.playout.clockAt(nowMs);
  }

  onRegistrarMessage({ body }: RegistrarMessage, nowMs: number): void {
    if (!isInRange({ body })) return;
    if (this.#downlink.receiver) this.playout.hear({ body }, this.#downlink.receiver.next ?? 0, nowMs);
    const sourceNowMs = this.#at(nowMs);
    if (body?.$case === "heartbeatAck") this.#overload.heard(body.value, nowMs);
    this.#membership.heard(nowMs);
    switch (body?.$case) {
      case "welcome":
        return this.#welcome(body.value, nowMs);
      case "config":
        this.#config = body.value;
        this.#membership.pace(body.value.latencyMs);
        this.#uplink.configure(body.value, nowMs);
        return this.#selfRule.follow(body.value);
      case "bootstrapList":
        return this.#selfRule.runner?.sampler.introduce(body.value.records.filter(isPeerRecord));
      case "denyList":
        return this.#selfRule.ban(body.value);
      case "initialMass":
        return this.#selfRule.runner?.averaging.addInitialMass(body.value);
      case "assignment":
        return this.#downlink.assign(body.value);
      case "retirement":
        return this.#uplink.retire(body.value, nowMs);
      case "grants":
        return this.#acl.change(body.value, "registrar", this.#config.latencyMs, nowMs);
      case "heartbeatAck":
        this.#clock.sample(body.value, nowMs, this.#overload.isOngoing);
        this.#selfRule.areSlotsShort = body.value.slotsShort ?? false;
        return body.value.head && this.#downlink.receiver?.learn(body.value.head);
      case "probe":
        return this.#probeHandler.probeResponse(
          body.value,
          this.#downlink.window,
          this.#overload.unreportedLagMs,
          nowMs,
        );
      case "packetTrain":
        return this.#probeHandler.order(body.value, this.#config.uploadBps);
      case "report":
        return this.#downlink.detector.judge(body.value, sourceNowMs);
      case "release":
        return this.#departure?.released(nowMs);
      default:
        return;
    }
  }

  /** For what the shell has to say to the registrar. */
  sendToRegistrar(body: PeerMessage["body"]): void {
    this.#membership.tell(body);
  }

  /** A child that this peer has a grant for. */
  grantedChild(id: string): Contact | undefined {
    return this.#acl.contactOf(id);
  }

  /** A note from another edge. The shell has checked the vouchers, and that the card is the sender's. */
  onEdgeMessage(record: Contact, note: EdgeMessage, nowMs: number): void {
    this.#selfRule.runner?.hear(record, note, this.#at(nowMs));
  }

  /** A conversation has broken, or could not be opened. */
  onEdgeUnreachable(id: string, nowMs: number): void {
    this.#selfRule.runner?.lost(id, this.#at(nowMs));
  }

  onSessionClosed(nowMs: number): void {
    this.#membership.closed(nowMs);
  }

  /** The source's way in. */
  publish(block: SignedBlock, nowMs: number): void {
    this.#downlink.accept({ block, heldAtMs: this.#at(nowMs), cameLate: false, feed: undefined });
  }

  /** Returns false for a block that the peer had already, or cannot use. */
  onPushedBlock(feed: number, block: SignedBlock, header: HopHeader, nowMs: number): boolean {
    return this.#downlink.pushed(feed, block, header, this.#at(nowMs));
  }

  /** A delivery without a block. */
  onKeepalive(feed: number, header: HopHeader, nowMs: number): void {
    this.#downlink.delivered(feed, header, undefined, this.#at(nowMs));
  }

  onFeedClosed(feed: number, nowMs: number): void {
    this.#downlink.broke(feed, undefined, this.#at(nowMs));
  }

  /** Ends a feed and subscribes again at once, for what is still missing. Its parent is not at fault. */
  reopenFeed(feed: number): void {
    this.#downlink.reopen(feed);
  }

  /** The feed carried something that the source did not sign. */
  onFeedForged(feed: number, nowMs: number): void {
    this.#downlink.broke(feed, MisconductReport_Kind.FORGED, this.#at(nowMs));
  }

  /** A fetch brought another block than it was for, or one that the source did not sign. */
  onFetchInvalid(fetch: number, from: Contact, kind: MisconductReport_Kind, nowMs: number): void {
    this.#downlink.fetchCheated(fetch, from, kind, this.#at(nowMs));
  }

  /** Ends a fetch, with or without its block. Returns true if the block filled a gap. */
  onFetchResult(fetch: number, from: Contact, block: SignedBlock | undefined, nowMs: number): boolean {
    return this.#downlink.fetched(fetch, from, block, this.#at(nowMs));
  }

  onSubscribe(child: number, caller: Caller, subscription: Subscription, nowMs: number): void {
    this.#acl.subscribe(child, caller, subscription, nowMs);
  }

  onUnsubscribe(child: number): void {
    this.#acl.unsubscribe(child);
  }

  /** A topology that pulls may hold a request until its block comes. */
  onBlockRequest(child: number, caller: Caller, request: BlockRequest, nowMs: number): void {
    const isEarly = request.epoch === this.#downlink.epoch && !this.#downlink.window.get(request.sequence);
    const resume = (sourceNowMs: number): void =>
      this.#answer(child, caller, request, this.#clock.toLocal(sourceNowMs));
    if (isEarly && this.#selfRule.runner?.strategy.holdRequest?.(caller.id, request.sequence, resume, this.#at(nowMs)))
      return;
    this.#answer(child, caller, request, nowMs);
  }

  #answer(child: number, caller: Caller, { epoch, sequence }: BlockRequest, nowMs: number): void {
    const held = epoch === this.#downlink.epoch ? this.#downlink.window.get(sequence) : undefined;
    const strategy = this.#selfRule.runner?.strategy;
    if (!strategy && !this.#acl.mayFetch(caller)) this.#actions.push({ type: "refuse", child, isDenied: true });
    else if (!held) this.#actions.push({ type: "refuse", child });
    else if (this.#options.contact.role === "store") this.#uplink.answerAsStore(child, caller, held, nowMs);
    else if (strategy?.hasPullSlot(caller.id))
      this.#uplink.answerPull(child, caller, held, nowMs, strategy.isPriorityPull?.(caller.id, sequence));
    else this.#uplink.answerIfSpare(child, caller, held, nowMs);
  }

  /** Begins a graceful departure, which ends with the action `drained`. */
  leave(nowMs: number): void {
    this.#departure ??= new Departure(nowMs);
    this.#membership.tell({ $case: "leave", value: {} });
  }

  advance(nowMs: number): PeerAction[] {
    const sourceNowMs = this.#at(nowMs);
    const downlink = this.#downlink;
    // The organiser is to replace at once the parents that this gives up.
    downlink.detector.advance(sourceNowMs);
    const organiseAtMs = this.#selfRule.runner?.advance(sourceNowMs) ?? Infinity;
    const subscribeAtMs = downlink.advanceFeeds(sourceNowMs);
    const sendAtMs = Math.min(this.#acl.advance(nowMs), this.#uplink.advance(nowMs));
    this.#probeHandler.advance(nowMs);
    const playAtMs = downlink.advancePlayout(this.#clock.toSource(this.#overload.readingUntilMs), sourceNowMs);
    const sourceWakeAtMs = Math.min(organiseAtMs, subscribeAtMs, playAtMs);
    downlink.window.trim(retentionOf(this.#options.contact.role, this.#config.latencyMs), sourceNowMs);
    const wakeAtMs = Math.min(sendAtMs, this.#clock.toLocal(sourceWakeAtMs), this.#advanceMembership(nowMs));
    this.#wakeAtMs = Math.max(nowMs + 1, wakeAtMs);
    this.#overload.sleep(this.#wakeAtMs, nowMs);
    const actions = this.#actions;
    this.#actions = [];
    if (downlink.receiver) this.playout.acted(actions, nowMs);
    return actions;
  }

  #advanceMembership(nowMs: number): number {
    if (!this.#departure) return this.#membership.advance(nowMs);
    const { joined } = this.#membership;
    if (!joined) this.#departure.lostSession(this.#uplink.sentAtMs, nowMs);
    if (!this.#departure.isOver(this.#uplink.children, nowMs))
      return Math.min(this.#departure.byMs, joined ? this.#membership.advance(nowMs) : Infinity);
    this.#actions.push({ type: "drained" });
    return Infinity;
  }

  #welcome(welcome: Welcome, nowMs: number): void {
    this.#downlink.detector.hmacKey = welcome.hmacKey;
    this.#acl.withdrawAll(this.#config.latencyMs, nowMs);
    const isNew = welcome.epoch !== this.#downlink.epoch;
    if (isNew) this.#clock.forget();
    if (welcome.heartbeatAck) this.#clock.sample(welcome.heartbeatAck, nowMs);
    if (!isNew) return;
    this.#at(nowMs);
    this.#selfRule.end();
    this.#downlink.beginEpoch(welcome);
  }

  /** Notes the time of an event, and returns it on the source's clock. Time without CPU is held against no link. */
  #at(nowMs: number): number {
    this.#sourceNowMs = this.#clock.toSource(nowMs);
    if (this.#overload.onWake(nowMs)) this.#downlink.detector.resumed(this.#sourceNowMs);
    return this.#sourceNowMs;
  }

  #heartbeat(sentAtMs: number): Heartbeat {
    const { writes = 0, problem = "" } = this.#options.takeBucketStatus?.() ?? {};
    const measures = { lastChanceMs: 0, ...this.#downlink.measure(sentAtMs) };
    const { runner } = this.#selfRule;
    return {
      sentAtMs,
      counters: { ...emptyCounters(), bucketWrites: writes },
      ...measures,
      ...(this.#downlink.receiver && this.playout.measure(sentAtMs)),
      children: this.#uplink.children,
      sentBytes: this.#uplink.takeSentBytes(),
      roundTripMs: this.#clock.meanRoundTripMs,
      ...this.#overload.report(sentAtMs),
      bucketProblem: problem,
      relays: this.#options.natState?.().relays ?? [],
      hops: runner?.strategy.hops,
      averages: runner?.averaging.onHeartbeat(measures.lastChanceMs),
    };
  }
}
