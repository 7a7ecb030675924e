import type { Block } from "../../../proto/generated/halocast/v1/block.ts";

/** The fields in which a block describes its media: the segment, the part, an entry point and so on. */
export type Marks = Omit<Block, "epoch" | "sequence" | "timestampMs" | "payload" | "obstacle" | "offset" | "bandwidth">;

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
