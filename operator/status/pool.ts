import { counted, named, round } from "../../common/base/wording.ts";
import type { PoolStatus } from "../api/pool-status.ts";
import type { Condition } from "../api/status.ts";
import { revisionOf } from "../specs/pod-template.ts";
import type { DesiredPool } from "../specs/pool/desired-pool.ts";
import { POOL_ROLES, type PoolRole } from "../specs/pool/pod-templates.ts";
import { livingPods, paidPods, runningEdges, type Fault, type ObservedPool } from "../state/observed.ts";
import { toCondition, type UndatedCondition } from "./conditions.ts";
import { imageStatus } from "./image.ts";
import {
  faultProgress,
  no,
  podProblem,
  refusedConditions,
  unreadyProgress,
  waiting,
  waitingForEdges,
  type WorkloadProgress,
} from "./pods.ts";
import { slatesReady } from "./slates.ts";

/** Builds a pool's status. `before` is the last one, from which conditions keep their transition times. */
export function poolStatusOf(desired: DesiredPool, observed: ObservedPool, before: PoolStatus | undefined): PoolStatus {
  const { pool, platform, inherited = [] } = desired.inputs;
  const { generation } = pool.metadata;
  const { report, nowMs } = observed;
  const dated = (undated: UndatedCondition): Condition =>
    toCondition(undated, before?.conditions ?? [], generation, nowMs);
  const readiness = dated(ready(desired, observed));
  const others = [
    edgesPlaying(observed),
    ...slatesReady(desired.members, report),
    ...progress(desired, observed, readiness),
  ];
  return {
    observedGeneration: generation,
    image: imageStatus(platform, observed, before, () => workloadProgress(desired, observed)),
    channels: desired.members.length,
    channelNames: desired.members.map(({ name }) => name).sort(),
    distributionNames: desired.transfers ? namesOf(desired.transfers) : before?.distributionNames,
    edges: report?.edges ?? runningEdges(observed),
    outsideEdges: report?.outsideEdges,
    outsideAdvice: observed.outsideAdvice,
    watchingEdges: report?.watchingEdges,
    stalledEdges: report?.stalledEdges,
    roster: observed.roster,
    inheritedRevocations: inherited.length > 0 ? [...inherited] : undefined,
    costPerHour: round(paidPods(observed) * pool.spec.cost.podPerHour, 3),
    conditions: [readiness, ...others.map(dated)],
  };
}

function namesOf(all: readonly { name: string }[]): string[] | undefined {
  return all.length > 0 ? all.map(({ name }) => name).sort() : undefined;
}

/** The status of a pool of which the operator has never had a spec that it could use. */
export function refusedPoolStatus(
  fault: Fault,
  generation: number,
  before: PoolStatus | undefined,
  nowMs: number,
): PoolStatus {
  const conditions = refusedConditions(fault, generation, before?.conditions, nowMs);
  return { observedGeneration: generation, image: before?.image, channels: 0, channelNames: [], edges: 0, conditions };
}

/** The status without the figures that drift all the time. Two statuses with the same digest need no new write. */
export function poolStatusDigest({
  observedGeneration,
  image,
  channelNames,
  distributionNames,
  edges,
  roster,
  inheritedRevocations,
  costPerHour,
  conditions,
}: PoolStatus): string {
  const verdicts = conditions.map(({ type, status, reason, message }) => [
    type,
    status,
    reason,
    ["Ready", "SlatesReady"].includes(type) && message,
  ]);
  return JSON.stringify([
    observedGeneration,
    image?.name,
    image?.state,
    image?.waitsFor,
    channelNames,
    distributionNames,
    edges,
    roster?.troubled,
    inheritedRevocations,
    costPerHour,
    verdicts,
  ]);
}

/** The condition Ready. It needs no channel, and no outside edge: a shop that is closed must not hold up a rollout. */
function ready(desired: DesiredPool, observed: ObservedPool): UndatedCondition {
  const { report, fault, steeringProblem } = observed;
  if (fault) return no(fault.reason, fault.message);
  const lacking = lackingPods(desired, observed);
  const pods = lacking.find(({ reason }) => reason === "PodsFailing") ?? lacking[0];
  if (pods) return pods;
  const cause = steeringProblem ? `: ${steeringProblem.cause}` : "";
  const effect = "New channels, edits and revocations wait.";
  if (!report) {
    const remedy = "Check its log, and that NetworkPolicies let the operator reach its port 7400.";
    return no("RegistrarUnreachable", `The registrar does not answer the operator${cause}. ${effect} ${remedy}`);
  }
  if (steeringProblem)
    return no("SteeringFailed", `The operator cannot update the registrar${cause}. ${effect} Check its log.`);
  const unjoined = runningEdges(observed) - (report.edges - report.outsideEdges);
  if (unjoined > 0)
    return no(
      "EdgesJoining",
      `Waiting for ${counted(unjoined, "running edge")} to join. If this lasts, check their logs.`,
    );
  return { type: "Ready", status: "True", reason: "PoolReady", message: "The registrar and the edges are up." };
}

function lackingPods({ inputs: { pool } }: DesiredPool, observed: ObservedPool): UndatedCondition[] {
  const conditions = [
    waiting(observed, "registrar", 1),
    waitingForEdges(pool.spec, observed, "spec.nodeSelector"),
    pool.spec.outside && waiting(observed, "gateway", 1),
  ];
  return conditions.filter((one) => one !== undefined);
}

/** The condition EdgesPlaying: whether every edge has a picture for all that it is asked to play. */
function edgesPlaying(observed: ObservedPool): UndatedCondition {
  const { report } = observed;
  const type = "EdgesPlaying";
  const down = livingPods(observed, "edge").filter(({ ready, problem, node }) => !ready && problem && node);
  if (down.length > 0) {
    const message = `Viewers have no picture on ${counted(down.length, "edge")} that cannot run: ${named(down.map(({ name }) => name))}.`;
    return { type, status: "False", reason: "EdgesDown", message };
  }
  if (!report) return { type, status: "Unknown", reason: "NoReport", message: "The registrar does not report." };
  if (report.stalledEdges > 0) {
    const message = `Viewers have no picture on ${counted(report.stalledEdges, "edge")}. Check the conditions of the pool's channels.`;
    return { type, status: "False", reason: "EdgesStalled", message };
  }
  const { stalled = 0, lost = 0, stopped = 0, troubled = [] } = observed.roster ?? {};
  if (troubled.length > 0) {
    const count = stalled + lost + stopped;
    const message = `Viewers have no picture on ${counted(count, "edge")}: ${named(
      troubled.map(({ name }) => name),
      count,
    )}. See halocast edges.`;
    return { type, status: "False", reason: stalled > 0 ? "EdgesStalled" : "EdgesGone", message };
  }
  if (report.edges === 0) return { type, status: "Unknown", reason: "NoEdges", message: "No edge has joined." };
  return { type, status: "True", reason: "Playing", message: "Every edge that has joined plays what it is asked to." };
}

/** The conditions by which kstatus tells work in progress from failure. They are present only while they are true. */
function progress(desired: DesiredPool, observed: ObservedPool, readiness: Condition): UndatedCondition[] {
  if (observed.fault) return [faultProgress(observed.fault)];
  if (desired.inputs.pool.spec.suspend) {
    const message = "Edits, repairs and upgrades of the pods wait until spec.suspend is false.";
    return [{ type: "Suspended", status: "True", reason: "Suspended", message }];
  }
  if (readiness.status !== "True") return [unreadyProgress(readiness, observed.nowMs)];
  const reconciling = (reason: string, message: string): UndatedCondition[] => [
    { type: "Reconciling", status: "True", reason, message },
  ];
  const roles = observed.image?.keepsWorkloads ? [] : outdatedRoles(desired, observed);
  if (roles.length === 0)
    return observed.image?.waitsFor ? reconciling("WaitingForImage", observed.image.waitsFor) : [];
  const cause = roles.map((role) => podProblem(observed, role)).find(Boolean);
  const step = `Replacing the ${roles.join(" and ")} pods.`;
  return cause ? reconciling("RolloutBlocked", `${step} ${cause}`) : reconciling("RollingOut", step);
}

/** The roles that still have pods of an earlier revision. A pod on a lost node must not hold a rollout open. */
function outdatedRoles({ templates }: DesiredPool, observed: ObservedPool): (PoolRole | "gateway")[] {
  const isOutdated = (role: PoolRole | "gateway"): boolean =>
    (role === "edge" && observed.isHandingOver === true) ||
    livingPods(observed, role).some((pod) => !pod.isOnLostNode && pod.revision !== revisionOf(templates[role] ?? {}));
  return [...POOL_ROLES, "gateway" as const].filter(isOutdated);
}

function workloadProgress(desired: DesiredPool, observed: ObservedPool): WorkloadProgress {
  if (observed.fault?.reason === "ApplyFailed") return "Blocked";
  const outdated = outdatedRoles(desired, observed);
  const lacking = lackingPods(desired, observed).filter(({ reason }) => reason !== "NoEdges");
  if (outdated.length + lacking.length === 0) return "Done";
  const isBlocked =
    outdated.some((role) => podProblem(observed, role)) || lacking.some(({ reason }) => reason === "PodsFailing");
  return isBlocked ? "Blocked" : "UnderWay";
}
