import { counted, named, sentence } from "../../common/base/wording.ts";
import { isRented, ROLES, type PodRole, type Role } from "../../common/model/role.ts";
import { ownGatewayOf } from "../api/outside.ts";
import type { Channel } from "../api/schema.ts";
import type { ChannelStatus, Condition } from "../api/status.ts";
import type { DesiredState } from "../specs/desired-state.ts";
import { revisionOf } from "../specs/pod-template.ts";
import {
  type SteeringProblem,
  livingPods,
  readyPods,
  unjoinedEdges,
  type Observed,
  type PolledSource,
} from "../state/observed.ts";
import { sourcePods } from "../state/sources.ts";
import type { UndatedCondition } from "./conditions.ts";
import {
  faultProgress,
  no,
  podProblem,
  unreadyProgress,
  waiting,
  waitingForEdges,
  type WorkloadProgress,
} from "./pods.ts";
import { refusedRoute, stalledPortal } from "./portal.ts";
import { successorProblem } from "./standby.ts";

/** The longest that Ready waits for the edges to settle. A channel that stays under its target is QoSMet's matter. */
const SETTLING_MS = 30_000;

/** The condition Ready. It needs no standby. Angels and helpers come and go, and sidecars follow their own pods. */
export function ready(channel: Channel, observed: Observed): UndatedCondition {
  const { report, fault, steeringProblem } = observed;
  if (fault) return no(fault.reason, fault.message);
  if (channel.spec.suspend && livingPods(observed, "source").length === 0)
    return no("Suspended", "The channel has no source, and gets none while spec.suspend is true.");
  // The active source may be a pod that is terminating, or one that has taken over before it was seen to be ready.
  const pods = [
    report?.source ? undefined : waiting(observed, "source", 1, causeOf(observed, "source")),
    waiting(observed, "store", 1),
    waitingEdges(channel, observed),
    waitingPortals(channel, observed),
    ownGatewayOf(channel.spec) && waiting(observed, "gateway", 1),
  ];
  const [source] = pods;
  const failing = pods.find((condition) => condition?.reason === "PodsFailing");
  if (failing ?? source) return (failing ?? source) as UndatedCondition;
  const passive = report ? undefined : observed.sources?.find((one) => one.report);
  if (passive) return no("NoActiveSource", noActiveSource(passive));
  if (!report) return no("RegistrarUnreachable", unreachable(steeringProblem));
  if (steeringProblem) return no("SteeringFailed", notSteered(steeringProblem));
  // A route that is refused must show before the event, while there is no input yet.
  const route = refusedRoute(channel.spec, observed);
  if (route) return no(route.reason, route.message);
  if (!report.input?.live)
    return no("InputMissing", `${sentence(`No input: ${report.input?.problem}`)} Viewers have no stream.`);
  if (report.input.problem)
    return no(
      "InputUnplayable",
      `The input cannot be played: ${sentence(report.input.problem)} New viewers get nothing.`,
    );
  const portal = stalledPortal(channel.spec, observed);
  if (portal) return no(portal.reason, portal.message);
  return pods.find(Boolean) ?? { type: "Ready", status: "True", reason: "Streaming", message: streaming(observed) };
}

/**
 * The message of a channel that is ready. It names the nodes whose edges are down, because a DaemonSet stops counting a
 * lost node. Such a node does not make Ready false, or one site that is switched off would hold up every rollout.
 */
function streaming(observed: Observed): string {
  const down = livingPods(observed, "edge").filter(({ isOnLostNode }) => isOnLostNode);
  const nodes = [...new Set(down.flatMap(({ node }) => node ?? []))].sort();
  if (nodes.length === 0) return "The pods and the input are up.";
  return `The pods and the input are up, except on ${counted(nodes.length, "lost node")}: ${named(nodes)}. Viewers cannot use the edges there.`;
}

/**
 * Holds Ready back until every edge plays without missing blocks, because pods that have only just started are short of
 * CPU and of parents. Once Ready is true, a dip does not touch it.
 */
export function settled(
  readiness: UndatedCondition,
  observed: Observed,
  upSinceMs: number | undefined,
  before: ChannelStatus | undefined,
): UndatedCondition {
  const { report, nowMs } = observed;
  const { reason } = before?.conditions.find(({ type }) => type === "Ready") ?? {};
  // The blocks of an unplayable input were flowing already, so nothing starts when it is mended.
  const wasFlowing = reason === "Streaming" || reason === "InputUnplayable";
  if (wasFlowing || upSinceMs === undefined || nowMs - upSinceMs >= SETTLING_MS || !report?.playout) return readiness;
  const count = report.playout.unsettledEdges + unjoinedEdges(observed);
  if (count === 0) return readiness;
  const message = `The stream has started. Waiting for ${counted(count, "edge")} to play without gaps, for up to ${SETTLING_MS / 1000} s.`;
  return no("Settling", message);
}

function noActiveSource({ name, report }: PolledSource): string {
  const obstacle = report?.source?.obstacle ? `: ${report.source.obstacle}` : "";
  return `No active source answers the operator, and ${name} has not taken over${obstacle}. Check the source pods' logs, and an edge's /streamz.`;
}

function unreachable(problem: SteeringProblem | undefined): string {
  const remedy =
    problem?.isRejection === true
      ? "Check the source's log, and that it has this channel's current keys and image."
      : "Check that the source's node is up, that the source is not hung, and that NetworkPolicies let the operator reach its port 7400.";
  const cause = problem ? `: ${problem.cause}` : "";
  return `The source is ready, but its registrar does not answer the operator${cause}. Scaling, edits and revocations wait. ${remedy}`;
}

function notSteered({ cause }: SteeringProblem): string {
  return (
    `The operator cannot update the source: ${cause}. The stream goes on as it was, without the latest edits, keys or revocations. ` +
    "If no upgrade is under way, undo the last edit or check the source's log."
  );
}

function waitingEdges({ spec }: Channel, observed: Observed): UndatedCondition | undefined {
  const pool = spec.resolvedPool?.pool;
  if (!pool) return waitingForEdges({ ...spec.edge, suspend: spec.suspend }, observed, "spec.edge.nodeSelector");
  return waitingForEdges(pool.spec, observed, `spec.nodeSelector of the EdgePool ${pool.metadata.name}`);
}

function waitingPortals({ spec }: Channel, observed: Observed): UndatedCondition | undefined {
  const wanted = spec.suspend ? livingPods(observed, "portal").length : (spec.portal?.replicas ?? 0);
  return waiting(observed, "portal", wanted);
}

function causeOf(observed: Observed, role: PodRole): string | undefined {
  return podProblem(observed, role) ?? (role === "source" ? successorProblem(observed) : undefined);
}

/**
 * The conditions by which kstatus, and so Flux and Helm, tell work in progress from failure. As kstatus asks, they are
 * present only while they are true.
 */
export function progress(
  desired: DesiredState,
  observed: Observed,
  readiness: Condition,
  idleAtMs: number,
  before: ChannelStatus | undefined,
): UndatedCondition[] {
  if (observed.fault) return [faultProgress(observed.fault)];
  if (desired.inputs.channel.spec.suspend) {
    const held = "Scaling, repairs and edits, to the targets too, wait until spec.suspend is false.";
    return [{ type: "Suspended", status: "True", reason: "Suspended", message: held }];
  }
  if (readiness.status === "True") return rollout(desired, observed, before);
  // Time spent waiting for an event to begin does not count.
  return [unreadyProgress(readiness, observed.nowMs, idleAtMs)];
}

function rollout(desired: DesiredState, observed: Observed, before: ChannelStatus | undefined): UndatedCondition[] {
  const reconciling = (reason: string, message: string): UndatedCondition[] => [
    { type: "Reconciling", status: "True", reason, message },
  ];
  const { metadata, spec } = desired.inputs.channel;
  const roles = observed.image?.keepsWorkloads ? [] : outdatedRoles(desired, observed);
  // A standby that is lost later is StandbyReady's matter, and begins no rollout.
  const isUnderWay =
    before?.observedGeneration !== metadata.generation || before.conditions.some(({ type }) => type === "Reconciling");
  const lacksStandby =
    isUnderWay && spec.source.replicas > 1 && readyPods(observed, "source").length < spec.source.replicas;
  if (roles.length === 0 && !lacksStandby)
    return observed.image?.waitsFor ? reconciling("WaitingForImage", observed.image.waitsFor) : [];
  const cause = (roles.length > 0 ? roles : ["source" as const]).map((role) => causeOf(observed, role)).find(Boolean);
  const step = roles.length > 0 ? `Replacing the ${roles.join(" and ")} pods.` : "Starting the standby source.";
  return cause ? reconciling("RolloutBlocked", `${step} ${cause}`) : reconciling("RollingOut", step);
}

/** The roles that still have pods of an earlier revision. A source counts until it has handed over and gone. */
function outdatedRoles({ inputs, templates }: DesiredState, observed: Observed): (Role | "gateway")[] {
  // A pod on a lost node cannot be replaced until the node returns, and must not hold a rollout open.
  const isOutdated = (role: Role | "gateway"): boolean =>
    (role === "edge" && observed.isHandingOver === true) ||
    (role === "source" ? sourcePods(observed) : livingPods(observed, role)).some(
      ({ revision, isOnLostNode }) => !isOnLostNode && revision !== revisionOf(templates[role] ?? {}),
    );
  // A pool rolls its edges out itself.
  return [...ROLES, "gateway" as const].filter(
    (role) => !(role === "edge" && inputs.channel.spec.resolvedPool) && isOutdated(role),
  );
}

/** How far the pods that are not rented have come towards their templates. It does not depend on the input. */
export function workloadProgress(desired: DesiredState, observed: Observed): WorkloadProgress {
  const { channel } = desired.inputs;
  const outdated = outdatedRoles(desired, observed).filter((role) => !isRented(role));
  const lacking = [
    waiting(observed, "source", channel.spec.source.replicas, causeOf(observed, "source")),
    waiting(observed, "store", 1),
    channel.spec.resolvedPool ? undefined : waitingEdges(channel, observed),
    waitingPortals(channel, observed),
    ownGatewayOf(channel.spec) && waiting(observed, "gateway", 1),
  ].filter((condition) => condition !== undefined && condition.reason !== "NoEdges");
  if (observed.fault?.reason === "ApplyFailed") return "Blocked";
  if (outdated.length + lacking.length === 0) return "Done";
  const isBlocked =
    outdated.some((role) => causeOf(observed, role)) || lacking.some((one) => one?.reason === "PodsFailing");
  return isBlocked ? "Blocked" : "UnderWay";
}
