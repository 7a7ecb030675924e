import type { Timing } from "../../../proto/generated/halocast/v1/report.ts";
import type { Heartbeat } from "../../../proto/generated/halocast/v1/session.ts";

/** An idle network measures less, but a hop must survive a busy uplink and a busy machine as well. */
const LEAST_HOP_MS = 40;
/** Deeper trees save nothing worth having, and every hop is one more peer that can fail. */
const MOST_HOPS = 16;

type Measured = Pick<Heartbeat, "rootDelayMs" | "hopMs" | "firstTurnMs" | "lastChanceMs">;

/**
 * CLive's equation 4.2: a block lives from the time that it reaches the root peers until the last-chance window
 * opens, and each hop takes one round of that. Medians keep one bad edge from flattening everyone's trees.
 */
export function estimateTiming(latencyMs: number, heartbeats: readonly Measured[]): Timing {
  const hopMs = median(heartbeats.map((beat) => beat.hopMs)) ?? median(heartbeats.map((beat) => beat.firstTurnMs));
  return timingWith(hopMs, latencyMs, heartbeats);
}

/** The same limit where parents serve their children in turn. Those hops are quicker than a tree's. */
export function maxHopsInTurn(latencyMs: number, heartbeats: readonly Measured[]): number {
  return timingWith(median(heartbeats.map((beat) => beat.firstTurnMs)), latencyMs, heartbeats).maxHops;
}

function timingWith(measuredHopMs: number | undefined, latencyMs: number, heartbeats: readonly Measured[]): Timing {
  const rootDelayMs = median(heartbeats.map((beat) => beat.rootDelayMs)) ?? LEAST_HOP_MS;
  const hopMs = Math.max(LEAST_HOP_MS, measuredHopMs ?? 0);
  // An edge's window is never more than half of the latency; its last report may be from before an edit.
  const lastChanceMs = Math.min(latencyMs / 2, median(heartbeats.map((beat) => beat.lastChanceMs)) ?? Infinity);
  const lifeMs = latencyMs - rootDelayMs - lastChanceMs;
  const maxHops = Math.min(MOST_HOPS, 1 + Math.max(0, Math.floor(lifeMs / hopMs)));
  return { rootDelayMs, hopMs, lastChanceMs, maxHops };
}

function median(samples: readonly (number | undefined)[]): number | undefined {
  const known = samples.filter((sample): sample is number => Number.isFinite(sample));
  return known.sort((a, b) => a - b)[known.length >> 1];
}
