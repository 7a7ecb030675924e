import type { Fleet, Limits } from "./limits.ts";
import { edgeSlots, reach, type Reach } from "./reach.ts";
import type { Swarm } from "./swarm.ts";

/** Corrections are dropped after this long, so that a smaller fleet gets another try. */
const LIFETIME_MS = 600_000;

/** The real overlay's reach over the model's, with one fleet. */
interface Correction {
  readonly fleet: Fleet;
  readonly ratio: number;
  readonly of: keyof Reach;
}

/**
 * How far the model of reach is off. It takes all trees to be alike and lends no slots between them, so under a tight
 * deadline it can err either way. The error shows only while the store serves someone, and must be remembered:
 * otherwise the pod that cured the shortfall would look unneeded.
 */
export interface Calibration {
  /** The newest first. */
  readonly corrections: readonly Correction[];
  /** What they were measured on. A swarm of another kind starts afresh. */
  readonly kindOfSwarm: string;
  readonly sinceMs: number;
}

export function calibrate(before: Calibration | undefined, swarm: Swarm, limits: Limits, nowMs: number): Calibration {
  const { edges, unserved, working: fleet } = swarm;
  const kindOfSwarm = [swarm.maxHops, swarm.stripes, Math.round(edgeSlots(swarm) / Math.max(1, edges))].join();
  const holds = before?.kindOfSwarm === kindOfSwarm && nowMs - before.sinceMs < LIFETIME_MS;
  const kept = holds ? before : { corrections: [], kindOfSwarm, sinceMs: nowMs };
  const modelled = reach(swarm, fleet, limits);
  if (unserved === 0 && corrected(modelled, fleet, kept).deadline >= edges) return kept;

  const isDeep = swarm.depth >= swarm.maxHops || modelled.deadline < modelled.bandwidth;
  const of = isDeep ? "deadline" : "bandwidth";
  const others = kept.corrections.filter((correction) => !isSame(correction.fleet, fleet));
  // Lending can beat the model's trees, but nothing can beat the upload that there is.
  const ratio = Math.min(edges - unserved, modelled.bandwidth) / modelled[of];
  return { ...kept, corrections: [{ fleet, of, ratio }, ...others] };
}

/** Applies what was measured with this fleet, or else the newest measurement. */
export function corrected(modelled: Reach, fleet: Fleet, { corrections }: Pick<Calibration, "corrections">): Reach {
  const correction = corrections.find((one) => isSame(one.fleet, fleet)) ?? corrections[0];
  if (!correction) return modelled;
  const bandwidth = modelled.bandwidth * (correction.of === "bandwidth" ? correction.ratio : 1);
  return { bandwidth, deadline: Math.min(bandwidth, modelled.deadline * correction.ratio) };
}

function isSame(a: Fleet, b: Fleet): boolean {
  return a.angel === b.angel && a.helper === b.helper;
}
