import type { SegmentPosition } from "../../../proto/generated/halocast/v1/session.ts";
import type { Frame } from "../mpegts/frame-finder.ts";
import { elapsedMs, isJump } from "../mpegts/packet.ts";
import { beyond, FIRST_POSITION, NO_MARKS, type Marks, type Position } from "./marks.ts";
import { Parts, partTargetFor } from "./parts.ts";

/** A duration may exceed the target by this much and still round to it. */
const OVERRUN_MS = 490;
/** A keyframe ends a segment that has this share of the target, so that a keyframe a second gives a segment each. */
const SHORTEST_SHARE = 0.45;

/** Every audio frame is a keyframe, and each entry point costs a block and a copy of the tables. */
const ENTRY_INTERVAL_MS = 200;
/** The bounds of a target duration that is taken from the stream. */
const LEARNED_TARGET_MS = { least: 2000, most: 10_000 };
/** Dates follow the stream's clock, free of the network's jitter, until that is this far from the source's. */
const DATE_DRIFT_MS = 5000;

export interface SegmentSettings {
  /** With 0, the first segment runs to its keyframe and sets the target, before any playlist has shown one. */
  readonly targetDurationMs: number;
  readonly wholeSegments: boolean;
}

type Closing = Pick<Marks, "closedSegmentMs" | "closedPartMs">;

interface OpenSegment extends Position {
  readonly startedOnKey: boolean;
  readonly dateMs: number;
  readonly parts: Parts;
  durationMs: number;
  frames: number;
  /** Where in it the last entry point is. */
  enteredAtMs: number;
}

/** Decides where HLS segments begin and end: on keyframes, or between them when the target duration demands it. */
export class Segmenter {
  settings: SegmentSettings;
  #learnedTargetMs: number | undefined;
  /** The frame rate of the first segment, which has no parts, sets their target. */
  #partTargetMs = 0;
  #open: OpenSegment | undefined;
  #next = FIRST_POSITION;
  #begun: Position | undefined;
  #last: { ticks: number | undefined; atMs: number } | undefined;
  #frameMs = 0;
  #keyIntervalMs = 0;
  #sinceKeyMs = 0;

  constructor(settings: SegmentSettings) {
    this.settings = settings;
  }

  /** The last segment that it began. */
  get position(): Position | undefined {
    return this.#begun;
  }

  /** Goes on from a segment that an edge has listed, so that its playlist neither goes back nor changes its targets. */
  follow(listed: Position & Partial<SegmentPosition>): void {
    this.#next = beyond(this.#next, listed);
    if (listed.targetDurationMs) this.#learnedTargetMs ??= learnedTarget(listed.targetDurationMs);
    this.#partTargetMs ||= Math.min(this.#targetMs / 2, listed.partTargetMs ?? 0);
  }

  /** Returns marks if a new block must begin at this frame. */
  frame(frame: Frame, nowMs: number): Marks | undefined {
    const stepMs = this.#stepTo(frame.ticks, nowMs);
    const jumped = isJump(stepMs) || frame.changesStreams;
    const interrupted = jumped ? this.#break() : undefined;
    if (!jumped && stepMs > 0) this.#frameMs = stepMs;

    const open = this.#open;
    if (!open) return frame.isKey ? this.#start(frame, nowMs, interrupted ?? NO_MARKS) : interrupted;
    open.durationMs += stepMs;
    this.#sinceKeyMs += stepMs;
    if (frame.isKey) [this.#keyIntervalMs, this.#sinceKeyMs] = [this.#sinceKeyMs, 0];
    const longEnough = !open.startedOnKey || open.durationMs >= this.#targetMs * SHORTEST_SHARE;
    if (!(frame.isKey && longEnough) && !this.#isFull(open)) return this.#within(open, frame);
    const endMs = open.dateMs + open.durationMs;
    const dateMs = Math.abs(endMs - nowMs) < DATE_DRIFT_MS ? endMs : nowMs;
    return this.#start(frame, dateMs, this.#close(open, open.durationMs));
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
    this.#next = beyond(this.#next, open);
    return { ...NO_MARKS, ...this.#close(open, open.durationMs + this.#frameMs) };
  }

  #start(frame: Frame, dateMs: number, { closedSegmentMs, closedPartMs }: Closing): Marks {
    const position = (this.#begun = this.#next);
    const parts = new Parts(this.settings.wholeSegments ? 0 : this.#partTargetMs, closedSegmentMs);
    this.#open = { ...position, startedOnKey: frame.isKey, dateMs, parts, durationMs: 0, frames: 1, enteredAtMs: 0 };
    this.#next = { ...position, segment: position.segment + 1 };
    if (frame.isKey) this.#sinceKeyMs = 0;
    const tables = frame.tables();
    const segmentStart = {
      targetDurationMs: this.#targetMs,
      partTargetMs: parts.targetMs,
      dateMs: Math.round(dateMs),
      ...(frame.extract(position.segment) ?? { tables, pids: [] }),
    };
    const entryPoint = frame.isKey ? { tables } : undefined;
    return { ...NO_MARKS, ...position, segmentStart, entryPoint, closedSegmentMs, closedPartMs };
  }

  /** Inside a segment, a frame may begin a part or be an entry point. */
  #within(open: OpenSegment, frame: Frame): Marks | undefined {
    open.frames++;
    const { segment, discontinuities, parts, durationMs } = open;
    const closedPartMs = parts.isFull(durationMs, this.#frameMs) ? parts.close(durationMs) : 0;
    const enters = frame.isKey && durationMs - open.enteredAtMs >= ENTRY_INTERVAL_MS;
    if (!enters && closedPartMs === 0) return undefined;
    if (enters) open.enteredAtMs = durationMs;
    const entryPoint = enters ? { tables: frame.tables() } : undefined;
    return { ...NO_MARKS, segment, discontinuities, part: parts.index, closedPartMs, entryPoint };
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
    const targetMs = this.settings.targetDurationMs || (this.#learnedTargetMs ?? LEARNED_TARGET_MS.most);
    const longestMs = targetMs + OVERRUN_MS;
    const shares = Math.ceil(this.#keyIntervalMs / (longestMs - this.#frameMs));
    const isShare = this.#keyIntervalMs > longestMs && shares > 1 && durationMs >= this.#keyIntervalMs / shares;
    return isShare || durationMs + this.#frameMs > longestMs;
  }

  #close({ parts, frames }: OpenSegment, durationMs: number): Closing {
    this.#learnedTargetMs ??= learnedTarget(durationMs);
    this.#partTargetMs ||= frames > 1 ? partTargetFor(durationMs / frames, this.#targetMs) : 0;
    const closedSegmentMs = Math.round(Math.min(this.#targetMs + OVERRUN_MS, Math.max(1, durationMs)));
    return { closedSegmentMs, closedPartMs: parts.close(closedSegmentMs) };
  }

  get #targetMs(): number {
    return this.settings.targetDurationMs || (this.#learnedTargetMs ?? LEARNED_TARGET_MS.least);
  }
}

function learnedTarget(durationMs: number): number {
  const { least, most } = LEARNED_TARGET_MS;
  return Math.min(most, Math.max(least, Math.ceil((durationMs - OVERRUN_MS / 2) / 1000) * 1000));
}
