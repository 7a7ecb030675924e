import type { SignedBlock } from "./block.ts";

/** An edge's blocks in order, each either played or lost. A loss of 0 blocks marks a gap in which nobody watched. */
export type PlayoutAction =
  { type: "play"; block: SignedBlock; delayMs: number; outcome: "on_time" | "late" } | { type: "lose"; blocks: number };
