import { breakEven, storeStreams } from "./break-even.ts";
import { corrected, type Calibration } from "./calibration.ts";
import { transferCost } from "./costs.ts";
import { eachKind, otherKind, plus, POD_KINDS, type FleetSize, type Limits, type PodKind } from "./limits.ts";
import { reach, type Reach } from "./reach.ts";
import type { Swarm } from "./swarm.ts";

/** The share of the break-even under which Adaptive removes a pod, so that a wavering bitrate does not bring it back. */
const REMOVAL_MARGIN = 0.8;

/** The fleet that a channel should have, and the numbers behind that. */
export interface Decision {
  readonly action: "Add" | "Remove" | "Hold";
  readonly fleet: FleetSize;
  /** The reach of the fleet as it was before the decision. */
  readonly reach: Reach;
  readonly breakEven: number;
  /** The reach that the change adds or takes away. */
  readonly gain: number;
  /** The numbers of edges above which a pod is added and below which one is removed, if reach stayed as it is. */
  readonly thresholds: { readonly add: number; readonly remove: number };
  /** Set when more pods are needed than can be added. */
  readonly limit: Limit | undefined;
}

/** What keeps scaling from adding a pod that is needed. */
export interface Limit {
  readonly reason: "MaxPods" | "MaxCost" | "PodsTooSmall";
  readonly kind: PodKind;
  /** The edges that are left to the store. */
  readonly shortfall: number;
  /** The best continuity that is left, in percent, when the store sends all that it can. */
  readonly continuity: number;
}

type Growth = Pick<Decision, "fleet" | "limit">;

/** All that a scaling decision depends on. */
export interface Situation {
  readonly swarm: Swarm;
  readonly limits: Limits;
  readonly calibration: Calibration;
  /** The current fleet. Pods that are starting count as if they were working. */
  readonly fleet: FleetSize;
  /** The warm pool beyond the fleet, which only the cost limit counts. */
  readonly warmPool?: FleetSize;
}

/**
 * Applies CLive's thresholds (Payberah 4.3.3) to two kinds of pod. In its notation, c is the number of edges, N_exp is
 * the reach, and δ is the break-even.
 */
export function applyThresholds(situation: Situation): Decision {
  const { fleet } = situation;
  const grown = grow(situation);
  const target = grown.fleet === fleet && !grown.limit ? shrink(situation) : grown.fleet;
  const gain = shortfall(situation, fleet) - shortfall(situation, target);
  const reached = expected(situation, fleet);
  const allowance = tolerated(situation, bindingKind(situation, fleet));
  const removals = POD_KINDS.map((kind) => removalThreshold(situation, fleet, kind));
  return {
    action: target === fleet ? "Hold" : target === grown.fleet ? "Add" : "Remove",
    fleet: target,
    reach: reached,
    breakEven: allowance,
    thresholds: { add: reached.deadline + allowance, remove: Math.max(0, ...removals) },
    gain: Math.abs(gain),
    limit: grown.limit,
  };
}

/** Adds pods while c > N_exp + δ, as far as the cost limit allows. */
function grow(situation: Situation): Growth {
  const { limits, fleet: before } = situation;
  const { path, reason } = pathOfGrowth(situation);
  // The first pods may cost more than all of them, which end the store's requests. So the whole path is priced.
  const affordable = Math.max(limits.prices.maxPerHour ?? Infinity, projectedCost(situation, before));
  const steps = 1 + path.findLastIndex((fleet) => projectedCost(situation, fleet) <= affordable);
  if (limits.policy === "CLive" && steps > 0) return { fleet: path[0] ?? before, limit: undefined };
  const fleet = path[steps - 1] ?? before;
  const cause = steps < path.length ? "MaxCost" : reason;
  const missing = shortfall(situation, fleet);
  const kind = bindingKind(situation, fleet);
  return {
    fleet,
    limit: cause && { reason: cause, kind, shortfall: missing, continuity: bestContinuity(situation, missing) },
  };
}

/** The fleets on the way to one that is large enough, a pod at a time; and what ends the way sooner, if anything. */
function pathOfGrowth(situation: Situation): { path: FleetSize[]; reason?: Limit["reason"] } {
  const { limits } = situation;
  const path: FleetSize[] = [];
  for (;;) {
    const fleet = path.at(-1) ?? situation.fleet;
    const kind = bindingKind(situation, fleet);
    const missing = shortfall(situation, fleet);
    if (missing <= tolerated(situation, kind)) return { path };

    const helps = (other: PodKind): boolean => shortfall(situation, plus(fleet, other, 1)) < missing;
    const hasRoom = (other: PodKind): boolean => fleet[other] < limits.pods[other].max;
    const chosen = [kind, otherKind(kind)].find((other) => hasRoom(other) && helps(other));
    if (!chosen) return { path, reason: hasRoom(kind) ? "PodsTooSmall" : "MaxPods" };
    path.push(plus(fleet, chosen, 1));
  }
}

/** Removes pods while c < N_exp + δ - gain: that is, while the shortfall without the pod would be under δ. */
function shrink(situation: Situation): FleetSize {
  const { swarm, limits } = situation;
  let { fleet } = situation;
  for (const kind of ["helper", "angel"] as const) {
    while (swarm.edges < removalThreshold(situation, fleet, kind)) {
      fleet = plus(fleet, kind, -1);
      if (limits.policy === "CLive") return fleet;
    }
  }
  return fleet;
}

/** The number of edges under which one pod of this kind is removed: N_exp + δ - gain. */
function removalThreshold(situation: Situation, fleet: FleetSize, kind: PodKind): number {
  const { limits } = situation;
  if (fleet[kind] <= limits.pods[kind].min) return 0;
  const margin = limits.policy === "Adaptive" ? REMOVAL_MARGIN : 1;
  const smaller = plus(fleet, kind, -1);
  return expected(situation, smaller).deadline + margin * tolerated(situation, bindingKind(situation, smaller));
}

/** The cost of an hour with another fleet at work: more pods, fewer requests, and the bytes that the store could not send. */
function projectedCost(situation: Situation, fleet: FleetSize): number {
  const { swarm, limits } = situation;
  const trafficCost = (missing: number): number => {
    const stored = Math.min(missing, storeStreams(swarm.bitrateBps, limits));
    const unsentBytes = ((missing - stored) * swarm.bitrateBps * 3600) / 8;
    return transferCost(-unsentBytes, stored * swarm.blocksPerSecond * 3600, limits.prices);
  };
  const variable = (pods: FleetSize): number =>
    (pods.angel + pods.helper) * limits.prices.podPerHour + trafficCost(Math.max(0, shortfall(situation, pods)));
  const whole = eachKind((kind) => fleet[kind] + (situation.warmPool?.[kind] ?? 0));
  return swarm.costPerHour + variable(whole) - variable(swarm.working);
}

function bestContinuity({ swarm, limits }: Situation, missing: number): number {
  return 100 * (1 - Math.max(0, missing - storeStreams(swarm.bitrateBps, limits)) / swarm.edges);
}

/** The edges that a fleet would leave to the store: c - N_exp. */
function shortfall(situation: Situation, fleet: FleetSize): number {
  return situation.swarm.edges - expected(situation, fleet).deadline;
}

function expected({ swarm, limits, calibration }: Situation, fleet: FleetSize): Reach {
  return corrected(reach(swarm, fleet, limits), fleet, calibration);
}

/** The shortfall that is left to the store: δ, or 0 when Adaptive sees that viewers miss blocks. */
function tolerated({ swarm, limits }: Situation, kind: PodKind): number {
  const suffering = limits.policy === "Adaptive" && (swarm.continuity ?? 100) < limits.continuity;
  return suffering ? 0 : breakEven(swarm, kind, limits);
}

/** The kind of pod that the shortfall calls for: an angel for a lack of upload, or a helper for a lack of time. */
function bindingKind(situation: Situation, fleet: FleetSize): PodKind {
  const { swarm } = situation;
  const { bandwidth, deadline } = expected(situation, fleet);
  const lackingUpload = Math.max(0, swarm.edges - bandwidth);
  const lackingTime = Math.min(swarm.edges, bandwidth) - deadline;
  return lackingTime > lackingUpload ? "helper" : "angel";
}
