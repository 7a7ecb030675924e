import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import type { SegmentPosition } from "../../../proto/generated/halocast/v1/session.ts";

/** The playlist spans this many target durations. A segment stays as long again after it has left the playlist. */
const LISTED_TARGETS = 6;
const MAX_KEPT_BYTES = 256 * 2 ** 20;
/** A longer run of missed segments starts the playlist afresh instead of filling it with gaps. */
const MAX_GAP_SEGMENTS = 3;

export interface Segment extends SegmentPosition {
  readonly durationMs: number;
  /** Absent for a segment that this edge missed. */
  readonly bytes: Buffer | undefined;
  /** False if a block of it may have been lost, so that other edges have other bytes under its name. */
  readonly isWhole: boolean;
}

interface OpenSegment extends SegmentPosition {
  readonly beganAtMs: number;
  readonly chunks: Uint8Array[];
  size: number;
  isWhole: boolean;
}

export function segmentName({ epoch, segment }: SegmentPosition): string {
  return `${epoch}-${segment}.ts`;
}

/** Builds HLS segments from the source's marks, so that every edge has the same ones under the same names. */
export class Segments {
  #kept: Segment[] = [];
  /** The number of the first segment that the playlist may show. */
  #listFrom = 0;
  #open: OpenSegment | undefined;
  #targetDurationMs = 0;

  get targetDurationMs(): number {
    return this.#targetDurationMs;
  }

  get last(): Segment | undefined {
    return this.#kept.at(-1);
  }

  listed(): Segment[] {
    return this.#newest(LISTED_TARGETS).filter(({ segment }) => segment >= this.#listFrom);
  }

  find(name: string): Segment | undefined {
    return this.#kept.find((segment) => segmentName(segment) === name);
  }

  lose(): void {
    if (this.#open) this.#open.isWhole = false;
  }

  /** Returns true if the block completed a segment. */
  play(block: Block): boolean {
    const open = this.#open;
    const sameEpoch = open?.epoch === block.epoch;
    const ends = open !== undefined && sameEpoch && open.segment !== block.segment;
    // A segment that its source never finished is dropped: it ends in the middle of a frame.
    if (ends || !sameEpoch) this.#open = undefined;
    if (ends)
      this.#close(open, block.closedSegmentMs || Math.min(this.#targetDurationMs, block.timestampMs - open.beganAtMs));
    if (!this.#open && this.#mayBegin(block, ends)) this.#begin(block);
    if (this.#open) this.#append(this.#open, block.payload);
    return ends;
  }

  #mayBegin({ epoch, segment, discontinuities, segmentStart, entryPoint }: Block, follows: boolean): boolean {
    const { last } = this;
    if (segment <= (last?.segment ?? 0)) return false;
    // A new source renumbers once it hears from this edge. Until then its segments would turn the playlist back.
    if (last && epoch !== last.epoch && discontinuities <= last.discontinuities) return false;
    return follows || (segmentStart !== undefined && entryPoint !== undefined);
  }

  #begin({ epoch, segment, discontinuities, timestampMs, segmentStart }: Block): void {
    const chunks = segmentStart ? [segmentStart.tables] : [];
    this.#open = {
      epoch,
      segment,
      discontinuities,
      beganAtMs: timestampMs,
      chunks,
      size: 0,
      isWhole: segmentStart !== undefined,
    };
    if (segmentStart) this.#targetDurationMs = segmentStart.targetDurationMs;
  }

  #append(open: OpenSegment, payload: Uint8Array): void {
    open.chunks.push(payload);
    open.size += payload.length;
    if (open.size > MAX_KEPT_BYTES / 4) this.#open = undefined;
  }

  #close({ epoch, segment, discontinuities, chunks, isWhole }: OpenSegment, durationMs: number): void {
    const { last } = this;
    const missed = last ? segment - last.segment - 1 : 0;
    if (last && missed <= MAX_GAP_SEGMENTS && discontinuities <= last.discontinuities + 1) {
      for (let gap = last.segment + 1; gap < segment; gap++) {
        this.#kept.push({ ...last, segment: gap, durationMs: this.#targetDurationMs, bytes: undefined });
      }
    } else {
      this.#listFrom = segment;
    }
    this.#kept.push({
      epoch,
      segment,
      discontinuities,
      durationMs: Math.max(1, durationMs),
      bytes: Buffer.concat(chunks),
      isWhole,
    });
    this.#kept = this.#newest(2 * LISTED_TARGETS + 1);
  }

  /** The newest segments that together last some target durations, within the limit on memory. */
  #newest(targets: number): Segment[] {
    let durationMs = 0;
    let bytes = 0;
    const first = this.#kept.findLastIndex((segment) => {
      durationMs += segment.durationMs;
      bytes += segment.bytes?.length ?? 0;
      return durationMs >= targets * this.#targetDurationMs || bytes >= MAX_KEPT_BYTES;
    });
    return this.#kept.slice(Math.max(0, first));
  }
}
