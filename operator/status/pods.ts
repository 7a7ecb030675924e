// What the status of any kind says of its pods.
import { counted, sentence } from "../../common/base/wording.ts";
import type { PodRole } from "../../common/model/role.ts";
import type { Condition } from "../api/status.ts";
import { livingPods, readyPods, type Fault, type Observation } from "../state/observed.ts";
import { toCondition, type UndatedCondition } from "./conditions.ts";

/** The time after which failing pods count as Stalled. Until then a cluster autoscaler may still add a node. */
const PROGRESS_DEADLINE_MS = 300_000;

const EFFECTS = {
  source: "Viewers have no stream without the source.",
  store: "Without the store, edges can repair fewer lost blocks.",
  edge: "Viewers cannot use an edge until it is ready.",
  portal: "The link works only while a portal is ready.",
  gateway: "Outside edges cannot reach the cloud until a gateway is ready.",
  registrar: "Without the registrar, no edge can join, and none hears of a new channel.",
};

/** How far pods have come towards their templates. */
export type WorkloadProgress = "Done" | "UnderWay" | "Blocked";

/** The condition Ready, when it is false. */
export function no(reason: string, message: string): UndatedCondition {
  return { type: "Ready", status: "False", reason, message };
}

/** The condition Ready while a role has too few ready pods. */
export function waiting(
  observed: Observation,
  role: keyof typeof EFFECTS,
  wanted: number,
  cause = podProblem(observed, role),
  effect = EFFECTS[role],
): UndatedCondition | undefined {
  const count = readyPods(observed, role).length;
  if (count >= wanted) return undefined;
  const readyCount = `${count} of ${counted(wanted, `${role} pod`)} ready.`;
  if (cause) return no("PodsFailing", `${readyCount} ${sentence(cause)} ${effect}`);
  return no("PodsNotReady", `${readyCount} ${effect}`);
}

/** The same for edges, which may be one on each node. `selectorField` names the field that chooses the nodes. */
export function waitingForEdges(
  { replicas, suspend }: { replicas?: number | undefined; suspend: boolean },
  observed: Observation,
  selectorField: string,
): UndatedCondition | undefined {
  // An edit that is held back by suspend asks for pods that are not coming.
  if (suspend) return waiting(observed, "edge", livingPods(observed, "edge").length);
  if (replicas !== undefined) return waiting(observed, "edge", replicas);
  if (observed.edgeNodes === undefined) return no("PodsNotReady", "The edges' nodes are being chosen.");
  if (observed.edgeNodes === 0)
    return no("NoEdges", `No node runs an edge, so viewers have nothing to connect to. Check ${selectorField}.`);
  return waiting(observed, "edge", observed.edgeNodes);
}

/** Why one of a role's pods does not run, when that is more than starting up. */
export function podProblem(observed: Observation, role: PodRole): string | undefined {
  const stuck = livingPods(observed, role).find(({ problem }) => problem);
  if (stuck) return `${stuck.name}: ${stuck.problem}`;
  const refusal = observed.refusals?.find((one) => one.role === role);
  if (!refusal) return undefined;
  return refusal.name ? `${refusal.name}: ${refusal.message}` : `A pod was refused: ${refusal.message}`;
}

/** The condition for kstatus while there is a fault. A missing pool is no failure, since it may be applied next. */
export function faultProgress(fault: Fault): UndatedCondition {
  return { type: fault.reason === "PoolMissing" ? "Reconciling" : "Stalled", status: "True", ...fault };
}

/** The condition for kstatus while Ready is false. The time before `fromMs` does not count towards the deadline. */
export function unreadyProgress(readiness: Condition, nowMs: number, fromMs = -Infinity): UndatedCondition {
  const { reason, message, lastTransitionTime } = readiness;
  const isOverdue = nowMs - Math.max(Date.parse(lastTransitionTime), fromMs) >= PROGRESS_DEADLINE_MS;
  const isStalled = isOverdue && (reason === "PodsFailing" || reason === "NoEdges");
  return { type: isStalled ? "Stalled" : "Reconciling", status: "True", reason, message };
}

/** The conditions of a resource of which the operator has never had a spec that it could use. */
export function refusedConditions(
  fault: Fault,
  generation: number,
  before: readonly Condition[] = [],
  nowMs: number,
): Condition[] {
  const failures = [no(fault.reason, fault.message), faultProgress(fault)];
  return failures.map((undated) => toCondition(undated, before, generation, nowMs));
}
