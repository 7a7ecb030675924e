import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import { segmentName, type Segment } from "./segment.ts";

/** The playlist spans this many target durations. A segment stays as long again after it has left the playlist. */
const LISTED_TARGETS = 6;
/** A longer run of missed segments starts the playlist afresh instead of filling it with gaps. */
const MAX_GAP_SEGMENTS = 3;
/** However short they are. */
const MAX_SEGMENTS = 256;

export interface Listed {
  readonly segment: Segment;
  /** A discontinuity comes before it. */
  readonly isBreak: boolean;
}

/** The recent segments of one track. Their numbers are consecutive, and never go back. */
export class Window {
  readonly track: number;
  #targets = { segmentMs: 0, partMs: 0 };
  #kept: Listed[] = [];
  /** The number of the first segment that the playlist may show. */
  #listFrom = 0;

  constructor(track: number) {
    this.track = track;
  }

  get targetDurationMs(): number {
    return this.#targets.segmentMs;
  }

  /** 0 if segments have no parts. */
  get partTargetMs(): number {
    return this.#targets.partMs;
  }

  /** While the input is away no part can be promised, so none are listed. */
  get listsParts(): boolean {
    return this.partTargetMs > 0 && this.#kept.at(-1)?.segment.isOpen === true;
  }

  get segments(): Segment[] {
    return this.#kept.map(({ segment }) => segment);
  }

  get bytes(): number {
    const held = this.#kept.flatMap(({ segment: { bytes, attachments } }) =>
      bytes ? [bytes, ...attachments.values()] : [],
    );
    return held.reduce((sum, { length }) => sum + length, 0);
  }

  /** The newest segment of which players may know. */
  get last(): Segment | undefined {
    return this.#kept.findLast(({ segment }) => !segment.isOpen || segment.parts.length > 0)?.segment;
  }

  listed(): Listed[] {
    return this.#newest(LISTED_TARGETS).filter(({ segment }) => segment.segment >= this.#listFrom);
  }

  /**
   * A low-latency player takes the segment after a complete one to have begun, and fails if a discontinuity then turns
   * up before it. So a segment is listed by its parts alone until the next has a part, or the discontinuity is known.
   */
  isComplete(segment: Segment): boolean {
    const [before, tail] = [this.#kept.at(-2), this.#kept.at(-1)];
    const isUnsure = tail?.segment.isOpen && tail.segment.parts.length === 0 && !tail.isBreak;
    return !segment.isOpen && !(isUnsure && segment === before?.segment && segment.parts.length > 0);
  }

  /** A new source renumbers once it hears from this edge. Until then its segments would turn the playlist back. */
  accepts({ epoch, segment, discontinuities }: Block): boolean {
    const { last } = this;
    if (!last) return segment > 0;
    return segment > last.segment && discontinuities >= last.discontinuities + Number(epoch !== last.epoch);
  }

  add(segment: Segment, targetDurationMs: number, partTargetMs: number): void {
    const { last } = this;
    // A longer target makes a longer playlist, but what has left it must not come back.
    this.#listFrom = this.listed()[0]?.segment.segment ?? this.#listFrom;
    this.#targets = { segmentMs: targetDurationMs, partMs: partTargetMs };
    if (last && this.#follows(last, segment)) {
      for (let gap = last.segment + 1; gap < segment.segment; gap++)
        this.#kept.push({ segment: this.#gapAfter(last, gap), isBreak: false });
    } else {
      this.#listFrom = segment.segment;
    }
    this.#kept.push({ segment, isBreak: last !== undefined && segment.discontinuities > last.discontinuities });
    this.#kept = this.#newest(2 * LISTED_TARGETS + 1).slice(-MAX_SEGMENTS);
  }

  /** For an open segment of which nothing has been listed. */
  withdraw(segment: Segment): void {
    this.#kept = this.#kept.filter((one) => one.segment !== segment);
  }

  /** Returns false if there is nothing that it can do without. */
  dropOldest(): boolean {
    return this.#kept.length > 2 && this.#kept.shift() !== undefined;
  }

  /** Whether one playlist can show both, and should: what came before a long outage is not live. */
  #follows(last: Segment, next: Segment): boolean {
    const pauseMs = next.beganAtMs - last.beganAtMs - last.durationMs;
    const hadMap = this.segments.findLast(({ bytes }) => bytes)?.notes.map;
    const losesMap = hadMap && !next.notes.map && (next.isOpen || next.bytes);
    return (
      next.segment - last.segment - 1 <= MAX_GAP_SEGMENTS &&
      next.discontinuities <= last.discontinuities + 1 &&
      pauseMs <= LISTED_TARGETS * this.targetDurationMs &&
      !losesMap
    );
  }

  #gapAfter(last: Segment, segment: number): Segment {
    return {
      ...last,
      segment,
      name: segmentName(last.epoch, this.track, segment, last.name.replace(/.*\./, "")),
      notes: { ...last.notes, tags: [] },
      parts: [],
      durationMs: this.targetDurationMs,
      bytes: undefined,
    };
  }

  /** The newest segments that together last some target durations. */
  #newest(targets: number): Listed[] {
    let durationMs = 0;
    const first = this.#kept.findLastIndex(
      ({ segment }) => (durationMs += segment.durationMs) >= targets * this.targetDurationMs,
    );
    return this.#kept.slice(Math.max(0, first));
  }
}
