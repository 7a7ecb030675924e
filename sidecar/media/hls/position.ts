import type { Block } from "../../../proto/generated/halocast/v1/block.ts";

/** The track number of a transport stream, and of an HLS origin that has only one media playlist. */
export const ONLY_TRACK = 0;

/**
 * The numbers of the tracks in fragmented MP4 that an edge makes of a transport stream: the picture with its sound, the
 * picture alone, and each sound alone. A ladder's tracks have lower numbers.
 */
export const FMP4_TRACKS = { muxed: 40, picture: 41, firstSound: 42 };

/** Whether a track is made by each edge, and so is not in the source's log. */
export function isRepackaged(track: number): boolean {
  return track >= FMP4_TRACKS.muxed;
}

/** A position in a track's numbering. */
export type Position = Pick<Block, "segment" | "discontinuities">;

export const FIRST_POSITION: Position = { segment: 1, discontinuities: 0 };

/** The earliest position, from `next` on, that follows a listed segment after a discontinuity. */
export function beyond(next: Position, listed: Position): Position {
  return {
    segment: Math.max(next.segment, listed.segment + 1),
    discontinuities: Math.max(next.discontinuities, listed.discontinuities + 1),
  };
}

/** Rounds a duration to whole seconds, as a player does to compare it with the target duration (RFC 8216, 4.3.3.1). */
export function roundToSecondsMs(durationMs: number): number {
  return 1000 * Math.round(durationMs / 1000);
}
