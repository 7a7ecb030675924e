/** Averaging starts afresh each period, or it would never forget an edge that has gone. An edge calls once a round. */
export const PERIOD_MS = 20_000;
export const ROUND_MS = 1000;

/** Counts that run side by side. An early crash takes much of one lane with it, and their median is not moved. */
export const INSTANCES = 32;

/** By the source's clock, so all edges agree without a word. */
export function periodAt(nowMs: number): number {
  return Math.floor(nowMs / PERIOD_MS);
}
