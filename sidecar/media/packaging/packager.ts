import type { Block, BundleChunk } from "../../../proto/generated/halocast/v1/block.ts";
import type { SegmentPosition } from "../../../proto/generated/halocast/v1/session.ts";
import { FrameFinder, type FoundFrame } from "../mpegts/frame-finder.ts";
import { SILENCE_MS } from "../mpegts/stream-monitor.ts";
import type { Obstacle } from "../mpegts/obstacle.ts";
import { packetsOf } from "../mpegts/packet.ts";
import { StreamClock } from "../mpegts/stream-clock.ts";
import type { StalledMs } from "./pace-limits.ts";
import { BlockCutter, type LogPosition } from "./block-cutter.ts";
import { LadderNumbering, type Numbered } from "./ladder-numbering.ts";
import { NO_MARKS, type Marks } from "./marks.ts";
import type { Run, OnAirSink, PacedChunk } from "./media-sink.ts";
import { Segmenter, type SegmentSettings } from "./segmenter.ts";
import { LadderSubstitution } from "./ladder-substitution.ts";
import { TargetDurations } from "./target-durations.ts";
import { BandwidthMeter } from "../hls/bandwidth-meter.ts";
import { ONLY_TRACK } from "../hls/position.ts";

const NO_TABLES = { tables: new Uint8Array() };

export interface PackagerOptions {
  readonly epoch: number;
  readonly settings: SegmentSettings;
  /** The programme to cut by, if not the first with a picture. */
  readonly programme?: number;
  /** The total of this process's stalls, which do not count as silence of the input. */
  readonly stalledMs?: StalledMs;
}

/**
 * Turns what the inputs deliver into one log of marked blocks. It does no I/O.
 *
 * A transport stream passes the frame finder, then the segmenter, which marks segments and parts, then the block
 * cutter. An HLS origin has its segments already, so each chunk is only renumbered and becomes one block.
 *
 * In a standby source the packager reads the active source's log instead, and emits nothing until it takes over.
 *
 * Invariant: the blocks' payloads, in order, are the input's bytes unchanged, and their sequence numbers have no gap.
 * Invariant: the numbers of a track's finished segments only rise, whichever kind of input is on the air.
 */
export class Packager implements OnAirSink {
  readonly #frames: FrameFinder;
  /** Reads the best variant of an HLS origin, if that is plain MPEG-TS, only to find obstacles. */
  readonly #relayedFrames = new FrameFinder(undefined, { frame: () => undefined, packet: () => undefined });
  readonly #targets = new TargetDurations();
  readonly #segmenter: Segmenter;
  readonly #ladder = new LadderNumbering();
  readonly #substitution = new LadderSubstitution(this.#ladder, this.#targets);
  readonly #cutter: BlockCutter;
  readonly #bandwidth = new BandwidthMeter();
  readonly #clock = new StreamClock();
  readonly #stalledMs: StalledMs;
  #streamMs = 0;
  /** Whether an HLS origin is on the air. Invariant: the segmenter has no open segment while one is. */
  #isLadder = false;
  /** When the last packets came, less all stalls until then. It is Infinity during a pause. */
  #heardAtMs = Infinity;
  #isStandby = false;
  /** How many of the packets that the frame finder holds are in the log already. */
  #loggedPackets = 0;
  /** The marks that the log has for the next frame, and whether no packet has passed since them. */
  #logged: { marks: Marks; isAtFrame: boolean } | undefined;
  #isInStep = false;

  /** `emit` is given each block, and the time at which the block ends on the stream's own clock. */
  constructor(
    { epoch, settings, programme, stalledMs = () => 0 }: PackagerOptions,
    emit: (block: Block, streamMs: number) => void,
  ) {
    this.#stalledMs = stalledMs;
    this.#segmenter = new Segmenter(settings, this.#targets);
    this.#cutter = new BlockCutter(
      epoch,
      (block) => emit(this.#bandwidth.stamp(block), this.#streamMs),
      (nowMs) => this.obstacle(nowMs)?.text,
    );
    this.#frames = new FrameFinder(programme, {
      frame: (frame, nowMs) => this.#frame(frame, nowMs),
      packet: (packet, nowMs) => {
        this.#streamMs += this.#clock.advanceMs(packet);
        if (this.#logged) this.#logged.isAtFrame = false;
        if (this.#loggedPackets > 0) this.#loggedPackets--;
        else if (!this.#isStandby) this.#cutter.push(packet, nowMs);
      },
    });
  }

  /** When to call `advance`, if no input comes first. */
  get dueAtMs(): number {
    return this.#isStandby ? Infinity : Math.min(this.#frames.dueAtMs, this.#cutter.dueAtMs, this.#silentAtMs);
  }

  get wantedBytes(): number {
    return this.#cutter.wantedBytes;
  }

  /** Whether a segment of the log's transport stream has begun at a keyframe, so that the later marks can be made here. */
  get isInStep(): boolean {
    return this.#isInStep;
  }

  obstacle(nowMs: number): Obstacle | undefined {
    return (this.#isLadder ? this.#relayedFrames : this.#frames).obstacle(nowMs);
  }

  reserve(track: number, targetDurationMs: number): void {
    this.#targets.reserve(track, targetDurationMs);
  }

  configure(settings: SegmentSettings, bitrateBps: number, stripes: number): void {
    this.#segmenter.settings = settings;
    this.#cutter.configure(bitrateBps, stripes);
  }

  /** Numbers on from what an edge listed in an earlier epoch. Returns true if an HLS input must begin its run again. */
  follow(listed: SegmentPosition, nowMs: number): boolean {
    this.#targets.follow(listed.track, listed.targetDurationMs, nowMs);
    if (listed.track === ONLY_TRACK) this.#segmenter.follow(listed);
    return this.#ladder.follow(listed.track, listed) && this.#isLadder;
  }

  /** Stops emitting, and ends the open segment without a mark. Whatever is read or given next does not continue it. */
  standBy(nowMs: number): void {
    this.#isStandby = true;
    this.interrupt(nowMs);
    this.#logged = undefined;
    this.#isInStep = false;
  }

  /** Takes the next block of the active source's log. */
  read(block: Block, nowMs: number): void {
    const { chunk, payload } = block;
    if (chunk && !this.#isLadder) this.standBy(nowMs);
    this.#isLadder = chunk !== undefined;
    this.#substitution.adopt(block);
    this.#bandwidth.read(block);
    if (!chunk) return this.#readStream(block, nowMs);
    if (chunk.bundle) this.#targets.fix(chunk.track, chunk.bundle.targetDurationMs, nowMs);
    this.#ladder.adopt(chunk, payload.length, block);
    this.#inspect(chunk, payload, nowMs);
  }

  /** Emits again, from this position. `last` is the log's last block, if the input goes on right after it. */
  takeOver(position: LogPosition, last: Block | undefined, nowMs: number): void {
    // The log has no mark at tables that are still held, so a mark at their frame must come after them.
    if (!this.#logged) this.#frames.flushTables(nowMs);
    this.#cutter.resume(position, last?.chunk ? undefined : last);
    this.#isStandby = false;
    if (last && !last.chunk) this.#heardAtMs = nowMs - this.#stalledMs();
  }

  /** Goes on with the log's run of an HLS origin, with the log's numbers. */
  resume(run: Run, reached: ReadonlyMap<number, Numbered>): void {
    this.#ladder.resume(run, reached);
  }

  packets(packets: readonly Buffer[], nowMs: number): void {
    if (packets.length === 0) return;
    this.#substitution.begin(nowMs);
    const relayed = this.#isLadder && this.#ladder.last(ONLY_TRACK);
    if (relayed) this.#segmenter.follow(relayed);
    this.#isLadder = false;
    this.#heardAtMs = nowMs - this.#stalledMs();
    for (const packet of packets) this.#frames.push(packet, nowMs);
  }

  begin(run: Run, nowMs: number): void {
    this.interrupt(nowMs);
    const { position } = this.#segmenter;
    if (position) this.#ladder.follow(ONLY_TRACK, position);
    if (run.starts.has(ONLY_TRACK)) this.#substitution.begin(nowMs);
    else this.#substitution.end(nowMs);
    this.#isLadder = true;
    this.#ladder.begin(run);
  }

  chunk(paced: PacedChunk, nowMs: number): void {
    const { payload, stepMs } = paced;
    this.#streamMs += stepMs;
    const { track, bundle } = paced.header;
    const targetDurationMs = bundle ? this.#targets.declare(track, bundle.targetDurationMs, nowMs) : 0;
    const chunk = {
      ...paced.header,
      bundle: bundle && this.#substitution.relay(track, { ...bundle, targetDurationMs }),
    };
    this.#inspect(chunk, payload, nowMs);
    const entryPoint = chunk.inStream && chunk.bundle ? NO_TABLES : undefined;
    this.#cutter.put({ ...NO_MARKS, ...this.#ladder.number(paced), chunk, entryPoint }, payload, nowMs);
  }

  interrupt(nowMs: number): void {
    this.#frames.restart(nowMs);
    this.#relayedFrames.restart(nowMs);
    this.#clock.restart();
    this.#pause(nowMs);
  }

  advance(nowMs: number): void {
    if (this.#isStandby) return;
    if (nowMs >= this.#silentAtMs) this.#pause(nowMs);
    if (nowMs >= this.#frames.dueAtMs) this.#frames.flush(nowMs);
    if (nowMs >= this.#cutter.dueAtMs) this.#cutter.cut();
  }

  get #silentAtMs(): number {
    return this.#heardAtMs + this.#stalledMs() + SILENCE_MS;
  }

  #readStream(block: Block, nowMs: number): void {
    const { segment, segmentStart, entryPoint, closedSegmentMs, closedPartMs, payload } = block;
    // The active source had passed on all that came before a mark.
    if (segmentStart ?? entryPoint ?? (closedSegmentMs || closedPartMs)) {
      this.#frames.flush(nowMs);
      this.#logged = undefined;
      if (segmentStart && entryPoint && !this.#isInStep) {
        // These tables hold the parameter sets that an encoder has sent only at its start.
        this.#readPackets(entryPoint.tables, nowMs);
        this.#frames.flush(nowMs);
      }
      if (segment > 0) this.#logged = { marks: block, isAtFrame: true };
      else if (payload.length > 0) this.#segmenter.interrupt(nowMs);
      else this.#pause(nowMs);
    }
    this.#readPackets(payload, nowMs);
    if (segment === 0 || this.#segmenter.isOpen) return;
    this.#segmenter.follow({ segment, discontinuities: block.discontinuities });
    this.#ladder.follow(ONLY_TRACK, block);
  }

  #readPackets(bytes: Uint8Array, nowMs: number): void {
    for (const packet of packetsOf(bytes)) {
      this.#loggedPackets++;
      this.#frames.push(packet, nowMs);
    }
  }

  /** Has the segmenter decide on a frame, unless the frame begins in the log that was read. */
  #frame(frame: FoundFrame, nowMs: number): void {
    const logged = this.#logged;
    if (!this.#isStandby && this.#loggedPackets === 0 && !logged)
      return this.#mark(this.#segmenter.frame(frame, nowMs), nowMs);
    this.#logged = undefined;
    this.#segmenter.adopt(frame, logged?.marks, nowMs);
    if (logged?.isAtFrame && logged.marks.segmentStart && logged.marks.entryPoint) this.#isInStep = true;
  }

  #inspect({ inStream, bundle }: BundleChunk, payload: Uint8Array, nowMs: number): void {
    if (inStream && bundle) this.#relayedFrames.beginSegment(nowMs);
    if (inStream) for (const packet of packetsOf(payload)) this.#relayedFrames.push(packet, nowMs);
  }

  #pause(nowMs: number): void {
    this.#frames.pause(nowMs);
    this.#mark(this.#segmenter.interrupt(nowMs), nowMs);
    this.#heardAtMs = Infinity;
  }

  #mark(marks: Marks | undefined, nowMs: number): void {
    if (marks && !this.#isStandby) this.#cutter.mark(this.#substitution.mark(marks), nowMs);
  }
}
