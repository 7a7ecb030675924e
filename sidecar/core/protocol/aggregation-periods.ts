/** Aggregation starts afresh each period, or it would never forget an edge that has gone. An edge calls once a round. */
export const PERIOD_MS = 20_000;
export const ROUND_MS = 1000;

/**
 * The instances of the count that run side by side. An early crash takes much of one instance with it, and does not move
 * their median.
 */
export const INSTANCES = 32;

/** The period at a time on the source's clock, so that all edges agree on it without a message. */
export function periodAt(nowMs: number): number {
  return Math.floor(nowMs / PERIOD_MS);
}
