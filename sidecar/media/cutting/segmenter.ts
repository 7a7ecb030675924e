import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import type { SegmentPosition } from "../../../proto/generated/halocast/v1/session.ts";
import type { Frame } from "../mpegts/frame-finder.ts";
import { elapsedMs } from "../mpegts/packet.ts";

/** A step beyond these is a break in the timestamps. Frames without a decoding time step back a little. */
const JUMP_MS = { forward: 5000, back: -1000 };
/** A duration may exceed the target by this much and still round to it. */
const OVERRUN_MS = 490;
/** A keyframe ends a segment that has this share of the target, so that a keyframe a second gives a segment each. */
const SHORTEST_SHARE = 0.45;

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
}

/** Decides where HLS segments begin and end: on keyframes, or between them when the target duration demands it. */
export class Segmenter {
  targetDurationMs: number;
  #open: OpenSegment | undefined;
  #next = { segment: 1, discontinuities: 0 };
  #last: { ticks: number | undefined; atMs: number } | undefined;
  #frameMs = 0;

  constructor(targetDurationMs: number) {
    this.targetDurationMs = targetDurationMs;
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
    const jumped = stepMs > JUMP_MS.forward || stepMs < JUMP_MS.back;
    const interrupted = jumped ? this.#break() : undefined;
    if (!jumped && stepMs > 0) this.#frameMs = stepMs;

    const open = this.#open;
    if (!open) return frame.isKey ? this.#start(frame, interrupted?.closedSegmentMs ?? 0) : interrupted;
    open.durationMs += stepMs;
    const longEnough = !open.startedOnKey || open.durationMs >= this.targetDurationMs * SHORTEST_SHARE;
    const full = open.durationMs + this.#frameMs > this.targetDurationMs + OVERRUN_MS;
    if ((frame.isKey && longEnough) || full) return this.#start(frame, this.#reported(open.durationMs));
    if (!frame.isKey) return undefined;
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
    return { ...NO_MARKS, closedSegmentMs: this.#reported(open.durationMs + this.#frameMs) };
  }

  #start(frame: Frame, closedSegmentMs: number): Marks {
    const position = { ...this.#next };
    const tables = frame.tables();
    this.#open = { ...position, startedOnKey: frame.isKey, durationMs: 0 };
    this.#next.segment++;
    return {
      ...position,
      segmentStart: { targetDurationMs: this.targetDurationMs, tables },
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

  #reported(durationMs: number): number {
    return Math.round(Math.min(this.targetDurationMs + OVERRUN_MS, Math.max(1, durationMs)));
  }
}
