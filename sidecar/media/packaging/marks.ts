import type { Block } from "../../../proto/generated/halocast/v1/block.ts";

/** The track of a transport stream, and of an HLS origin that has only one. */
export const ONLY_TRACK = 0;

/** What a block says of the media in it. */
export type Marks = Omit<Block, "epoch" | "sequence" | "timestampMs" | "payload" | "obstacle">;

export const NO_MARKS: Marks = {
  segment: 0,
  discontinuities: 0,
  segmentStart: undefined,
  entryPoint: undefined,
  closedSegmentMs: 0,
  part: 0,
  closedPartMs: 0,
  chunk: undefined,
};

/** A place in a track's numbering. */
export type Position = Pick<Block, "segment" | "discontinuities">;

export const FIRST_POSITION: Position = { segment: 1, discontinuities: 0 };

/** The earliest that a track may go on, after a discontinuity, from a segment that something else has numbered. */
export function beyond(next: Position, listed: Position): Position {
  return {
    segment: Math.max(next.segment, listed.segment + 1),
    discontinuities: Math.max(next.discontinuities, listed.discontinuities + 1),
  };
}
