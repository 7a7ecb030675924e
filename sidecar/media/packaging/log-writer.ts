import type { Block, SegmentBundle } from "../../../proto/generated/halocast/v1/block.ts";
import type { SegmentPosition } from "../../../proto/generated/halocast/v1/session.ts";
import { FrameFinder } from "../mpegts/frame-finder.ts";
import type { Obstacle } from "../mpegts/obstacle.ts";
import { packetsOf } from "../mpegts/packet.ts";
import { FollowedLog, type Location } from "./followed-log.ts";
import { InputBacklog } from "./input-backlog.ts";
import { InputHistory, type InputEvent } from "./input-history.ts";
import { KeyframeGate } from "./keyframe-gate.ts";
import type { OnAirSink, PacedChunk, Run } from "./media-sink.ts";
import { Packager, type PackagerOptions } from "./packager.ts";
import type { SegmentSettings } from "./segmenter.ts";

export type { Location };

/** How long a broken connection is kept out of the log, so that a standby with the same bytes can take over first. */
const HOLD_MS = 1500;
/** A source that has followed no log begins at its input's first byte, if that is no older than this. */
const FRESH_MS = 1000;
/** How much of the input before a new log is read for its tables. */
const TABLES_MS = 1000;

export interface TermStart {
  readonly epoch: number;
  /** The sequence of the term's first block. */
  readonly sequence: number;
  /** Whether the term goes on with the log that was followed. If not, it begins a log that is named by its epoch. */
  readonly continuesLog: boolean;
}

export interface LogWriterOptions extends Omit<PackagerOptions, "epoch"> {
  readonly latencyMs: () => number;
}

/**
 * Stands between a source's inputs and its packager, and decides where in the input a term begins. It does no I/O.
 *
 * The input always goes into a history. A standby gives the packager the active source's log instead. At a takeover,
 * the part of the history that follows the log becomes a backlog, and once that is made up the input passes straight on.
 */
export class LogWriter implements OnAirSink {
  /** Whether to keep a broken connection out of the log for a while. */
  holdsAtBreak = false;
  splitsTracks = false;
  readonly #options: LogWriterOptions;
  readonly #packager: Packager;
  readonly #history = new InputHistory();
  #backlog: InputBacklog;
  /** Reads a standby's own input, only to find obstacles. The active source has none. */
  #standbyFrames: FrameFinder | undefined;
  #followed: FollowedLog | undefined;
  /** The log that is being followed or written. */
  #log: number | undefined;
  /** When the log last got media, from this source or another. */
  #loggedAtMs: number | undefined;
  /** The gate for a transport stream that does not continue the log. */
  #gate: KeyframeGate | undefined;

  constructor(options: LogWriterOptions, emit: (block: Block, streamMs: number) => void) {
    this.#options = options;
    this.#packager = new Packager({ ...options, epoch: 0 }, emit);
    this.#packager.standBy(0);
    this.#backlog = new InputBacklog(options.latencyMs);
    this.#standbyFrames = this.#newFinder();
  }

  get dueAtMs(): number {
    return Math.min(this.#packager.dueAtMs, this.#backlog.dueAtMs);
  }

  get wantedBytes(): number {
    return this.#packager.wantedBytes;
  }

  obstacle(nowMs: number): Obstacle | undefined {
    return (this.#standbyFrames ?? this.#packager).obstacle(nowMs);
  }

  /** Whether a broken connection is being kept out of the log. */
  isHolding(nowMs: number): boolean {
    return this.#backlog.isHeld(nowMs);
  }

  reserve(track: number, targetDurationMs: number): void {
    this.#packager.reserve(track, targetDurationMs);
  }

  configure(settings: SegmentSettings, bitrateBps: number, stripes: number): void {
    this.#history.targetDurationMs = settings.targetDurationMs;
    this.#packager.configure(settings, bitrateBps, stripes);
  }

  /** Numbers on from what an edge listed in another log. Returns true if an HLS input must begin its run again. */
  numberOnFrom(listed: SegmentPosition, nowMs: number): boolean {
    return listed.epoch !== this.#log && this.#packager.follow(listed, nowMs);
  }

  /**
   * Takes the next block of the active source's log. One that does not follow on starts the following afresh. Now and
   * then it returns how far a paced input should read ahead, to catch up with the log.
   */
  follow(block: Block, log: number, nowMs: number): number | undefined {
    if (!this.#followed?.isFollowedBy(block, log)) {
      this.#followed = new FollowedLog(log, block, this.#history);
      this.#packager.standBy(nowMs);
    }
    this.#log = log;
    if (block.payload.length > 0 || this.#loggedAtMs === undefined) this.#loggedAtMs = nowMs;
    this.#packager.read(block, nowMs);
    return this.#followed.push(block, nowMs);
  }

  /** Whether the log has sent more of a bundle than the input, whose pacer should then hurry. */
  isOverdue(track: number, bundle: SegmentBundle): boolean {
    return this.#followed?.isOverdue(track, bundle) ?? false;
  }

  hasSameBytes(nowMs: number): boolean {
    return this.#continuable?.hasSameBytes(nowMs) ?? false;
  }

  locate(nowMs: number): Location {
    return this.#continuable?.locate(nowMs) ?? "absent";
  }

  /**
   * Begins a term, whose first blocks come at the next `advance`. A log whose end is not in the input goes on after a
   * discontinuity. Returns true if an HLS input must begin its run again.
   */
  takeOver({ epoch, sequence, continuesLog }: TermStart, nowMs: number): boolean {
    const followed = continuesLog ? this.#followed : undefined;
    const continuation = followed && this.#continuable?.continuation(nowMs);
    if (!followed) this.#packager.standBy(nowMs);
    this.#packager.takeOver({ epoch, sequence, offset: followed?.end ?? 0 }, followed?.last, nowMs);
    this.#log = followed?.log ?? epoch;
    this.#followed = this.#standbyFrames = this.#gate = undefined;
    this.#backlog = new InputBacklog(this.#options.latencyMs);
    if (!continuation) {
      if (followed) this.#backlog.push({ type: "interrupt", atMs: 0 });
      return this.#beginAfresh(nowMs);
    }
    const isRun = "run" in continuation;
    if (isRun) this.#packager.resume(continuation.run, continuation.reached);
    for (const event of continuation.events)
      this.#backlog.push(event, Math.max(event.atMs, isRun ? continuation.sinceMs : -Infinity));
    return false;
  }

  /** Ends the term at once, without a closing mark. The history stays. */
  standBy(nowMs: number): void {
    if (this.#standbyFrames) return;
    this.#standbyFrames = this.#newFinder();
    this.#backlog = new InputBacklog(this.#options.latencyMs);
    this.#loggedAtMs = nowMs;
    this.#packager.standBy(nowMs);
  }

  packets(packets: readonly Buffer[], nowMs: number): void {
    if (packets.length === 0) return;
    const event = this.#history.packets(packets, nowMs);
    if (this.#standbyFrames) return this.#inspect(packets, nowMs);
    if (!this.#gate && this.#backlog.isEmpty) return this.#packager.packets(packets, nowMs);
    this.#take(event, nowMs);
  }

  begin(run: Run, nowMs: number): void {
    this.#standbyFrames?.restart(nowMs);
    this.#take(this.#history.begin(run, nowMs), nowMs);
  }

  chunk(paced: PacedChunk, nowMs: number): void {
    const { inStream, bundle } = paced.header;
    if (inStream && bundle) this.#standbyFrames?.beginSegment(nowMs);
    if (inStream && this.#standbyFrames) this.#inspect(packetsOf(paced.payload), nowMs);
    this.#take(this.#history.chunk(paced, nowMs), nowMs);
  }

  interrupt(nowMs: number, isBroken = false): void {
    this.#standbyFrames?.restart(nowMs);
    const holds = isBroken && this.holdsAtBreak && !this.#standbyFrames && !this.isHolding(nowMs);
    if (holds) this.#backlog.hold(nowMs + HOLD_MS);
    this.#take(this.#history.interrupt(nowMs), nowMs);
  }

  advance(nowMs: number): void {
    this.#release(nowMs);
    this.#packager.advance(nowMs);
  }

  /** The log that is being followed, if the packager knows enough of it to go on with its marks. */
  get #continuable(): FollowedLog | undefined {
    return this.#followed?.last.chunk || this.#packager.isInStep ? this.#followed : undefined;
  }

  /** Queues the input from the first keyframe after the log's end. Returns true if an HLS input must begin again. */
  #beginAfresh(nowMs: number): boolean {
    const { events } = this.#history;
    if (this.#loggedAtMs === undefined && nowMs - (events[0]?.atMs ?? nowMs) <= FRESH_MS) {
      for (const event of events) this.#backlog.push(event);
      return false;
    }
    const sinceMs = this.#loggedAtMs ?? nowMs;
    const gate = (this.#gate = new KeyframeGate(this.#options.programme, nowMs));
    for (const event of events.slice(events.findLastIndex(({ type }) => type === "chunk") + 1)) {
      if (event.atMs > sinceMs) this.#queue(event, nowMs);
      else if (event.type === "packets" && event.atMs > sinceMs - TABLES_MS) gate.learn(packetsOf(event.bytes), nowMs);
    }
    return true;
  }

  #take(event: InputEvent, nowMs: number): void {
    if (this.#standbyFrames) return;
    this.#queue(event, nowMs);
    this.#release(nowMs);
  }

  /** Adds an event to the backlog, less what comes before the keyframe that a gate waits for. */
  #queue(event: InputEvent, nowMs: number): void {
    if (event.type === "begin") this.#gate = undefined;
    if (!this.#gate) return this.#backlog.push(event);
    if (event.type !== "packets") return;
    const passed = this.#gate.push(packetsOf(event.bytes), nowMs);
    if (passed.length === 0) return;
    this.#gate = undefined;
    this.#backlog.push({ ...event, bytes: Buffer.concat(passed) });
  }

  #release(nowMs: number): void {
    for (let event; (event = this.#backlog.shift(nowMs));) {
      if (event.type === "packets") this.#packager.packets(packetsOf(event.bytes), nowMs);
      else if (event.type === "chunk") this.#packager.chunk(event.paced, nowMs);
      else if (event.type === "begin") this.#packager.begin(event.run, nowMs);
      else this.#packager.interrupt(nowMs);
    }
  }

  #inspect(packets: readonly Buffer[], nowMs: number): void {
    for (const packet of packets) this.#standbyFrames?.push(packet, nowMs);
  }

  #newFinder(): FrameFinder {
    return new FrameFinder(this.#options.programme, { frame: () => undefined, packet: () => undefined });
  }
}
