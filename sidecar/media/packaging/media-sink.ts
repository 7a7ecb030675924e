import type { BundleChunk } from "../../../proto/generated/halocast/v1/block.ts";
import type { Position } from "../hls/position.ts";

/** A stretch of an HLS origin in which its numbers only go up by one. */
export interface Run {
  /** By track, the origin's numbers for the segment that comes first. A track that is failing has none. */
  readonly starts: ReadonlyMap<number, Position>;
  /** It goes on from the end of a finished playlist, in which each track may have its own count of segments. */
  readonly isLoop: boolean;
}

/** One block's worth of an origin's segment. */
export interface PacedChunk {
  readonly header: BundleChunk;
  readonly payload: Buffer;
  readonly atOrigin: Position;
  readonly isLast: boolean;
  /** The playing time since the last slice of any track, by the segments' durations. */
  readonly stepMs: number;
}

/** Where an input delivers: a transport stream as packets, and HLS as runs of slices. */
export interface MediaSink {
  /** The size that the next slice should have. */
  readonly wantedBytes: number;
  packets(packets: readonly Buffer[], nowMs: number): void;
  begin(run: Run, nowMs: number): void;
  chunk(paced: PacedChunk, nowMs: number): void;
  /** What follows does not continue what came before. */
  interrupt(nowMs: number): void;
}
