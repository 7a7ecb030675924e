import { eachKind, type FleetSize, type Limits, type PodKind } from "./limits.ts";
import { decideWithStuckPods } from "./stuck-pods.ts";
import type { Decision, Situation } from "./thresholds.ts";

/**
 * Decides as if the warm standby pods were not there, and keeps them on top. They are in the swarm, so they take up a
 * surge at once, and the pods that it calls for become the new reserve.
 */
export function decideWithStandby(stuck: FleetSize, situation: Situation): Decision {
  const { fleet, limits } = situation;
  const whole = decideWithStuckPods(stuck, situation);
  const reserve = eachKind((kind) => Math.min(limits.pods[kind].standby, fleet[kind] - stuck[kind]));
  if (reserve.angel + reserve.helper === 0) return whole;

  const bounds = (kind: PodKind): Limits["pods"][PodKind] => {
    const pods = limits.pods[kind];
    return { ...pods, min: Math.max(0, pods.min - reserve[kind]), max: pods.max - reserve[kind] };
  };
  const rest = eachKind((kind) => fleet[kind] - reserve[kind]);
  const decision = decideWithStuckPods(stuck, {
    ...situation,
    fleet: rest,
    reserve,
    limits: { ...limits, pods: eachKind(bounds) },
  });
  const target = eachKind((kind) => decision.fleet[kind] + reserve[kind]);
  // A limit binds only when the reserve is used up too.
  return { ...decision, fleet: target, limit: whole.limit };
}
