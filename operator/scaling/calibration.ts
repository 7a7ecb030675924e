import { isSameSize, type FleetSize, type Limits } from "./limits.ts";
import { edgeSlots, reach, type Reach } from "./reach.ts";
import type { Swarm } from "./swarm.ts";

/**
 * How long a correction lasts before a smaller fleet gets another try. Upload goes unused for passing reasons, such as
 * a link that has failed, while the shape of the trees lasts.
 */
const LIFETIME_MS = { lostUpload: 60_000, deadlineRatio: 600_000 };
/** The lowest `deadlineRatio`. Uneven trees cost no more, and a ratio near 0 would make every pod look useless. */
const LEAST_RATIO = 0.5;

/** What the real overlay achieved with one fleet, against the model. */
interface Correction {
  readonly fleet: FleetSize;
  /** The upload that went unused, in streams. */
  readonly lostUpload: number;
  readonly deadlineRatio: number;
  readonly untilMs: number;
}

/**
 * Corrections to the model of reach. The model takes all trees to be alike and lends no slots between them, so under a
 * tight deadline it can err either way. The error shows only while the store serves someone, and must be remembered:
 * otherwise the pod that cured the shortfall would look unneeded.
 */
export interface Calibration {
  /** One correction for each size of fleet, the newest first. */
  readonly corrections: readonly Correction[];
  /** The kind of swarm that the corrections were measured on. A swarm of another kind starts afresh. */
  readonly kindOfSwarm: string;
}

export const UNCALIBRATED: Calibration = { corrections: [], kindOfSwarm: "" };

/** Compares the model with what the swarm achieves now, and adds a correction if the two disagree. */
export function calibrate(before: Calibration | undefined, swarm: Swarm, limits: Limits, nowMs: number): Calibration {
  const { edges, unserved, working: fleet } = swarm;
  const kindOfSwarm = [swarm.maxHops, swarm.stripes, Math.round(edgeSlots(swarm) / Math.max(1, edges))].join();
  const corrections =
    before?.kindOfSwarm === kindOfSwarm ? before.corrections.filter(({ untilMs }) => nowMs < untilMs) : [];
  const modelled = reach(swarm, fleet, limits);
  if (unserved === 0 && corrected(modelled, fleet, { corrections }).deadline >= edges)
    return { corrections, kindOfSwarm };

  // Lending can beat the model's trees, but nothing can beat the upload that there is.
  const served = Math.min(edges - unserved, modelled.bandwidth);
  const isDeep = swarm.depth >= swarm.maxHops || modelled.deadline < modelled.bandwidth;
  const correction = {
    fleet,
    lostUpload: isDeep ? 0 : modelled.bandwidth - served,
    deadlineRatio: isDeep ? Math.max(LEAST_RATIO, served / modelled.deadline) : 1,
    untilMs: nowMs + (isDeep ? LIFETIME_MS.deadlineRatio : LIFETIME_MS.lostUpload),
  };
  return { corrections: [correction, ...corrections.filter((other) => !isSameSize(other.fleet, fleet))], kindOfSwarm };
}

/** Corrects a modelled reach by what was measured with this fleet, or else by the newest measurement. */
export function corrected(modelled: Reach, fleet: FleetSize, { corrections }: Pick<Calibration, "corrections">): Reach {
  const correction = corrections.find((one) => isSameSize(one.fleet, fleet)) ?? corrections[0];
  if (!correction) return modelled;
  const bandwidth = modelled.bandwidth - correction.lostUpload;
  return { bandwidth, deadline: Math.min(bandwidth, modelled.deadline * correction.deadlineRatio) };
}
