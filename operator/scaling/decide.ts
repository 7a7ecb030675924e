import { eachKind, type FleetSize, type PodKind, withPodLimits, otherKind, POD_KINDS } from "./limits.ts";
import { type Decision, type Situation, applyThresholds } from "./thresholds.ts";

/**
 * Decides how many pods of each kind a channel should have. The thresholds see only the pods that carry the usual load:
 * the warm pool and the stuck pods are taken out before the thresholds are applied, and are put back afterwards.
 *
 * The warm pool's pods are in the swarm, so they take up a surge at once. The pods that the surge calls for then become
 * the new pool.
 */
export function decide(situation: Situation, stuck: FleetSize = { angel: 0, helper: 0 }): Decision {
  const { fleet, limits } = situation;
  const decideFor = (part: Situation): Decision =>
    withStuckPods(applyThresholds(withoutStuckPods(part, stuck)), part, stuck);

  const whole = decideFor(situation);
  const warmPool = eachKind((kind) => Math.min(limits.pods[kind].warmPool, fleet[kind] - stuck[kind]));
  if (warmPool.angel + warmPool.helper === 0) return whole;

  const rest = decideFor(withoutWarmPool(situation, warmPool));
  // A limit binds only when the warm pool is used up too.
  return { ...rest, fleet: eachKind((kind) => rest.fleet[kind] + warmPool[kind]), limit: whole.limit };
}

function withoutWarmPool(situation: Situation, warmPool: FleetSize): Situation {
  const fleet = eachKind((kind) => situation.fleet[kind] - warmPool[kind]);
  const limits = withPodLimits(situation.limits, ({ min, max }, kind) => ({
    min: Math.max(0, min - warmPool[kind]),
    max: max - warmPool[kind],
  }));
  return { ...situation, fleet, limits, warmPool };
}

/** Takes out the pods that cannot start. More of their kind would fare no better, so only the other kind may grow. */
function withoutStuckPods(situation: Situation, stuck: FleetSize): Situation {
  const fleet = eachKind((kind) => situation.fleet[kind] - stuck[kind]);
  const limits = withPodLimits(situation.limits, ({ max }, kind) => ({ max: stuck[kind] > 0 ? fleet[kind] : max }));
  return { ...situation, fleet, limits };
}

/** Keeps the stuck pods for as long as they are wanted, because a pending pod makes a cluster autoscaler add a node. */
function withStuckPods(decision: Decision, { fleet, limits }: Situation, stuck: FleetSize): Decision {
  const isWanted = (kind: PodKind): boolean => {
    const other = otherKind(kind);
    const hasStandIn = fleet[other] - stuck[other] > limits.pods[other].min;
    return decision.action === "Add" || decision.limit !== undefined || hasStandIn;
  };
  const target = eachKind((kind) =>
    Math.max(limits.pods[kind].min, decision.fleet[kind] + (isWanted(kind) ? stuck[kind] : 0)),
  );
  const shrinks = POD_KINDS.some((kind) => target[kind] < fleet[kind]);
  return { ...decision, fleet: target, action: shrinks ? "Remove" : decision.action };
}
