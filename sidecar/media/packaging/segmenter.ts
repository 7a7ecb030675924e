import type { SegmentStart } from "../../../proto/generated/halocast/v1/block.ts";
import type { SegmentPosition } from "../../../proto/generated/halocast/v1/session.ts";
import type { FoundFrame } from "../mpegts/frame-finder.ts";
import { NO_MARKS, type Marks } from "./marks.ts";
import { Parts, partTargetFor, USUAL_TARGET_MS } from "./parts.ts";
import type { TargetDurations } from "./target-durations.ts";
import { beyond, FIRST_POSITION, ONLY_TRACK, roundToSecondsMs, type Position } from "../hls/position.ts";

/** A duration may exceed the target by this much and still round to it. */
const OVERRUN_MS = 490;
/**
 * A pause between two frames may not fit into the segment. Up to this much of it is counted in the next segment, so
 * that the durations still add up. A longer one becomes a discontinuity.
 */
const CARRY_MS = 1000;
/** A keyframe ends a segment that has this share of the target, so that a keyframe a second gives a segment each. */
const SHORTEST_SHARE = 0.45;

/** The least time between entry points. Every audio frame could be one, at the cost of a block and the tables. */
const ENTRY_INTERVAL_MS = 200;
/** The bounds of a target duration that is taken from the stream. */
const LEARNED_TARGET_MS = { least: 2000, most: 10_000 };
/**
 * Dates follow the stream's clock, free of the network's jitter, until that has been this far from the source's for
 * this long. The backlog after a stall is far behind too, but only for a moment.
 */
const DATE_DRIFT = { ms: 5000, forMs: 1000 };

export interface SegmentSettings {
  /** The wanted target. With 0, the first segment runs to its keyframe and sets it, before any playlist shows one. */
  readonly targetDurationMs: number;
  readonly wholeSegments: boolean;
  /** The wanted duration of parts, if it is shorter than the usual one. */
  readonly partDurationMs?: number | undefined;
}

type Closing = Pick<Marks, "closedSegmentMs" | "closedPartMs">;

interface OpenSegment extends Position {
  readonly startedOnKey: boolean;
  readonly dateMs: number;
  /** The target of the segment's playlist, or nothing if the segment is the first there and has yet to set one. */
  readonly playlistTargetMs: number | undefined;
  readonly announcedTargetMs: number;
  readonly parts: Parts;
  durationMs: number;
  frames: number;
  /** The time in the segment of its last entry point. */
  enteredAtMs: number;
}

/** Decides where HLS segments begin and end: on keyframes, or between them when the target duration demands it. */
export class Segmenter {
  settings: SegmentSettings;
  readonly #targets: TargetDurations;
  #learnedTargetMs: number | undefined;
  /** The target duration of parts. It is set from the frame rate of a playlist's first segment, which has no parts. */
  #partTargetMs = 0;
  #open: OpenSegment | undefined;
  #next = FIRST_POSITION;
  #begun: Position | undefined;
  #frameMs = 0;
  #keyIntervalMs = 0;
  #sinceKeyMs = 0;
  #driftingSinceMs: number | undefined;

  constructor(settings: SegmentSettings, targets: TargetDurations) {
    this.#targets = targets;
    this.settings = settings;
  }

  /** The position of the last segment that was begun. */
  get position(): Position | undefined {
    return this.#begun;
  }

  get isOpen(): boolean {
    return this.#open !== undefined;
  }

  /** Goes on from a segment that an edge has listed, so that its playlist neither goes back nor changes its targets. */
  follow(listed: Position & Partial<SegmentPosition>): void {
    this.#next = beyond(this.#next, listed);
    const targetMs = listed.targetDurationMs || this.#targetMs;
    this.#partTargetMs ||= Math.min(targetMs / 2, listed.partTargetMs ?? 0);
  }

  /** Takes a frame, and returns marks if a new block must begin at it. */
  frame(frame: FoundFrame, nowMs: number): Marks | undefined {
    const { step } = frame;
    const open = this.#open;
    if (!open || step === "jump" || frame.changesTracks) {
      const closing = this.interrupt(nowMs);
      return frame.isKey || frame.resumes ? this.#start(frame, nowMs, closing ?? NO_MARKS, nowMs) : closing;
    }
    const excessMs = open.durationMs + step - this.#longestMs(open);
    // The decoder has lost nothing in a pause, so the next segment need not wait for a keyframe.
    if (excessMs > CARRY_MS) return this.#start(frame, nowMs, this.interrupt(nowMs) ?? NO_MARKS, nowMs);

    this.#count(open, step, frame.isKey);
    const longEnough = !open.startedOnKey || open.durationMs >= this.#cutTargetMs(open) * SHORTEST_SHARE;
    if (!(frame.isKey && longEnough) && !frame.needsNewSegment && !this.#isFull(open)) return this.#within(open, frame);
    if (!frame.needsNewSegment) this.#learnedTargetMs ??= learnedTarget(open.durationMs);
    const closing = this.#close(open, open.durationMs, nowMs);
    const dateMs = this.#dateAfter(open.dateMs + closing.closedSegmentMs, nowMs);
    return this.#start(frame, dateMs, closing, nowMs, Math.max(0, excessMs));
  }

  /**
   * Takes a frame of a log that another source has cut, with the marks that the log has at it. The segmenter decides
   * nothing, and comes to the state that the other source had, so that it can go on with the same marks.
   */
  adopt(frame: FoundFrame, marks: Marks | undefined, nowMs: number): void {
    const open = this.#open;
    const stepMs = frame.step === "jump" ? 0 : frame.step;
    const goesOn = open !== undefined && (!marks || marks.discontinuities === open.discontinuities);
    if (goesOn) this.#count(open, stepMs, frame.isKey);
    if (marks?.segmentStart) {
      const carriedMs = goesOn ? Math.max(0, open.durationMs - this.#longestMs(open)) : 0;
      if (goesOn && !frame.needsNewSegment) this.#learnedTargetMs ??= learnedTarget(open.durationMs);
      if (!goesOn) this.interrupt(nowMs);
      this.#adoptTargets(marks, marks.segmentStart, nowMs);
      this.#next = { segment: marks.segment, discontinuities: marks.discontinuities };
      this.#start(
        { ...frame, isKey: marks.entryPoint !== undefined },
        marks.segmentStart.dateMs,
        marks,
        nowMs,
        carriedMs,
      );
    } else if (goesOn) {
      open.frames++;
      if (marks?.closedPartMs) open.parts.close(open.durationMs);
      if (marks?.entryPoint) open.enteredAtMs = open.durationMs;
    }
  }

  /** Ends the open segment with its last frame. The next comes after a discontinuity. */
  interrupt(nowMs: number): Marks | undefined {
    const open = this.#open;
    if (!open) return undefined;
    this.#open = undefined;
    this.#next = beyond(this.#next, open);
    const durationMs = open.durationMs + this.#frameMs;
    // No next segment tells edges the target, so they round this duration. The source must come to the same.
    if (this.#targets.inForce(ONLY_TRACK, nowMs) === undefined) {
      const roundedMs = roundToSecondsMs(Math.min(this.#longestMs(open), durationMs));
      this.#targets.fix(ONLY_TRACK, Math.max(open.announcedTargetMs, roundedMs), nowMs);
    }
    return { ...NO_MARKS, ...this.#close(open, durationMs, nowMs) };
  }

  #count(open: OpenSegment, stepMs: number, isKey: boolean): void {
    if (stepMs > 0) this.#frameMs = stepMs;
    open.durationMs += stepMs;
    this.#sinceKeyMs += stepMs;
    if (isKey) [this.#keyIntervalMs, this.#sinceKeyMs] = [this.#sinceKeyMs, 0];
  }

  /** Takes over the targets of a segment in another source's log. A playlist's first segment has yet to set its target. */
  #adoptTargets(marks: Marks, { targetDurationMs, partTargetMs }: SegmentStart, nowMs: number): void {
    this.#partTargetMs = partTargetMs;
    const hasMissedStart = !this.#begun && (marks.closedSegmentMs > 0 || marks.discontinuities > 0);
    if (hasMissedStart) this.#learnedTargetMs = targetDurationMs;
    if (hasMissedStart || marks.closedSegmentMs > 0 || this.#targets.inForce(ONLY_TRACK, nowMs) !== undefined)
      this.#targets.fix(ONLY_TRACK, targetDurationMs, nowMs);
  }

  #start(frame: FoundFrame, dateMs: number, closing: Closing, nowMs: number, carriedMs = 0): Marks {
    const { closedSegmentMs, closedPartMs } = closing;
    const position = (this.#begun = this.#next);
    const playlistTargetMs = this.#targets.inForce(ONLY_TRACK, nowMs);
    // A playlist keeps its part target, so an edit of the wanted duration takes effect in the next playlist.
    const mayBeEdited = this.settings.partDurationMs !== undefined || this.#partTargetMs < USUAL_TARGET_MS;
    if (playlistTargetMs === undefined && mayBeEdited) this.#partTargetMs = 0;
    const parts = new Parts(this.settings.wholeSegments ? 0 : this.#partTargetMs, closedSegmentMs);
    const announcedTargetMs = playlistTargetMs ?? this.#targetMs;
    const progress = { durationMs: carriedMs, frames: 1, enteredAtMs: 0 };
    const targets = { playlistTargetMs, announcedTargetMs };
    this.#open = { ...position, ...targets, ...progress, startedOnKey: frame.isKey, dateMs, parts };
    this.#next = { ...position, segment: position.segment + 1 };
    if (frame.isKey) this.#sinceKeyMs = 0;
    const tables = frame.tables();
    const segmentStart = {
      targetDurationMs: announcedTargetMs,
      partTargetMs: parts.targetMs,
      dateMs: Math.round(dateMs),
      ...(frame.extract(position.segment) ?? { tables, pids: [] }),
    };
    const entryPoint = frame.isKey ? { tables } : undefined;
    return { ...NO_MARKS, ...position, segmentStart, entryPoint, closedSegmentMs, closedPartMs };
  }

  #dateAfter(endMs: number, nowMs: number): number {
    this.#driftingSinceMs = Math.abs(endMs - nowMs) < DATE_DRIFT.ms ? undefined : (this.#driftingSinceMs ?? nowMs);
    return nowMs - (this.#driftingSinceMs ?? nowMs) < DATE_DRIFT.forMs ? endMs : nowMs;
  }

  /** Takes a frame inside a segment, where it may begin a part or be an entry point. */
  #within(open: OpenSegment, frame: FoundFrame): Marks | undefined {
    open.frames++;
    const { segment, discontinuities, parts, durationMs } = open;
    const closedPartMs = parts.isFull(durationMs, this.#frameMs) ? parts.close(durationMs) : 0;
    const enters = frame.isKey && durationMs - open.enteredAtMs >= ENTRY_INTERVAL_MS;
    if (!enters && closedPartMs === 0) return undefined;
    if (enters) open.enteredAtMs = durationMs;
    const entryPoint = enters ? { tables: frame.tables() } : undefined;
    return { ...NO_MARKS, segment, discontinuities, part: parts.index, closedPartMs, entryPoint };
  }

  /** Whether the segment must end before a keyframe. A long keyframe interval is split evenly, leaving no sliver. */
  #isFull(open: OpenSegment): boolean {
    const { durationMs } = open;
    const longestMs = this.#longestMs(open);
    const shares = Math.ceil(this.#keyIntervalMs / (longestMs - this.#frameMs));
    const isShare = this.#keyIntervalMs > longestMs && shares > 1 && durationMs >= this.#keyIntervalMs / shares;
    return isShare || durationMs + this.#frameMs > longestMs;
  }

  #close(open: OpenSegment, durationMs: number, nowMs: number): Closing {
    const { parts, frames } = open;
    const closedSegmentMs = Math.round(Math.min(this.#longestMs(open), Math.max(1, durationMs)));
    const inForceMs = this.#targets.inForce(ONLY_TRACK, nowMs);
    const neededMs = Math.max(this.#targetMs, roundToSecondsMs(closedSegmentMs));
    this.#targets.declare(ONLY_TRACK, inForceMs ?? open.playlistTargetMs ?? neededMs, nowMs);
    this.#partTargetMs ||=
      frames > 1 ? partTargetFor(durationMs / frames, this.#cutTargetMs(open), this.settings.partDurationMs) : 0;
    return { closedSegmentMs, closedPartMs: parts.close(closedSegmentMs) };
  }

  /** The longest that the segment may be. Until a target has been given or learned, a segment runs to its keyframe. */
  #longestMs({ playlistTargetMs = Infinity }: OpenSegment): number {
    const wantedMs = this.settings.targetDurationMs || (this.#learnedTargetMs ?? LEARNED_TARGET_MS.most);
    return Math.min(playlistTargetMs, wantedMs) + OVERRUN_MS;
  }

  /** The duration to aim for. An edit of the settings can make segments shorter than their playlist's target, not longer. */
  #cutTargetMs({ playlistTargetMs = Infinity }: OpenSegment): number {
    return Math.min(playlistTargetMs, this.#targetMs);
  }

  get #targetMs(): number {
    return this.settings.targetDurationMs || (this.#learnedTargetMs ?? LEARNED_TARGET_MS.least);
  }
}

function learnedTarget(durationMs: number): number {
  const { least, most } = LEARNED_TARGET_MS;
  return Math.min(most, Math.max(least, Math.ceil((durationMs - OVERRUN_MS / 2) / 1000) * 1000));
}
