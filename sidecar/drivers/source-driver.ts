import type { Block } from "../../proto/generated/halocast/v1/block.ts";
import {
  SourceState_Duty,
  type Input,
  type Settings,
  type SourceState,
} from "../../proto/generated/halocast/v1/report.ts";
import {
  SourceStatus_Input,
  type SourceMessage,
  type SourceStatus,
} from "../../proto/generated/halocast/v1/standby.ts";
import { SUCCESSOR_WAIT_MS } from "../../common/model/peer-timing.ts";
import { activeAmong, isActive, Siblings, SILENCE_MS, STATUS_MS } from "../core/source/siblings.ts";
import { HandoverRules } from "../core/source/handover-rules.ts";
import { RecentLog } from "../core/source/recent-log.ts";
import { TrackSplitter } from "../core/source/track-splitter.ts";
import { OwnTerm, type SourceParts } from "./own-term.ts";
import type { Cancel } from "./ports.ts";
import type { RegistrarEvent, RegistrarSummary } from "./registrar-messages.ts";
import { RegistrarLink } from "./registrar-link.ts";
import { SiblingStreams } from "./sibling-streams.ts";
import type { SourcePorts, TermEnd } from "./source-ports.ts";
import { Standby } from "./standby.ts";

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
 * Runs a source, in a pod and in the simulator alike. It exchanges statuses with the other sources, and changes between
 * its two duties when the rules in sidecar/core/source/ say so. `Standby` follows the active source, and `OwnTerm` leads.
 */
export class SourceDriver {
  readonly #ports: SourcePorts;
  readonly #identity: SourceIdentity;
  readonly #log = new RecentLog();
  readonly #tracks = new TrackSplitter();
  readonly #siblings: Siblings;
  readonly #streams: SiblingStreams;
  readonly #registrar: RegistrarLink;
  readonly #parts: SourceParts;
  readonly #standby: Standby;
  readonly #handoverRules: HandoverRules;
  #settings: Settings;
  #generation: number;
  #term: OwnTerm | undefined;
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
    this.#siblings = new Siblings(identity.address);
    this.#siblings.list(settings.sources?.addresses ?? [], nowMs);
    this.#streams = new SiblingStreams(ports, this.#siblings, (address, message) => this.#hear(address, message));
    this.#registrar = new RegistrarLink(ports);
    this.#parts = { ports, log: this.#log, tracks: this.#tracks, registrar: this.#registrar, streams: this.#streams };
    this.#standby = new Standby(this.#parts, this.#siblings, nowMs);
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
    return this.#term?.hasBegun ?? false;
  }

  /** Whether the source has published, or has been able to take over. */
  get isReady(): boolean {
    return this.#standby.readiness.hasBeenReady;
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
    const duty = this.isActive ? ACTIVE : this.#standby.rules.hasKnownActive ? STANDBY : STARTING;
    if (duty === ACTIVE) return { duty, obstacle: "", hasSameBytes: false, peers: 0, awaitsEncoder: false };
    const obstacle = this.#leavingSinceMs === undefined ? this.#standby.readiness.obstacle : "it is stopping";
    const awaitsEncoder = !obstacle && media.awaitsEncoder && media.input !== SourceStatus_Input.FIRST;
    return { duty, obstacle, awaitsEncoder, hasSameBytes: media.hasSameBytes, peers: this.#standby.rules.peers };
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
    this.#term?.publish(unsigned, streamMs, this.#settings);
  }

  /** Takes the call of another source, which is first brought up to date. Returns what to call when it has ended. */
  accept(address: string, send: (message: SourceMessage) => void): Cancel {
    send({ body: { $case: "status", value: this.#status(this.#ports.clock.now()) } });
    this.#term?.bringUpToDate(send);
    return this.#streams.accept(address, send);
  }

  /** Notes that the registrar's process has started or ended. A new one goes on with the term, from the checkpoint. */
  setRegistrarUp(isUp: boolean): void {
    this.#registrar.setUp(isUp);
    this.#standby.rules.resetVotes();
    if (isUp && this.#term?.hasBegun) this.#beginRegistrar(this.#term);
    this.#ports.alarm.soon();
  }

  onRegistrarEvent(event: RegistrarEvent): void {
    this.#registrar.heard();
    switch (event.type) {
      case "votes":
        this.#standby.rules.onVotes(event.votes);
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
    if (this.#term?.epoch !== epoch || !this.#term.hasBegun || this.#term.isPublishing) return;
    this.#standby.readiness.onPublishing(this.#ports.media.input);
    this.#configureMedia();
    this.#term.beginPublishing();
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
    const status = this.#term ? this.#status(nowMs) : this.#standBy(nowMs);
    this.#lead(status, nowMs);
    // A term that has just begun or ended has sent its own status, so this one is sent only if it is still true.
    if (nowMs >= this.#statusAtMs) this.#sendStatus(status, nowMs);
    if (this.#isDrained(nowMs)) this.#ports.observer.onDrained?.();
    this.#registrar.tick(nowMs);
    const isSettled = this.#term?.hasBegun ?? this.#standby.rules.vacantForMs(nowMs) < SILENCE_MS / 2;
    this.#wakeAtMs = Math.min(this.#statusAtMs, isSettled ? Infinity : nowMs + VACANT_TICK_MS);
    this.#ports.alarm.by(this.#wakeAtMs);
  }

  close(): void {
    this.#ports.alarm.stop();
    this.#streams.close();
  }

  #hear(address: string, message: SourceMessage): void {
    const nowMs = this.#ports.clock.now();
    this.#excusePause(nowMs);
    if (message.body?.$case === "status") return this.#hearStatus(address, message.body.value, nowMs);
    this.#siblings.heardOther(address, nowMs);
    if (!this.#term) this.#standby.hear(address, message, this.#settings);
  }

  #hearStatus(address: string, status: SourceStatus, nowMs: number): void {
    this.#siblings.heard(address, status, nowMs);
    if (status.successor) this.#ports.alarm.soon();
    if (!status.active) return;
    this.#standby.noteEpoch(status.active.epoch);
    // A source that must step down does so now, since the blocks that it is to follow come right after this status.
    if (this.#term) this.#lead(this.#status(nowMs), nowMs);
    if (this.activeSibling !== status) return;
    this.#successor = "";
    this.#standby.follow(address, status.active, nowMs);
  }

  /** Does a standby's work, and returns the source's status after it, in which it may have claimed a term. */
  #standBy(nowMs: number): SourceStatus {
    this.#standby.review(nowMs);
    const status = this.#status(nowMs);
    const claim = this.#standby.decide(status, this.#replicas, nowMs);
    if (!claim) return status;
    this.#term = new OwnTerm(this.#parts, claim);
    this.#successor = "";
    this.#statusAtMs = -Infinity;
    return this.#status(nowMs);
  }

  /** Begins, keeps or ends the source's term, if it has one. */
  #lead(own: SourceStatus, nowMs: number): void {
    const term = this.#term;
    if (!term || !isActive(own)) return;
    const { media } = this.#ports;
    const leavingForMs = this.#leavingSinceMs === undefined ? undefined : nowMs - this.#leavingSinceMs;
    const move = this.#handoverRules.decide(own, this.#replicas, leavingForMs, nowMs);
    this.#standby.rules.onActive(own.active, nowMs);
    if (term.isPublishing) this.#standby.readiness.onPublishing(own.input);
    if (move?.type === "stepDown") return this.#endTerm("fenced", "", nowMs);
    if (move && term.isPublishing)
      return this.#endTerm(leavingForMs === undefined ? "input" : "leaving", move.successor, nowMs);
    const { standbys } = this.#siblings;
    if (standbys) this.#registrar.set({ type: "sources", sources: { active: this.#identity.address, standbys } });
    const successor = this.#handoverRules.successor(nowMs);
    media.otherInput = successor?.input ?? SourceStatus_Input.NONE;
    media.otherHasSameBytes = successor?.hasSameBytes ?? false;
    if (term.hasBegun || !term.tryToBegin()) return;
    // The other sources need the lineage before the term's first block.
    this.#sendStatus(this.#status(nowMs), nowMs);
    this.#beginRegistrar(term);
  }

  #beginRegistrar(term: OwnTerm): void {
    // The operator may have reached only the other source with the latest revocations.
    const revoked = [...new Set([...this.#settings.revoked, ...(this.#log.checkpoint?.denyList?.revoked ?? [])])];
    this.#settings = { ...this.#settings, revoked };
    term.beginRegistrar(this.#settings, this.#generation);
  }

  #endTerm(cause: TermEnd, successor: string, nowMs: number): void {
    this.#term = this.#registrar.summary = undefined;
    this.#termEndedAtMs = nowMs;
    this.#successor = successor;
    this.#standby.resume();
    this.#registrar.tell({ type: "end" });
    this.#sendStatus(this.#status(nowMs), nowMs);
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

  #sendStatus(status: SourceStatus, nowMs: number): void {
    this.#statusAtMs = nowMs + STATUS_MS;
    this.#streams.broadcast({ $case: "status", value: status });
  }

  #status(nowMs: number): SourceStatus {
    const { address, forwardingKey } = this.#identity;
    const { input, isImpaired, hasSameBytes, awaitsEncoder } = this.#ports.media;
    const active = this.#term?.status(nowMs);
    return {
      address,
      forwardingKey,
      input,
      awaitsEncoder,
      isImpaired: isImpaired || (!active && this.#handoverRules.wasImpaired(nowMs)),
      hasSameBytes: !active && hasSameBytes,
      isFollowing: !active && this.#standby.readiness.isFollowing,
      isLeaving: this.#leavingSinceMs !== undefined,
      successor: this.#successor,
      active: active && { ...active, fenced: this.#handoverRules.fenced(active, address, nowMs) },
    };
  }
}
