import { MAX_LOOK_BACK_MS } from "./demand.ts";

/** The part of the last-chance window that covers stalls which no fetch has yet measured. */
const LAST_CHANCE_MARGIN = { shareOfLatency: 0.2, leastMs: 100 };
const WINDOW_BYTES = 128 * 2 ** 20;
const STORE_AGE_MS = 120_000;

/** How long a draining cloud pod waits for its successor: enough to schedule and start a pod on a node that has the image. */
export const SUCCESSOR_WAIT_MS = 20_000;

/**
 * The last-chance window: how long before its deadline a missing block is fetched from the cloud. The window has time
 * for two fetches and a margin, but leaves at least half of the latency to the overlay.
 */
export function lastChanceMs(latencyMs: number, fetchMs: number): number {
  const marginMs = Math.max(LAST_CHANCE_MARGIN.leastMs, latencyMs * LAST_CHANCE_MARGIN.shareOfLatency);
  return Math.min(latencyMs / 2, marginMs + 2 * fetchMs);
}

/** How long a parent keeps a pull in its queue before it refuses the pull. */
export function pullPatienceMs(latencyMs: number): number {
  return Math.min(1500, latencyMs / 12);
}

/** The time between heartbeats. An ack may be the only news of missing blocks, so several must fit in the latency. */
export function heartbeatIntervalMs(latencyMs: number): number {
  return Math.min(1000, Math.max(250, latencyMs / 4));
}

export interface Retention {
  readonly ageMs: number;
  readonly bytes: number;
}

/** How long a peer keeps blocks. A block is useless after its deadline; one more second covers clock errors. */
export function retentionOf(role: string, latencyMs: number, isOnDemand = false): Retention {
  // Edges that wake while the store is down get their first segments from the source.
  const leastMs = role === "source" && isOnDemand ? MAX_LOOK_BACK_MS : 0;
  return { ageMs: role === "store" ? STORE_AGE_MS : Math.max(leastMs, latencyMs + 1000), bytes: WINDOW_BYTES };
}
