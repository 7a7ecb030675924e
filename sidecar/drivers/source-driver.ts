import type { Block } from "../../proto/generated/halocast/v1/block.ts";
import {
  SourceState_Duty,
  type Input,
  type Settings,
  type SourceState,
} from "../../proto/generated/halocast/v1/report.ts";
import {
  SourceStatus_Input,
  type Checkpoint,
  type SourceMessage,
  type SourceStatus,
} from "../../proto/generated/halocast/v1/standby.ts";
import type { Term } from "../../proto/generated/halocast/v1/session.ts";
import { SUCCESSOR_WAIT_MS } from "../../common/model/peer-timing.ts";
import { entryKindOf, wireBytes, type SignedBlock } from "../../common/model/block.ts";
import { activeAmong, Siblings, SILENCE_MS, STATUS_MS, type ActiveSource } from "../core/source/siblings.ts";
import { HandoverRules } from "../core/source/handover-rules.ts";
import { asLogged, RecentLog } from "../core/source/recent-log.ts";
import { StandbyReadiness } from "../core/source/standby-readiness.ts";
import { STALE_MS, TakeoverRules } from "../core/source/takeover-rules.ts";
import { TrackSplitter } from "../core/source/track-splitter.ts";
import { LogFollower } from "./log-follower.ts";
import type { Cancel } from "./ports.ts";
import type { RegistrarEvent, RegistrarSummary } from "./registrar-messages.ts";
import { RegistrarLink } from "./registrar-link.ts";
import { SiblingStreams } from "./sibling-streams.ts";
import type { SourcePorts, TermEnd, TermSigner } from "./source-ports.ts";

/** How often a source that is not publishing looks at its siblings and its input. */
const VACANT_TICK_MS = 25;

/** A process that wakes this late has been paused. */
const PAUSE_MS = 100;

/** How long a leaving source stays after its term: to send its last blocks, and to answer those that still dial it. */
const LINGER_MS = 1000;

export interface SourceIdentity {
  /** The host:port at which the other sources reach this one. */
  readonly address: string;
  readonly forwardingKey: Uint8Array;
  /** The generation of the source's certificate authority. */
  readonly generation: number;
}

/**
 * A term of this source. It is `claimed` while the media looks for its place in the log, `joining` while the source's
 * own peer joins the registrar, and then `publishing`. After a handover the source has the whole log, so no edge is ahead
 * of it. It then goes on with that log even if its bytes are unlike, and so can complete the open HLS segment.
 */
type OwnTerm =
  | { readonly epoch: number; stage: "claimed"; readonly mayContinue: boolean; readonly hasWholeLog: boolean }
  | { readonly epoch: number; stage: "joining" | "publishing"; readonly signer: TermSigner; readonly isExact: boolean };

/**
 * Runs a source, in a pod and in the simulator alike. As a standby it follows the active source's log. When the rules in
 * sidecar/core/source/ say so, it begins a term of its own, or gives one up. While it has a term, it signs the media's
 * blocks, and passes them to its own peer, its registrar and the other sources.
 */
export class SourceDriver {
  readonly #ports: SourcePorts;
  readonly #identity: SourceIdentity;
  readonly #log = new RecentLog();
  readonly #tracks = new TrackSplitter();
  readonly #follower: LogFollower;
  readonly #siblings: Siblings;
  readonly #streams: SiblingStreams;
  readonly #registrar: RegistrarLink;
  readonly #takeoverRules: TakeoverRules;
  readonly #handoverRules: HandoverRules;
  readonly #readiness = new StandbyReadiness();
  #settings: Settings;
  #generation: number;
  #term: OwnTerm | undefined;
  #highestEpoch = 0;
  /** The standby that this source has handed over to, until some source is heard to be active. */
  #successor = "";
  #termEndedAtMs = -Infinity;
  #leavingSinceMs: number | undefined;
  #statusAtMs = -Infinity;
  #wakeAtMs = Infinity;

  /** Nothing happens until the registrar is up. */
  constructor(identity: SourceIdentity, settings: Settings, ports: SourcePorts) {
    const nowMs = ports.clock.now();
    this.#ports = ports;
    this.#identity = identity;
    this.#settings = settings;
    this.#generation = identity.generation;
    this.#follower = new LogFollower(ports, this.#log, this.#tracks);
    this.#siblings = new Siblings(identity.address);
    this.#siblings.list(settings.sources?.addresses ?? [], nowMs);
    this.#streams = new SiblingStreams(ports, this.#siblings, (address, message) => this.#hear(address, message));
    this.#registrar = new RegistrarLink(ports);
    this.#takeoverRules = new TakeoverRules(this.#siblings, nowMs);
    this.#handoverRules = new HandoverRules(this.#siblings);
  }

  get settings(): Settings {
    return this.#settings;
  }

  /** The epoch of the source's own term, or else of the one that it follows; or 0. */
  get epoch(): number {
    return this.#term?.epoch ?? this.#log.terms.at(-1)?.epoch ?? 0;
  }

  /** Whether the source has a term in which its registrar runs. */
  get isActive(): boolean {
    return this.#term !== undefined && this.#term.stage !== "claimed";
  }

  /** Whether the source has published, or has been able to take over. */
  get isReady(): boolean {
    return this.#readiness.hasBeenReady;
  }

  get summary(): RegistrarSummary | undefined {
    return this.#registrar.summary;
  }

  get meanBitrateBps(): number {
    // The checkpoint's figure is that of track 0, which has next to nothing of a ladder that is split.
    const earlierBps = this.#tracks.listing.isSplit ? undefined : this.#log.checkpoint?.tuning?.meanBps;
    return this.summary?.meanBitrateBps ?? earlierBps ?? this.#settings.nominalBitrateBps;
  }

  /** The other source that is active, if this one is not and hears it. */
  get activeSibling(): SourceStatus | undefined {
    return this.#term ? undefined : activeAmong(this.#siblings.live(this.#ports.clock.now()));
  }

  get state(): SourceState {
    const { media } = this.#ports;
    const { ACTIVE, STANDBY, STARTING } = SourceState_Duty;
    const duty = this.isActive ? ACTIVE : this.#takeoverRules.hasKnownActive ? STANDBY : STARTING;
    if (duty === ACTIVE) return { duty, obstacle: "", hasSameBytes: false, peers: 0, awaitsEncoder: false };
    const obstacle = this.#leavingSinceMs === undefined ? this.#readiness.obstacle : "it is stopping";
    const awaitsEncoder = !obstacle && media.awaitsEncoder && media.input !== SourceStatus_Input.FIRST;
    return { duty, obstacle, awaitsEncoder, hasSameBytes: media.hasSameBytes, peers: this.#takeoverRules.peers };
  }

  configure(settings: Settings): void {
    this.#settings = settings;
    this.#siblings.list(settings.sources?.addresses ?? [], this.#ports.clock.now());
    this.#registrar.tell({ type: "configure", settings });
    this.#configureMedia();
    this.#ports.alarm.soon();
  }

  /** Notes that the source has a new certificate authority. */
  rotate(generation: number): void {
    this.#generation = generation;
    this.#registrar.tell({ type: "rotate", generation });
  }

  inputChanged({ live, problem }: Pick<Input, "live" | "problem">): void {
    this.#registrar.set({ type: "input", input: { live, problem } });
  }

  /** Signs and publishes a block of the media's, whose timestamp is on this source's own clock. */
  publish(unsigned: Block, streamMs: number): void {
    if (this.#term?.stage !== "publishing") return;
    const offsetMs = Math.round(this.#log.clockOffsetMs);
    const stamped = offsetMs === 0 ? unsigned : { ...unsigned, timestampMs: unsigned.timestampMs + offsetMs };
    const before = this.#tracks.listing;
    const blocks = this.#tracks.split(stamped, this.#settings);
    if (this.#tracks.listing !== before) this.#registrar.set({ type: "tracks", listing: this.#tracks.listing });
    if (before.isSplit && !this.#tracks.listing.isSplit) this.#ports.peer.awaitBudget();
    for (const placed of blocks) {
      const block = this.#term.signer.sign(placed);
      const { sequence, timestampMs, offset, track } = block;
      this.#log.add(asLogged(block), this.#settings.latencyMs);
      this.#ports.peer.publish(block);
      if (this.#streams.hasFollowers) this.#streams.broadcast(messageOf(block));
      const published = { sequence, timestampMs, offset, streamMs, bytes: wireBytes(block), entry: entryKindOf(block) };
      this.#registrar.tell({ type: "published", track, block: published });
    }
  }

  /** Takes the call of another source, which is first brought up to date. Returns what to call when it has ended. */
  accept(address: string, send: (message: SourceMessage) => void): Cancel {
    const { checkpoint, blocks } = this.#log;
    send({ body: { $case: "status", value: this.#status(this.#ports.clock.now()) } });
    if (this.#term) for (const block of blocks) send({ body: messageOf(block) });
    if (this.#term && checkpoint) send({ body: { $case: "checkpoint", value: checkpoint } });
    return this.#streams.accept(address, send);
  }

  /** Notes that the registrar's process has started or ended. A new one goes on with the term, from the checkpoint. */
  setRegistrarUp(isUp: boolean): void {
    this.#registrar.setUp(isUp);
    this.#takeoverRules.resetVotes();
    if (isUp && this.#term && this.#term.stage !== "claimed") this.#beginRegistrar(this.#term.signer);
    this.#ports.alarm.soon();
  }

  onRegistrarEvent(event: RegistrarEvent): void {
    this.#registrar.heard();
    switch (event.type) {
      case "votes":
        this.#takeoverRules.onVotes(event.votes);
        return this.#ports.alarm.soon();
      case "summary":
        this.#registrar.summary = this.isActive ? event.summary : undefined;
        return this.#configureMedia();
      case "checkpoint":
        if (event.checkpoint.epoch !== this.#term?.epoch) return;
        this.#log.checkpoint = event.checkpoint;
        return this.#streams.broadcast({ $case: "checkpoint", value: event.checkpoint });
      case "listed":
        return this.isActive ? this.#ports.media.numberOnFrom(event.position) : undefined;
    }
  }

  /** Notes that the source's own peer has joined, and so can take the term's blocks and those before it. */
  onPeerWelcomed(epoch: number): void {
    const { media, peer, observer } = this.#ports;
    if (this.#term?.stage !== "joining" || this.#term.epoch !== epoch) return;
    const term = this.#log.terms.at(-1) as Term;
    this.#term.stage = "publishing";
    this.#readiness.onPublishing(media.input);
    for (const block of this.#log.blocks) peer.publish(block.signed ?? block);
    observer.onTermBegun?.(term, this.#log.terms.length > 1, this.#term.isExact);
    this.#configureMedia();
    media.begin({ epoch, sequence: term.firstSequence, continuesLog: term.log !== epoch });
  }

  /** Begins a graceful stop, which ends with the observer's `onDrained`. */
  leave(): void {
    this.#leavingSinceMs ??= this.#ports.clock.now();
    this.#statusAtMs = -Infinity;
    this.#ports.alarm.soon();
  }

  /** Carries out all that the source has to do now. The alarm calls this. */
  advance(): void {
    const nowMs = this.#ports.clock.now();
    this.#excusePause(nowMs);
    this.#siblings.prune(nowMs);
    this.#streams.advance(nowMs);
    if (this.#term) this.#lead(this.#term, nowMs);
    else this.#standBy(nowMs);
    if (nowMs >= this.#statusAtMs) this.#sendStatus(nowMs);
    if (this.#isDrained(nowMs)) this.#ports.observer.onDrained?.();
    this.#registrar.tick(nowMs);
    const isSettled = this.#term
      ? this.#term.stage !== "claimed"
      : this.#takeoverRules.vacantForMs(nowMs) < SILENCE_MS / 2;
    this.#wakeAtMs = Math.min(this.#statusAtMs, isSettled ? Infinity : nowMs + VACANT_TICK_MS);
    this.#ports.alarm.by(this.#wakeAtMs);
  }

  close(): void {
    this.#ports.alarm.stop();
    this.#streams.close();
  }

  #hear(address: string, { body }: SourceMessage): void {
    const nowMs = this.#ports.clock.now();
    this.#excusePause(nowMs);
    if (body?.$case === "status") return this.#hearStatus(address, body.value, nowMs);
    if (this.#term || address !== this.#follower.followed) return;
    if (body?.$case === "checkpoint") return this.#hearCheckpoint(body.value);
    if (body?.$case !== "block") return;
    const beginsSegment = this.#follower.onBlock(this.#ports.decode(body.value), this.#settings);
    if (beginsSegment) this.#readiness.onSegment();
  }

  #hearCheckpoint(checkpoint: Checkpoint): void {
    this.#log.checkpoint = checkpoint;
    if (checkpoint.denyList) this.#registrar.tell({ type: "deny", denyList: checkpoint.denyList });
  }

  #hearStatus(address: string, status: SourceStatus, nowMs: number): void {
    this.#siblings.heard(address, status, nowMs);
    if (status.successor) this.#ports.alarm.soon();
    if (!status.active) return;
    this.#highestEpoch = Math.max(this.#highestEpoch, status.active.epoch);
    // A source that must step down does so now, since the blocks that it is to follow come right after this status.
    if (this.#term) this.#lead(this.#term, nowMs);
    if (this.activeSibling !== status) return;
    this.#takeoverRules.onActive(status.active, nowMs);
    this.#successor = "";
    this.#follower.follow(address, status.active, nowMs);
  }

  #standBy(nowMs: number): void {
    const live = this.#siblings.live(nowMs);
    const active = activeAmong(live);
    this.#ports.media.otherInput = active?.input ?? SourceStatus_Input.NONE;
    const { input, isImpaired, hasSameBytes, awaitsEncoder } = this.#ports.media;
    const hasCheckpoint = this.#log.checkpoint !== undefined;
    const { peers } = this.#takeoverRules;
    const hasRegistrar = this.#registrar.isUp;
    const ofInput = { input, isImpaired, hasSameBytes, awaitsEncoder };
    this.#readiness.review({ active, ...ofInput, hasCheckpoint, hasRegistrar, peers }, nowMs);
    if (!hasRegistrar || this.#leavingSinceMs !== undefined) return;
    const move = this.#takeoverRules.decide(this.#status(nowMs), this.#replicas, nowMs);
    if (move?.type === "preVote") this.#registrar.tell(move);
    if (move?.type !== "claim") return;
    const epoch = (this.#highestEpoch = Math.max(this.#ports.newEpoch(), this.#highestEpoch + 1));
    const mayContinue = this.#log.blocks.length > 0 && this.#takeoverRules.vacantForMs(nowMs) < STALE_MS;
    const hasWholeLog = live.some(({ address, successor }) => successor && address === this.#follower.followed);
    this.#follower.stop();
    this.#term = { epoch, stage: "claimed", mayContinue, hasWholeLog: mayContinue && hasWholeLog };
    this.#successor = "";
    this.#statusAtMs = -Infinity;
    this.#lead(this.#term, nowMs);
  }

  #lead(term: OwnTerm, nowMs: number): void {
    const { media } = this.#ports;
    const own = this.#status(nowMs) as ActiveSource;
    const leavingForMs = this.#leavingSinceMs === undefined ? undefined : nowMs - this.#leavingSinceMs;
    const move = this.#handoverRules.decide(own, this.#replicas, leavingForMs, nowMs);
    this.#takeoverRules.onActive(own.active, nowMs);
    if (term.stage === "publishing") this.#readiness.onPublishing(own.input);
    if (move?.type === "stepDown") return this.#endTerm("fenced", "", nowMs);
    if (move && term.stage === "publishing")
      return this.#endTerm(leavingForMs === undefined ? "input" : "leaving", move.successor, nowMs);
    const { standbys } = this.#siblings;
    if (standbys) this.#registrar.set({ type: "sources", sources: { active: this.#identity.address, standbys } });
    const successor = this.#handoverRules.successor(nowMs);
    media.otherInput = successor?.input ?? SourceStatus_Input.NONE;
    media.otherHasSameBytes = successor?.hasSameBytes ?? false;
    if (term.stage !== "claimed") return;
    const location = term.mayContinue ? media.locate() : "absent";
    if (location !== "waiting") this.#beginTerm(term, location === "found", nowMs);
  }

  #beginTerm({ epoch, hasWholeLog }: OwnTerm & { stage: "claimed" }, isExact: boolean, nowMs: number): void {
    const { terms, next, blocks } = this.#log;
    const signer = this.#ports.newSigner();
    const last = blocks.at(-1);
    const log = (isExact || hasWholeLog) && last ? this.#log.logOf(last) : epoch;
    const trackStarts = this.#tracks.beginTerm();
    this.#log.follow([...terms, { epoch, firstSequence: next, publicKey: signer.publicKey, log, trackStarts }]);
    this.#registrar.set({ type: "tracks", listing: this.#tracks.listing });
    this.#term = { epoch, stage: "joining", signer, isExact };
    // The other sources need the lineage before the term's first block.
    this.#sendStatus(nowMs);
    this.#beginRegistrar(signer);
  }

  #beginRegistrar({ privateKey }: TermSigner): void {
    const { terms: lineage, checkpoint, clockOffsetMs } = this.#log;
    // The operator may have reached only the other source with the latest revocations.
    const revoked = [...new Set([...this.#settings.revoked, ...(checkpoint?.denyList?.revoked ?? [])])];
    const settings = (this.#settings = { ...this.#settings, revoked });
    this.#registrar.begin({ lineage, checkpoint, settings, privateKey, clockOffsetMs, generation: this.#generation });
    this.#ports.peer.rejoin();
  }

  #endTerm(cause: TermEnd, successor: string, nowMs: number): void {
    this.#term = this.#registrar.summary = undefined;
    this.#termEndedAtMs = nowMs;
    this.#successor = successor;
    this.#follower.onTermEnded();
    this.#ports.media.standBy();
    this.#readiness.reset();
    this.#registrar.tell({ type: "end" });
    this.#sendStatus(nowMs);
    this.#ports.observer.onTermEnded?.(cause);
  }

  #configureMedia(): void {
    const stripes = this.summary?.stripes ?? this.#log.checkpoint?.tuning?.stripes ?? 1;
    this.#ports.media.configure(this.#settings, this.meanBitrateBps, stripes);
  }

  /** An active source has nothing to wait for if it has no input, or no operator to start a successor. */
  #isDrained(nowMs: number): boolean {
    if (this.#leavingSinceMs === undefined) return false;
    if (!this.#term) return nowMs - this.#termEndedAtMs >= LINGER_MS;
    const isIdle = this.#ports.media.input === SourceStatus_Input.NONE && !this.#ports.media.otherHasSameBytes;
    return isIdle || !this.#settings.sources || nowMs - this.#leavingSinceMs > SUCCESSOR_WAIT_MS;
  }

  #excusePause(nowMs: number): void {
    const pauseMs = nowMs - this.#wakeAtMs;
    if (pauseMs <= PAUSE_MS) return;
    this.#wakeAtMs = nowMs;
    this.#siblings.excuse(pauseMs, nowMs);
    this.#streams.excuse(pauseMs);
  }

  get #replicas(): number {
    return this.#settings.sources?.replicas ?? 1;
  }

  #sendStatus(nowMs: number): void {
    this.#statusAtMs = nowMs + STATUS_MS;
    if (this.#streams.hasFollowers) this.#streams.broadcast({ $case: "status", value: this.#status(nowMs) });
  }

  #status(nowMs: number): SourceStatus {
    const { address, forwardingKey } = this.#identity;
    const { input, isImpaired, hasSameBytes, awaitsEncoder } = this.#ports.media;
    const active = this.#term && {
      epoch: this.#term.epoch,
      lineage: { terms: [...this.#log.terms] },
      tracks: this.#tracks.places,
      sourceTimeMs: nowMs + this.#log.clockOffsetMs,
      isRegistrarSlow: this.#registrar.isSlow(nowMs),
      ...this.#registrar.members,
    };
    return {
      address,
      forwardingKey,
      input,
      awaitsEncoder,
      isImpaired: isImpaired || (!active && this.#handoverRules.wasImpaired(nowMs)),
      hasSameBytes: !active && hasSameBytes,
      isFollowing: !active && this.#readiness.isFollowing,
      isLeaving: this.#leavingSinceMs !== undefined,
      successor: this.#successor,
      active: active && { ...active, fenced: this.#handoverRules.fenced(active, address, nowMs) },
    };
  }
}

function messageOf({ encoded, signature }: SignedBlock): SourceMessage["body"] {
  const header = { relayedAtMs: 0, waitedMs: 0, skipped: 0, burstMs: 0, reports: [] };
  return { $case: "block", value: { ...header, block: encoded, signature } };
}
