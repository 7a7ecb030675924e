import type { Blocks } from "../../../contract/strategy.ts";

export interface MissingBlock {
  readonly sequence: number;
  /** An estimate from the timestamps of the blocks round it. */
  readonly ageMs: number;
  /** Whether a later block is here. The estimate is then good, and tells when the last chance will come. */
  readonly isGap: boolean;
}

/** The blocks before `end` that an edge has yet to get, oldest first. */
export function missingBlocks(blocks: Blocks, end: number, blockMs: number, nowMs: number): MissingBlock[] {
  const { next, highest } = blocks;
  const missing: MissingBlock[] = [];
  let before = next - 1;
  let beforeMs = blocks.get(before)?.block.timestampMs;
  for (let sequence = next; sequence <= highest && before < end; sequence++) {
    const afterMs = blocks.get(sequence)?.block.timestampMs;
    if (afterMs === undefined) continue;
    const stepMs = beforeMs === undefined ? blockMs : (afterMs - beforeMs) / (sequence - before);
    for (let gap = before + 1; gap < Math.min(sequence, end); gap++)
      missing.push({ sequence: gap, ageMs: nowMs - afterMs + stepMs * (sequence - gap), isGap: true });
    [before, beforeMs] = [sequence, afterMs];
  }
  for (let sequence = before + 1; sequence < end; sequence++)
    missing.push({ sequence, ageMs: nowMs - (beforeMs ?? -Infinity) - blockMs * (sequence - before), isGap: false });
  return missing;
}
