import type { Timing } from "../../proto/generated/halocast/v1/report.ts";
import type { Heartbeat } from "../../proto/generated/halocast/v1/session.ts";
import { median } from "../base/median.ts";

/** An idle network measures less, but a hop must survive a busy uplink and a busy machine as well. */
const LEAST_HOP_MS = 40;
/** Deeper trees save nothing worth having, and every hop is one more peer that can fail. */
const MOST_HOPS = 16;
/** The mean window that gossip finds (CLive 4.3.4) is taken while it is this near to the heartbeats' median. */
const WINDOW_BELIEVED_WITHIN = 0.1;

type Measured = Pick<Heartbeat, "delayMs" | "rootDelayMs" | "hopMs" | "firstTurnMs" | "lastChanceMs">;

/**
 * CLive's equation 4.2: a block lives from the time that it reaches the root peers until the last-chance window
 * opens, and each hop takes one round of that. Medians keep one bad edge from flattening everyone's trees.
 */
export function estimateTiming(latencyMs: number, heartbeats: readonly Measured[], gossipedWindowMs?: number): Timing {
  const hopMs = partOfDelay(heartbeats, "hopMs") ?? partOfDelay(heartbeats, "firstTurnMs");
  return timingWith(hopMs, latencyMs, heartbeats, gossipedWindowMs);
}

/** The same limit where parents serve their children in turn. Those hops are quicker than a tree's. */
export function maxHopsInTurn(latencyMs: number, heartbeats: readonly Measured[]): number {
  return timingWith(partOfDelay(heartbeats, "firstTurnMs"), latencyMs, heartbeats).maxHops;
}

function timingWith(
  measuredHopMs: number | undefined,
  latencyMs: number,
  heartbeats: readonly Measured[],
  gossipedWindowMs = NaN,
): Timing {
  const rootDelayMs = partOfDelay(heartbeats, "rootDelayMs") ?? LEAST_HOP_MS;
  const hopMs = Math.max(LEAST_HOP_MS, measuredHopMs ?? 0);
  const toldMs = median(heartbeats.map((beat) => beat.lastChanceMs)) ?? Infinity;
  const windowMs = Math.abs(gossipedWindowMs / toldMs - 1) <= WINDOW_BELIEVED_WITHIN ? gossipedWindowMs : toldMs;
  // An edge's window is never more than half of the latency; its last report may be from before an edit.
  const lastChanceMs = Math.min(latencyMs / 2, windowMs);
  const lifeMs = latencyMs - rootDelayMs - lastChanceMs;
  const maxHops = Math.min(MOST_HOPS, 1 + Math.max(0, Math.floor(lifeMs / hopMs)));
  return { rootDelayMs, hopMs, lastChanceMs, maxHops };
}

/** A figure that few edges give may be that of liars. It is then held under the whole delay, which all of them give. */
function partOfDelay(
  heartbeats: readonly Measured[],
  part: "rootDelayMs" | "hopMs" | "firstTurnMs",
): number | undefined {
  const samples = heartbeats.flatMap((beat) => beat[part] ?? []);
  const mostMs = 2 * samples.length > heartbeats.length ? undefined : median(heartbeats.map((beat) => beat.delayMs));
  return median(samples.map((sample) => Math.min(sample, mostMs ?? Infinity)));
}
