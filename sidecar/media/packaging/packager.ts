import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import type { SegmentPosition } from "../../../proto/generated/halocast/v1/session.ts";
import { FrameFinder } from "../mpegts/frame-finder.ts";
import { SILENCE_MS } from "../mpegts/stream-monitor.ts";
import type { Obstacle } from "../mpegts/obstacle.ts";
import { packetsOf } from "../mpegts/packet.ts";
import { StreamClock } from "../mpegts/stream-clock.ts";
import type { StalledMs } from "./pace-limits.ts";
import { BlockCutter } from "./block-cutter.ts";
import { LadderNumbering } from "./ladder-numbering.ts";
import { NO_MARKS, type Marks } from "./marks.ts";
import type { Run, MediaSink, PacedChunk } from "./media-sink.ts";
import { Segmenter, type SegmentSettings } from "./segmenter.ts";
import { LadderSubstitution } from "./ladder-substitution.ts";
import { TargetDurations } from "./target-durations.ts";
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
 * Invariant: the blocks' payloads, in order, are the input's bytes unchanged, and their sequence numbers have no gap.
 * Invariant: the numbers of a track's finished segments only rise, whichever kind of input is on the air.
 */
export class Packager implements MediaSink {
  readonly #frames: FrameFinder;
  /** Reads the best variant of an HLS origin, if that is plain MPEG-TS, only to find obstacles. */
  readonly #relayedFrames = new FrameFinder(undefined, { frame: () => undefined, packet: () => undefined });
  readonly #targets = new TargetDurations();
  readonly #segmenter: Segmenter;
  readonly #ladder = new LadderNumbering();
  readonly #substitution = new LadderSubstitution(this.#ladder, this.#targets);
  readonly #cutter: BlockCutter;
  readonly #clock = new StreamClock();
  readonly #stalledMs: StalledMs;
  #streamMs = 0;
  /** Whether an HLS origin is on the air. Invariant: the segmenter has no open segment while one is. */
  #isLadder = false;
  /** When the last packets came, less all stalls until then. It is Infinity during a pause. */
  #heardAtMs = Infinity;

  /** `emit` is given each block, and the time at which the block ends on the stream's own clock. */
  constructor(
    { epoch, settings, programme, stalledMs = () => 0 }: PackagerOptions,
    emit: (block: Block, streamMs: number) => void,
  ) {
    this.#stalledMs = stalledMs;
    this.#segmenter = new Segmenter(settings, this.#targets);
    this.#cutter = new BlockCutter(
      epoch,
      (block) => emit(block, this.#streamMs),
      (nowMs) => this.obstacle(nowMs)?.text,
    );
    this.#frames = new FrameFinder(programme, {
      frame: (frame, nowMs) => this.#mark(this.#segmenter.frame(frame, nowMs), nowMs),
      packet: (packet, nowMs) => {
        this.#streamMs += this.#clock.advanceMs(packet);
        this.#cutter.push(packet, nowMs);
      },
    });
  }

  /** When to call `advance`, if no input comes first. */
  get dueAtMs(): number {
    return Math.min(this.#frames.dueAtMs, this.#cutter.dueAtMs, this.#silentAtMs);
  }

  get wantedBytes(): number {
    return this.#cutter.wantedBytes;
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
    const { track, bundle, inStream } = paced.header;
    const targetDurationMs = bundle ? this.#targets.declare(track, bundle.targetDurationMs, nowMs) : 0;
    const chunk = {
      ...paced.header,
      bundle: bundle && this.#substitution.relay(track, { ...bundle, targetDurationMs }),
    };
    if (inStream && bundle) this.#relayedFrames.beginSegment(nowMs);
    if (inStream) for (const packet of packetsOf(payload)) this.#relayedFrames.push(packet, nowMs);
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
    if (nowMs >= this.#silentAtMs) this.#pause(nowMs);
    if (nowMs >= this.#frames.dueAtMs) this.#frames.flush(nowMs);
    if (nowMs >= this.#cutter.dueAtMs) this.#cutter.cut();
  }

  get #silentAtMs(): number {
    return this.#heardAtMs + this.#stalledMs() + SILENCE_MS;
  }

  #pause(nowMs: number): void {
    this.#frames.pause(nowMs);
    this.#mark(this.#segmenter.interrupt(nowMs), nowMs);
    this.#heardAtMs = Infinity;
  }

  #mark(marks: Marks | undefined, nowMs: number): void {
    if (marks) this.#cutter.mark(this.#substitution.mark(marks), nowMs);
  }
}
