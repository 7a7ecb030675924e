import { KEPT_TARGETS, LISTED_TARGETS } from "../../../common/model/hls-retention.ts";
import { bytesIn, segmentName, type Segment } from "./segment.ts";
import { roundToSecondsMs } from "../hls/position.ts";

/** A longer run of missed segments ends the playlist instead of filling it with gaps. */
export const MAX_GAP_SEGMENTS = 32;
/** The most segments that are kept, however short they are. */
const MAX_SEGMENTS = 256;
/** The fewest whole segments that a playlist slides with, as Apple's HLS authoring specification requires (8.11). */
const LEAST_LISTED = 6;

type Numbered = Pick<Segment, "epoch" | "segment" | "discontinuities">;

/** What is known of a segment when its first block comes. */
export interface Upcoming extends Pick<Segment, "segment" | "discontinuities" | "beganAtMs"> {
  readonly targetDurationMs: number;
  /** Whether the segment has media but no initialisation section. */
  readonly lacksMap: boolean;
}

export interface Listed {
  readonly segment: Segment;
  /** Whether a discontinuity comes before the segment. */
  readonly isBreak: boolean;
}

/**
 * The sliding window of one track: its recent segments, and which of them the playlist lists. A segment that cannot
 * join the playlist ends it, and begins a new one. A segment is kept for as long again after it has left the playlist.
 */
export class PlaylistWindow {
  readonly track: number;
  #targets = { segmentMs: 0, partMs: 0 };
  /** The segments, oldest first. Invariant: their numbers rise, and only the last may be open. */
  #kept: Listed[] = [];
  /** The number of the first segment that the playlist may list. Invariant: those from it on are consecutive. */
  #listFrom = 0;
  /** Whether players may have seen the playlist. Invariant: its target duration is then fixed until the playlist ends. */
  #isPublished = false;
  #hasEnded = false;
  #endings = 0;
  /** The number of the first segment that was ever added. */
  #first = Infinity;
  #upcoming: Upcoming | undefined;
  #announced: Segment | undefined;

  constructor(track: number) {
    this.track = track;
  }

  get targetDurationMs(): number {
    return this.#targets.segmentMs;
  }

  /** The target duration of parts, or 0 if segments have none. */
  get partTargetMs(): number {
    return this.#targets.partMs;
  }

  /** How many playlists of this track have ended. */
  get endings(): number {
    return this.#endings;
  }

  /** The segment that began last. */
  get upcoming(): Upcoming | undefined {
    return this.#upcoming;
  }

  /** The segment that the playlist lists after those that it has, because its bytes are about to come. */
  get announced(): Listed | undefined {
    const [segment, { last }] = [this.#announced, this];
    if (!segment || !last || this.#hasEnded || segment.segment !== last.segment + 1) return undefined;
    return { segment, isBreak: segment.discontinuities > last.discontinuities };
  }

  get isPlayable(): boolean {
    return this.listed().some(({ segment }) => segment.bytes && this.isComplete(segment));
  }

  /** Whether the first segment has left the playlist. From then on it lists what an edge that began earlier lists. */
  get hasSlid(): boolean {
    return (this.listed()[0]?.segment.segment ?? 0) > this.#first;
  }

  /** Whether the playlist lists parts. While the input is away no part can be promised, so none are listed. */
  get listsParts(): boolean {
    return this.partTargetMs > 0 && this.#kept.at(-1)?.segment.isOpen === true;
  }

  get segments(): Segment[] {
    return this.#kept.map(({ segment }) => segment);
  }

  get bytes(): number {
    return bytesIn(this.segments);
  }

  /** The newest segment of which players may know. */
  get last(): Segment | undefined {
    return this.#kept.findLast(({ segment }) => !segment.isOpen || segment.parts.length > 0)?.segment;
  }

  listed(): Listed[] {
    const incomplete = this.#kept.slice(-2).filter(({ segment }) => !this.isComplete(segment)).length;
    return this.#newest(LISTED_TARGETS, LEAST_LISTED + incomplete).filter(
      ({ segment }) => segment.segment >= this.#listFrom,
    );
  }

  /**
   * Whether a segment is listed whole. It is listed by its parts alone until the next has a part or a discontinuity,
   * because a low-latency player takes the next to have begun, and fails if a discontinuity then turns up before it.
   */
  isComplete(segment: Segment): boolean {
    const [before, tail] = [this.#kept.at(-2), this.#kept.at(-1)];
    const isUnsure = tail?.segment.isOpen && tail.segment.parts.length === 0 && !tail.isBreak;
    return !segment.isOpen && !(isUnsure && segment === before?.segment && segment.parts.length > 0);
  }

  /** Whether a segment may be added. A new source's segments are refused until their numbers follow on. */
  accepts({ epoch, segment, discontinuities }: Numbered): boolean {
    const { last } = this;
    if (!last) return segment > 0;
    return segment > last.segment && discontinuities >= last.discontinuities + Number(epoch !== last.epoch);
  }

  /** Ends the playlist if the segment that is coming cannot join it. Each `add` comes after a call of this. */
  prepare(next: Upcoming): void {
    const { last } = this;
    this.#upcoming = next;
    if (this.#hasEnded || !last || this.#follows(last, next)) return;
    this.#hasEnded = true;
    this.#endings++;
    this.#isPublished = false;
    this.#listFrom = last.segment + 1;
  }

  /** Lists the segment of the last `prepare` until it is added. */
  announce(segment: Segment): void {
    this.#announced = segment;
  }

  add(segment: Segment, targetDurationMs: number, partTargetMs: number): void {
    const { last } = this;
    if (this.#hasEnded || !last) this.#listFrom = segment.segment;
    this.#targets = { segmentMs: this.#isPublished ? this.targetDurationMs : targetDurationMs, partMs: partTargetMs };
    if (last && !this.#hasEnded) this.#kept.push(...this.#gapsBetween(last, segment));
    this.#hasEnded = false;
    this.#first = Math.min(this.#first, segment.segment);
    this.#kept.push({ segment, isBreak: last !== undefined && segment.discontinuities > last.discontinuities });
    this.#kept = this.#newest(KEPT_TARGETS, 2 * LEAST_LISTED + 1).slice(-MAX_SEGMENTS);
  }

  /**
   * Goes on with the finished segments of a single stream or a lower variant that substitutes for this track, and returns
   * true if there were new ones. The two windows share those segments, and this one lists no parts of them.
   */
  continueWith(single: PlaylistWindow): boolean {
    const { targetDurationMs, upcoming } = single;
    const [before, announced] = [this.last, this.announced?.segment];
    for (const { segment } of single.listed()) {
      if (segment.isOpen || !this.accepts(segment)) continue;
      this.prepare({ ...segment, targetDurationMs, lacksMap: segment.bytes !== undefined && !segment.lines.map });
      this.add(segment, targetDurationMs, 0);
    }
    // A playlist that cannot hold the next segment must end now, so that players are refused before the next begins.
    if (upcoming && upcoming.segment > (this.last?.segment ?? 0)) this.prepare(upcoming);
    this.#announced = single.#announced;
    return this.last !== before || this.announced?.segment !== announced;
  }

  /**
   * Makes final where the playlist begins, and its target duration once there is a segment. A stream's first segment may
   * outlast its own target.
   */
  publish(): void {
    const closed = this.#isPublished ? [] : this.listed().filter(({ segment }) => !segment.isOpen);
    const longestMs = Math.max(0, ...closed.map(({ segment }) => roundToSecondsMs(segment.durationMs)));
    this.#targets.segmentMs = Math.max(this.targetDurationMs, longestMs);
    this.#isPublished ||= closed.length > 0;
    this.#listFrom = this.listed()[0]?.segment.segment ?? this.#listFrom;
  }

  /** Keeps segments that came before all others, for a player that knows their names. The playlist never lists them. */
  keepEarlier(segments: readonly Segment[]): void {
    const earlier = segments.filter(({ segment }) => segment < (this.#kept[0]?.segment.segment ?? 0));
    this.#kept.unshift(...earlier.map((segment) => ({ segment, isBreak: false })));
  }

  /** Removes an open segment of which nothing has been listed. */
  withdraw(segment: Segment): void {
    this.#kept = this.#kept.filter((one) => one.segment !== segment);
  }

  /** Drops all but the segments that span some target durations. Returns whether there were any others. */
  shortenTo(targets: number): boolean {
    const { length } = this.#kept;
    // The last segment may be open, and the one before it incomplete.
    this.#kept = this.#newest(targets, targets + 2);
    return this.#kept.length < length;
  }

  /** Drops the oldest segment to free memory. Returns false if only the last two are left. */
  dropOldest(): boolean {
    return this.#kept.length > 2 && this.#kept.shift() !== undefined;
  }

  /** Whether the next segment can join the playlist. After a long outage it does not, as what came before is not live. */
  #follows(last: Segment, next: Upcoming): boolean {
    const pauseMs = next.beganAtMs - last.beganAtMs - last.durationMs;
    const hadMap = this.segments.findLast(({ bytes }) => bytes)?.lines.map;
    return (
      next.segment - last.segment - 1 <= MAX_GAP_SEGMENTS &&
      next.discontinuities <= last.discontinuities + 1 &&
      pauseMs <= LISTED_TARGETS * Math.max(this.targetDurationMs, last.durationMs) &&
      (!this.#isPublished || next.targetDurationMs <= this.targetDurationMs) &&
      !(hadMap && next.lacksMap)
    );
  }

  /** The gaps that stand for the segments which this edge missed. They share the time between the two that it has. */
  #gapsBetween(last: Segment, next: Segment): Listed[] {
    const count = next.segment - last.segment - 1;
    const shareMs = Math.round((next.beganAtMs - last.beganAtMs - last.durationMs) / count);
    const durationMs = shareMs > 0 ? Math.min(this.targetDurationMs, shareMs) : last.durationMs;
    return Array.from({ length: count }, (_, index) => {
      const segment = last.segment + 1 + index;
      const name = segmentName(last.epoch, this.track, segment, last.name.replace(/.*\./, ""));
      const lines = { ...last.lines, tags: [] };
      return { segment: { ...last, segment, name, lines, parts: [], durationMs, bytes: undefined }, isBreak: false };
    });
  }

  /** The newest segments that together last some target durations, and are at least `least`. */
  #newest(targets: number, least: number): Listed[] {
    let durationMs = 0;
    const first = this.#kept.findLastIndex(
      ({ segment }) => (durationMs += segment.durationMs) >= targets * this.targetDurationMs,
    );
    return this.#kept.slice(Math.max(0, Math.min(first, this.#kept.length - least)));
  }
}
