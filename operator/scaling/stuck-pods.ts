import { eachKind, otherKind, POD_KINDS, type FleetSize, type Limits, type PodKind } from "./limits.ts";
import { decide, type Decision, type Situation } from "./thresholds.ts";

/**
 * Decides for a fleet of which some pods cannot start. Those are no capacity, and more of their kind would fare no
 * better, so only the other kind can make up for them. They stay while they are wanted: a pending pod is what makes a
 * cluster autoscaler add a node.
 */
export function decideWithStuckPods(stuck: FleetSize, situation: Situation): Decision {
  const { fleet, limits } = situation;
  const working = eachKind((kind) => fleet[kind] - stuck[kind]);
  const bounds = (kind: PodKind): Limits["pods"][PodKind] =>
    stuck[kind] > 0 ? { ...limits.pods[kind], max: working[kind] } : limits.pods[kind];
  const decision = decide({ ...situation, fleet: working, limits: { ...limits, pods: eachKind(bounds) } });

  const isWanted = (kind: PodKind): boolean => {
    const hasStandIn = working[otherKind(kind)] > limits.pods[otherKind(kind)].min;
    return decision.action === "Add" || decision.limit !== undefined || hasStandIn;
  };
  const target = eachKind((kind) =>
    Math.max(limits.pods[kind].min, decision.fleet[kind] + (isWanted(kind) ? stuck[kind] : 0)),
  );
  const shrinks = POD_KINDS.some((kind) => target[kind] < fleet[kind]);
  return { ...decision, fleet: target, action: shrinks ? "Remove" : decision.action };
}
