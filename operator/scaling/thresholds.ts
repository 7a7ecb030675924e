import { breakEven } from "./break-even.ts";
import { corrected, type Calibration } from "./calibration.ts";
import { transferCost } from "./ledger.ts";
import { plus, type Fleet, type Limits, type PodKind } from "./limits.ts";
import { reach, type Reach } from "./reach.ts";
import type { Swarm } from "./swarm.ts";

/** Adaptive removes a pod only well inside the threshold, so that a wavering bitrate does not bring it back. */
const REMOVAL_MARGIN = 0.8;

export interface Decision {
  readonly action: "Add" | "Remove" | "Hold";
  readonly fleet: Fleet;
  /** The numbers behind it, for the fleet as it was. */
  readonly reach: Reach;
  readonly breakEven: number;
  /** The reach that the change adds or takes away. */
  readonly gain: number;
  /** Set when more pods are needed than can be added. */
  readonly limit: Limit | undefined;
}

export interface Limit {
  readonly reason: "MaxPods" | "MaxCost" | "PodsTooSmall";
  readonly kind: PodKind;
  /** In edges. */
  readonly shortfall: number;
}

type Growth = Pick<Decision, "fleet" | "limit">;

export interface Situation {
  readonly swarm: Swarm;
  readonly limits: Limits;
  readonly calibration: Calibration;
  /** Pods that are starting count, as if they were working. */
  readonly fleet: Fleet;
}

/** CLive's thresholds (Payberah 4.3.3), for two kinds of pod. */
export function decide(situation: Situation): Decision {
  const { fleet } = situation;
  const grown = grow(situation);
  const target = grown.fleet === fleet && !grown.limit ? shrink(situation) : grown.fleet;
  const gain = shortfall(situation, fleet) - shortfall(situation, target);
  return {
    action: target === fleet ? "Hold" : target === grown.fleet ? "Add" : "Remove",
    fleet: target,
    reach: expected(situation, fleet),
    breakEven: tolerated(situation, bindingKind(situation, fleet)),
    gain: Math.abs(gain),
    limit: grown.limit,
  };
}

/** Adds while c > N_exp + δ. */
function grow(situation: Situation): Growth {
  const { limits } = situation;
  let { fleet } = situation;
  for (;;) {
    const kind = bindingKind(situation, fleet);
    const missing = shortfall(situation, fleet);
    if (missing <= tolerated(situation, kind)) return { fleet, limit: undefined };

    const helps = (other: PodKind): boolean => shortfall(situation, plus(fleet, other, 1)) < missing;
    const hasRoom = (other: PodKind): boolean => fleet[other] < limits.pods[other].max;
    const chosen = [kind, otherKind(kind)].find((other) => hasRoom(other) && helps(other));
    const limited = (reason: Limit["reason"]): Growth => ({ fleet, limit: { reason, kind, shortfall: missing } });
    if (!chosen) return limited(hasRoom(kind) ? "PodsTooSmall" : "MaxPods");
    const grown = plus(fleet, chosen, 1);
    const affordable = Math.max(limits.prices.maxPerHour ?? Infinity, projectedCost(situation, fleet));
    if (projectedCost(situation, grown) > affordable) return limited("MaxCost");

    fleet = grown;
    if (limits.policy === "CLive") return { fleet, limit: undefined };
  }
}

/** Removes while c < N_exp + δ - gain: that is, while the shortfall without the pod would be under δ. */
function shrink(situation: Situation): Fleet {
  const { limits } = situation;
  const margin = limits.policy === "Adaptive" ? REMOVAL_MARGIN : 1;
  let { fleet } = situation;
  for (const kind of ["helper", "angel"] as const) {
    while (fleet[kind] > limits.pods[kind].min) {
      const smaller = plus(fleet, kind, -1);
      if (shortfall(situation, smaller) >= margin * tolerated(situation, bindingKind(situation, smaller))) break;
      fleet = smaller;
      if (limits.policy === "CLive") return fleet;
    }
  }
  return fleet;
}

/** The cost of an hour with another fleet at work: more pods, fewer requests to the store, and the same bytes. */
function projectedCost(situation: Situation, fleet: Fleet): number {
  const { swarm, limits } = situation;
  const variable = (pods: Fleet): number =>
    (pods.angel + pods.helper) * limits.prices.podPerHour +
    transferCost(0, Math.max(0, shortfall(situation, pods)) * swarm.blocksPerSecond * 3600, limits.prices);
  return swarm.costPerHour + variable(fleet) - variable(swarm.working);
}

/** c - N_exp. */
function shortfall(situation: Situation, fleet: Fleet): number {
  return situation.swarm.edges - expected(situation, fleet).deadline;
}

function expected({ swarm, limits, calibration }: Situation, fleet: Fleet): Reach {
  return corrected(reach(swarm, fleet, limits), fleet, calibration);
}

/** δ, or nothing when Adaptive sees viewers suffering: the store is then evidently not enough. */
function tolerated({ swarm, limits }: Situation, kind: PodKind): number {
  const suffering = limits.policy === "Adaptive" && (swarm.continuity ?? 100) < limits.continuity;
  return suffering ? 0 : breakEven(swarm, kind, limits);
}

/** An angel if most of the shortfall is upload that does not exist, a helper if it is upload too far down to use. */
function bindingKind(situation: Situation, fleet: Fleet): PodKind {
  const { swarm } = situation;
  const { bandwidth, deadline } = expected(situation, fleet);
  const lackingUpload = Math.max(0, swarm.edges - bandwidth);
  const lackingTime = Math.min(swarm.edges, bandwidth) - deadline;
  return lackingTime > lackingUpload ? "helper" : "angel";
}

function otherKind(kind: PodKind): PodKind {
  return kind === "angel" ? "helper" : "angel";
}
