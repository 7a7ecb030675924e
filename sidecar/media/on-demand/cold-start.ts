import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import { beginsSegment } from "../../../common/model/block.ts";

/** A playlist should span this many target durations, since players start that far from its end (RFC 8216, 6.3.3). */
export const WANTED_TARGETS = 3;
/** A player that has no parts to take needs this many segments, or it would run out just as the next is listed. */
export const FEWEST_WITHOUT_PARTS = 2;
/** Segments beyond the fewest are fetched only if they should be here this soon after the first request. */
export const HURRY_MS = 400;
/** A segment is listed before it has come only if the one before it came this many times faster than it plays. */
const LEAST_SPEED = 4;
/** The most that is held for players of segments who may never come. */
const MAX_HELD_BYTES = 32 * 2 ** 20;

/** Asks for the blocks before one, from the start of the `segments`-th segment that begins before it. */
export interface EarlierRequest {
  readonly before: Block;
  readonly segments: number;
}

/**
 * Holds a track's first blocks back from the segment cache, until earlier ones have been put before them. An edge wakes
 * in the newest segment, but a playlist needs finished segments, and cannot grow at
 * its start once it has been served. It does no I/O.
 *
 * Invariant: the held blocks are consecutive, unless some blocks have been released.
 */
export class ColdStart {
  #held: Block[] = [];
  #bytes = 0;
  /** When a player first asked for segments. */
  #askedAtMs: number | undefined;
  #fetch: { sinceMs: number; segments: number } | undefined;
  /** How long the last fetch took for each segment. */
  #segmentFetchMs = 0;
  #hasEarliest = false;
  #nextSegment: number | undefined;
  /** The last block that has gone to the segment cache while its fetch went on. */
  #released: Block | undefined;

  get blocks(): readonly Block[] {
    return this.#held;
  }

  get isFetching(): boolean {
    return this.#fetch !== undefined;
  }

  get hasReleased(): boolean {
    return this.#released !== undefined;
  }

  ask(nowMs: number): void {
    this.#askedAtMs ??= nowMs;
  }

  /** Names the segment with which a live playlist goes on, if there is one. Nothing before that is needed. */
  continueAt(segment: number | undefined): void {
    this.#nextSegment = segment;
  }

  add(block: Block): void {
    this.#held.push(block);
    this.#bytes += block.payload.length;
  }

  /** Returns what to fetch now, if anything. `onEarlier` must follow. */
  takeRequest(nowMs: number): EarlierRequest | undefined {
    const [before] = this.#held;
    if (!before || this.#fetch || this.#askedAtMs === undefined || this.isDone(nowMs)) return undefined;
    const { starts, fewest } = this.#progress;
    // The newest segment that has begun is not finished.
    const segments = Math.max(
      1,
      this.#nextSegment === undefined ? fewest + 1 - starts : before.segment - this.#nextSegment,
    );
    this.#fetch = { sinceMs: nowMs, segments };
    return { before, segments };
  }

  /**
   * Takes what the fetch has brought so far, and returns the blocks that should go to the segment cache now. If the second
   * of two long segments would come late, the playlist lists it from its first block, and the player starts on the first.
   */
  release(blocks: readonly Block[], nowMs: number): Block[] {
    if (!this.#released && !this.#shouldAnnounce(blocks, nowMs)) return [];
    const released = this.unreleased(blocks);
    this.#released = released.at(-1) ?? this.#released;
    return released;
  }

  /** Those of some blocks that `release` has not returned. */
  unreleased(blocks: readonly Block[]): Block[] {
    return blocks.filter(({ sequence }) => sequence > (this.#released?.sequence ?? -1));
  }

  /** Takes the blocks that lead up to the held ones. There are none if no cloud pod could supply them. */
  onEarlier(blocks: readonly Block[], nowMs: number): void {
    const { sinceMs = nowMs, segments = 1 } = this.#fetch ?? {};
    this.#segmentFetchMs = (nowMs - sinceMs) / segments;
    this.#fetch = undefined;
    this.#hasEarliest = blocks.length === 0;
    this.#held = [...blocks, ...this.#held];
  }

  /** Whether the blocks should now go to the segment cache. */
  isDone(nowMs: number): boolean {
    const { starts, fewest, isFull } = this.#progress;
    if (this.#bytes > MAX_HELD_BYTES) return true;
    if (this.#released) return !this.#fetch;
    if (isFull || this.#hasEarliest) return true;
    if (this.#nextSegment !== undefined) return (this.#held[0]?.segment ?? Infinity) <= this.#nextSegment;
    if (this.#askedAtMs === undefined || starts <= fewest) return false;
    return nowMs + (this.#fetch ? 0 : this.#segmentFetchMs) > this.#askedAtMs + HURRY_MS;
  }

  #shouldAnnounce(blocks: readonly Block[], nowMs: number): boolean {
    if (!this.#fetch || this.#nextSegment !== undefined || this.#progress.starts > 1) return false;
    const [first, second, third] = blocks.filter(beginsSegment);
    if (!first || !second || third || !canAnnounce(second, first)) return false;
    // The segment that the source has not finished would come only as fast as it plays.
    if (second.segment >= (this.#held[0]?.segment ?? 0)) return false;
    const tookMs = nowMs - this.#fetch.sinceMs;
    const isLate = nowMs + tookMs > (this.#askedAtMs ?? nowMs) + HURRY_MS;
    return isLate && LEAST_SPEED * tookMs <= (first.chunk?.bundle?.durationMs ?? 0);
  }

  /** The segments that have begun, and the fewest finished ones to start with. */
  get #progress(): { starts: number; fewest: number; isFull: boolean } {
    const starts = this.#held.filter(beginsSegment);
    const newest = starts.at(-1);
    const targetMs = (newest?.segmentStart ?? newest?.chunk?.bundle)?.targetDurationMs ?? Infinity;
    const finishedMs = starts
      .slice(1)
      .reduce(
        (sum, { closedSegmentMs }, index) => sum + (starts[index]?.chunk?.bundle?.durationMs ?? closedSegmentMs),
        0,
      );
    const hasParts = newest ? (newest.segmentStart?.partTargetMs ?? 0) > 0 : !this.#held[0]?.chunk;
    return {
      starts: starts.length,
      fewest: hasParts ? 1 : FEWEST_WITHOUT_PARTS,
      isFull: finishedMs >= WANTED_TARGETS * targetMs,
    };
  }
}

/**
 * Whether a segment can be listed from its first block. Only an origin's has its duration there. It must not need a key or
 * an initialisation section that the segment before it lacks, since a request for one of those is not held.
 */
function canAnnounce({ chunk }: Block, before: Block): boolean {
  const known = before.chunk?.bundle?.attachments.map(({ name }) => name);
  return chunk?.bundle?.attachments.every(({ name }) => known?.includes(name)) === true;
}
