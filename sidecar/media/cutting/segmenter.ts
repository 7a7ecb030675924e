import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import type { SegmentPosition } from "../../../proto/generated/halocast/v1/session.ts";
import type { Frame } from "../mpegts/frame-finder.ts";
import { elapsedMs, isJump } from "../mpegts/packet.ts";

/** A duration may exceed the target by this much and still round to it. */
const OVERRUN_MS = 490;
/** A keyframe ends a segment that has this share of the target, so that a keyframe a second gives a segment each. */
const SHORTEST_SHARE = 0.45;

/** Every audio frame is a keyframe, and each entry point costs a block and a copy of the tables. */
const ENTRY_INTERVAL_MS = 200;
/** The bounds of a target duration that is taken from the stream. */
const LEARNED_TARGET_MS = { least: 2000, most: 10_000 };

export type Marks = Pick<Block, "segment" | "discontinuities" | "segmentStart" | "entryPoint" | "closedSegmentMs">;

export const NO_MARKS: Marks = {
  segment: 0,
  discontinuities: 0,
  segmentStart: undefined,
  entryPoint: undefined,
  closedSegmentMs: 0,
};

interface OpenSegment {
  readonly segment: number;
  readonly discontinuities: number;
  readonly startedOnKey: boolean;
  durationMs: number;
  /** Where in it the last entry point is. */
  enteredAtMs: number;
}

/** Decides where HLS segments begin and end: on keyframes, or between them when the target duration demands it. */
export class Segmenter {
  /** With 0, the first segment runs to its keyframe and sets the target, before any playlist has shown one. */
  configuredTargetMs: number;
  #learnedTargetMs: number | undefined;
  #open: OpenSegment | undefined;
  #next = { segment: 1, discontinuities: 0 };
  #last: { ticks: number | undefined; atMs: number } | undefined;
  #frameMs = 0;
  #keyIntervalMs = 0;
  #sinceKeyMs = 0;

  constructor(configuredTargetMs: number) {
    this.configuredTargetMs = configuredTargetMs;
  }

  /** Numbers on from what an edge listed in an earlier epoch, so that its playlist never goes back. */
  follow({ segment, discontinuities }: SegmentPosition): void {
    this.#next = {
      segment: Math.max(this.#next.segment, segment + 1),
      discontinuities: Math.max(this.#next.discontinuities, discontinuities + 1),
    };
  }

  /** Returns marks if a new block must begin at this frame. */
  frame(frame: Frame, nowMs: number): Marks | undefined {
    const stepMs = this.#stepTo(frame.ticks, nowMs);
    const jumped = isJump(stepMs);
    const interrupted = jumped ? this.#break() : undefined;
    if (!jumped && stepMs > 0) this.#frameMs = stepMs;

    const open = this.#open;
    if (!open) return frame.isKey ? this.#start(frame, interrupted?.closedSegmentMs ?? 0) : interrupted;
    open.durationMs += stepMs;
    this.#sinceKeyMs += stepMs;
    if (frame.isKey) [this.#keyIntervalMs, this.#sinceKeyMs] = [this.#sinceKeyMs, 0];
    const longEnough = !open.startedOnKey || open.durationMs >= this.#targetMs * SHORTEST_SHARE;
    if ((frame.isKey && longEnough) || this.#isFull(open)) return this.#start(frame, this.#close(open.durationMs));
    if (!frame.isKey || open.durationMs - open.enteredAtMs < ENTRY_INTERVAL_MS) return undefined;
    open.enteredAtMs = open.durationMs;
    const { segment, discontinuities } = open;
    return { ...NO_MARKS, segment, discontinuities, entryPoint: { tables: frame.tables() } };
  }

  /** Ends the open segment. The next begins on a keyframe, after a discontinuity. */
  interrupt(): Marks | undefined {
    this.#last = undefined;
    return this.#break();
  }

  #break(): Marks | undefined {
    const open = this.#open;
    if (!open) return undefined;
    this.#open = undefined;
    this.#next.discontinuities = Math.max(this.#next.discontinuities, open.discontinuities + 1);
    return { ...NO_MARKS, closedSegmentMs: this.#close(open.durationMs + this.#frameMs) };
  }

  #start(frame: Frame, closedSegmentMs: number): Marks {
    const position = { ...this.#next };
    const tables = frame.tables();
    this.#open = { ...position, startedOnKey: frame.isKey, durationMs: 0, enteredAtMs: 0 };
    this.#next.segment++;
    if (frame.isKey) this.#sinceKeyMs = 0;
    return {
      ...position,
      segmentStart: { targetDurationMs: this.#targetMs, tables },
      entryPoint: frame.isKey ? { tables } : undefined,
      closedSegmentMs,
    };
  }

  /** A scrambled stream hides its timestamps, and is timed by its arrival. */
  #stepTo(ticks: number | undefined, nowMs: number): number {
    const last = this.#last;
    if (ticks === undefined && last?.ticks !== undefined) return 0;
    this.#last = { ticks, atMs: nowMs };
    if (!last) return 0;
    return ticks !== undefined && last.ticks !== undefined ? elapsedMs(last.ticks, ticks) : nowMs - last.atMs;
  }

  /** Keyframes that are too far apart for one segment get equal ones, not a full one and a sliver. */
  #isFull({ durationMs }: OpenSegment): boolean {
    const longestMs = (this.configuredTargetMs || (this.#learnedTargetMs ?? LEARNED_TARGET_MS.most)) + OVERRUN_MS;
    const parts = Math.ceil(this.#keyIntervalMs / (longestMs - this.#frameMs));
    const isShare = this.#keyIntervalMs > longestMs && parts > 1 && durationMs >= this.#keyIntervalMs / parts;
    return isShare || durationMs + this.#frameMs > longestMs;
  }

  /** Returns the duration to report. */
  #close(durationMs: number): number {
    const { least, most } = LEARNED_TARGET_MS;
    this.#learnedTargetMs ??= Math.min(most, Math.max(least, Math.ceil((durationMs - OVERRUN_MS / 2) / 1000) * 1000));
    return Math.round(Math.min(this.#targetMs + OVERRUN_MS, Math.max(1, durationMs)));
  }

  get #targetMs(): number {
    return this.configuredTargetMs || (this.#learnedTargetMs ?? LEARNED_TARGET_MS.least);
  }
}
