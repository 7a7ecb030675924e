import type { Timing } from "../../proto/generated/halocast/v1/report.ts";
import type { Heartbeat } from "../../proto/generated/halocast/v1/session.ts";
import { median } from "../base/median.ts";

/** The least time to plan for a hop. An idle network measures less, but a hop must also survive a busy machine. */
const LEAST_HOP_MS = 40;
/** The most hops in a tree. Deeper trees save little, and every hop is one more peer that can fail. */
const MOST_HOPS = 16;
/** How near to the heartbeats' median the gossiped last-chance window (CLive 4.3.4) must be to be used. */
const WINDOW_BELIEVED_WITHIN = 0.1;

type Measured = Pick<Heartbeat, "delayMs" | "rootDelayMs" | "hopMs" | "firstTurnMs" | "lastChanceMs">;

/**
 * Estimates the hop limit by CLive's equation 4.2: the hops that fit between a block's arrival at the roots and the
 * start of the last-chance window. Medians keep one bad edge from flattening everyone's trees.
 */
export function estimateTiming(latencyMs: number, heartbeats: readonly Measured[], gossipedWindowMs?: number): Timing {
  const hopMs = partOfDelay(heartbeats, "hopMs") ?? partOfDelay(heartbeats, "firstTurnMs");
  return timingWith(hopMs, latencyMs, heartbeats, gossipedWindowMs);
}

/** Estimates the hop limit where parents serve their children in turn. Such hops are quicker than a tree's. */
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
  const reportedMs = median(heartbeats.map((beat) => beat.lastChanceMs)) ?? Infinity;
  const windowMs =
    Math.abs(gossipedWindowMs / reportedMs - 1) <= WINDOW_BELIEVED_WITHIN ? gossipedWindowMs : reportedMs;
  // An edge's window is never more than half of the latency; its last report may be from before an edit.
  const lastChanceMs = Math.min(latencyMs / 2, windowMs);
  const lifeMs = latencyMs - rootDelayMs - lastChanceMs;
  const maxHops = Math.min(MOST_HOPS, 1 + Math.max(0, Math.floor(lifeMs / hopMs)));
  return { rootDelayMs, hopMs, lastChanceMs, maxHops };
}

/**
 * The median of one part of the delay. If only a minority reports that part, the minority may be lying, so its figures
 * are capped at the whole delay, which every edge reports.
 */
function partOfDelay(
  heartbeats: readonly Measured[],
  part: "rootDelayMs" | "hopMs" | "firstTurnMs",
): number | undefined {
  const samples = heartbeats.flatMap((beat) => beat[part] ?? []);
  const mostMs = 2 * samples.length > heartbeats.length ? undefined : median(heartbeats.map((beat) => beat.delayMs));
  return median(samples.map((sample) => Math.min(sample, mostMs ?? Infinity)));
}
