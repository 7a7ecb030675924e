import type { SegmentBundle } from "../../../proto/generated/halocast/v1/block.ts";
import type { DashSegment } from "../../../proto/generated/halocast/v1/dash.ts";
import { ONLY_TRACK, type Position } from "../hls/position.ts";

/** The lines that go with a segment in its playlist. */
export type SegmentLines = Pick<SegmentBundle, "tags" | "dateRanges" | "keys" | "map" | "mapKeys">;

export const NO_LINES: SegmentLines = { tags: [], dateRanges: [], keys: [], map: "", mapKeys: [] };

export interface Part {
  readonly durationMs: number;
  readonly isIndependent: boolean;
  readonly isWhole: boolean;
  /** The part's bytes. There are none for a part that this edge missed. */
  chunks: Uint8Array[];
}

export interface Segment extends Position {
  readonly epoch: number;
  readonly name: string;
  /** When the segment began, on the source's clock. */
  readonly beganAtMs: number;
  readonly lines: SegmentLines;
  /** The segment's keys and its initialisation section, by name. */
  readonly attachments: ReadonlyMap<string, Buffer>;
  /** The segment's place in the presentation of a DASH origin. */
  readonly dash?: DashSegment | undefined;
  readonly parts: Part[];
  /** Whether the segment is still growing. Only its parts are listed meanwhile. */
  isOpen: boolean;
  durationMs: number;
  /** The bytes. They are absent while the segment is open, and if this edge or the source missed it. */
  bytes: Buffer | undefined;
  /** False if a block may have been lost, so that other edges have other bytes under the same name. */
  isWhole: boolean;
}

/** A segment's file name. With the epoch in it, a name is never reused, even if the whole swarm has restarted. */
export function segmentName(epoch: number, track: number, segment: number, extension: string): string {
  return `${epoch}-${track === ONLY_TRACK ? "" : `${track}-`}${segment}.${extension}`;
}

/** Reads the name of a segment or of a part, as `segmentName` and `partName` spell them. */
export function parseName(
  name: string,
): { epoch: number; track: number; segment: number; part: number | undefined } | undefined {
  const [, epoch, track = ONLY_TRACK, segment, part] =
    /^(\d+)-(?:(\d+)-)?(\d+)(?:\.(\d+))?\.[a-z]\w*$/.exec(name) ?? [];
  if (!epoch) return undefined;
  return {
    epoch: Number(epoch),
    track: Number(track),
    segment: Number(segment),
    part: part ? Number(part) : undefined,
  };
}

/** The memory that some segments hold. A segment that is given twice counts once. */
export function bytesIn(segments: readonly Segment[]): number {
  const held = [...new Set(segments)].flatMap(({ bytes, attachments }) =>
    bytes ? [bytes, ...attachments.values()] : [],
  );
  return held.reduce((sum, { length }) => sum + length, 0);
}

export function partName({ name }: Segment, index: number): string {
  return name.replace(/\.\w+$/, (extension) => `.${index}${extension}`);
}

/** Closes a segment. Its bytes are those of its parts and then `rest`, and its parts become views of them. */
export function finishSegment(segment: Segment, rest: readonly Uint8Array[], durationMs: number): void {
  const bytes = Buffer.concat([...segment.parts.flatMap(({ chunks }) => chunks), ...rest]);
  let offset = 0;
  for (const part of segment.parts) {
    const size = part.chunks.reduce((sum, chunk) => sum + chunk.length, 0);
    if (part.chunks.length > 0) part.chunks = [bytes.subarray(offset, (offset += size))];
  }
  Object.assign(segment, { bytes, durationMs: Math.max(1, durationMs), isOpen: false });
}
