import type { BundleChunk } from "../../../proto/generated/halocast/v1/block.ts";
import type { Position } from "../hls/position.ts";
import type { Obstacle } from "../mpegts/obstacle.ts";

/** A stretch of an HLS origin in which its segment numbers only go up by one. */
export interface Run {
  /** The origin's position at the first segment of each track. A track that is failing has none. */
  readonly starts: ReadonlyMap<number, Position>;
  /** Whether the run follows the end of a finished playlist, in which each track may have its own count of segments. */
  readonly isLoop: boolean;
}

/** One block's worth of a segment bundle, as the bundle pacer releases it. */
export interface PacedChunk {
  readonly header: BundleChunk;
  readonly payload: Buffer;
  readonly atOrigin: Position;
  readonly isLast: boolean;
  /** The playing time since the last chunk of any track, by the segments' durations. */
  readonly stepMs: number;
}

/** Where an input delivers its media: a transport stream as packets, and HLS as runs of chunks. */
export interface MediaSink {
  /** The size that the next chunk should have. */
  readonly wantedBytes: number;
  /** Whether each rendition has a swarm of its own, so that its chunks are sized for its own rate instead. */
  readonly splitsTracks?: boolean | undefined;
  packets(packets: readonly Buffer[], nowMs: number): void;
  begin(run: Run, nowMs: number): void;
  chunk(paced: PacedChunk, nowMs: number): void;
  /** Notes that what follows does not continue what came before. `isBroken` says that a connection was lost. */
  interrupt(nowMs: number, isBroken?: boolean): void;
}

/** The sink of whichever input is on the air. */
export interface OnAirSink extends MediaSink {
  /** When to call `advance`, if no input comes first. */
  readonly dueAtMs: number;
  advance(nowMs: number): void;
  obstacle(nowMs: number): Obstacle | undefined;
  /** Notes the target duration of a track in the input that is not on the air. */
  reserve(track: number, targetDurationMs: number): void;
}
