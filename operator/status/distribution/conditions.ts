import { formatBytes, parseBytes } from "../../../common/base/units.ts";
import { counted, named, sentence, timestamp } from "../../../common/base/wording.ts";
import type { TransferReport } from "../../../proto/generated/halocast/v1/transfer.ts";
import { ignoredAtDeadline, type DistributionSpec } from "../../api/distribution.ts";
import type { Condition } from "../../api/status.ts";
import type { DesiredDistribution } from "../../specs/distribution/desired-distribution.ts";
import { revisionOf } from "../../specs/pod-template.ts";
import { filesLimitOf } from "../../specs/storage-volume.ts";
import { stuck } from "../../state/fleet.ts";
import { livingPods, type ObservedTransfer } from "../../state/observed.ts";
import { isDistributed, type TransferState } from "../../state/transfer-state.ts";
import type { UndatedCondition } from "../conditions.ts";
import { faultProgress, no, podProblem, unreadyProgress, waiting, type WorkloadProgress } from "../pods.ts";
import { knownBytes, missingEdges, percentOf } from "./figures.ts";

/** The reasons of Ready that only an edit mends. */
const LASTING_REASONS = ["VersionFailed", "StorageTooSmall"];
/** How long edges have to join a new registrar before they are called missing. */
const JOIN_MS = 20_000;
const MAX_PROBLEM_LENGTH = 500;
const WITHOUT_SOURCE = "Edges keep what they show, but no new piece or release reaches them.";

/** The condition Ready: whether every expected edge shows this version. */
export function ready(
  desired: DesiredDistribution,
  observed: ObservedTransfer,
  state: TransferState,
): UndatedCondition {
  const { report, fault, steeringProblem } = observed;
  const { failure } = state.version;
  if (fault) return no(fault.reason, fault.message);
  if (failure) {
    const remedy = "To read the origin afresh, correct spec.files or change spec.revision.";
    return no("VersionFailed", `${sentence(failure)} Edges show what they showed before. ${remedy}`);
  }
  const pods = waiting(observed, "source", 1, undefined, WITHOUT_SOURCE);
  if (pods) return pods;
  const cause = steeringProblem ? `: ${steeringProblem.cause}` : "";
  if (!report?.transfer) {
    if (isOutdated(desired, observed) || !steeringProblem) return no("PodsNotReady", "The source is starting.");
    const remedy = "Check its log, and that NetworkPolicies let the operator reach its port 7400.";
    return no("RegistrarUnreachable", `The source does not answer the operator${cause}. ${remedy}`);
  }
  if (steeringProblem) return no("SteeringFailed", `The operator cannot update the source${cause}. Check its log.`);
  if (isDistributed(observed, state.expected)) {
    const message = `The files are shown on every edge: ${report.transfer.edges} in all.`;
    return { type: "Ready", status: "True", reason: "Distributed", message };
  }
  return (
    storageTooSmall(desired, observed) ??
    (report.problem ? no("OriginFailing", sentence(report.problem.slice(0, MAX_PROBLEM_LENGTH))) : undefined) ??
    unfinished(desired, observed, report.transfer, state.expected)
  );
}

function storageTooSmall({ inputs }: DesiredDistribution, observed: ObservedTransfer): UndatedCondition | undefined {
  const { pool, platform } = inputs;
  // An outside edge has a limit of its own, and reports it as its problem.
  const limit = pool.spec.replicas === 0 ? undefined : filesLimitOf(pool.spec.storage, platform);
  const bytes = knownBytes(observed) ?? observed.report?.transfer?.totalBytes ?? 0;
  if (limit === undefined || bytes <= parseBytes(limit)) return undefined;
  const needed = `${Math.ceil((2 * bytes) / 2 ** 30)}Gi`;
  const message =
    `The files take ${formatBytes(bytes)}, and an edge of the pool may keep ${limit}. ` +
    `Raise spec.storage.size of the EdgePool ${pool.metadata.name}. ${needed} holds this version beside the next.`;
  return no("StorageTooSmall", message);
}

/** Why some edge does not show the files, while the source is well. */
function unfinished(
  { inputs: { pool, distribution } }: DesiredDistribution,
  observed: ObservedTransfer,
  transfer: TransferReport,
  expected: readonly string[] | undefined,
): UndatedCondition {
  const { edges, completeEdges, receivingEdges, ageMs } = transfer;
  const { name } = pool.metadata;
  if (!expected) return no("WaitingForPool", `Waiting for the EdgePool ${name} to list its edges. See its status.`);
  if (edges + expected.length === 0) return no("WaitingForPool", `No edge has joined the EdgePool ${name} yet.`);
  const bytes = knownBytes(observed);
  const done = `${completeEdges} of ${counted(edges, "edge")} complete`;
  const missing = missingEdges(observed) ?? [];
  const [first] = missing;
  if (first?.state === "Blocked") {
    const blocked = missing.filter(({ state }) => state === "Blocked").map((edge) => edge.name);
    return no(
      "EdgesBlocked",
      `${done}. Pieces cannot be stored on ${named(blocked)}. ${sentence(first.problem ?? "")}`,
    );
  }
  if (first && missing.every(({ state }) => state === "Paused"))
    return no("OutsideHours", `${done}. The others go on at ${distribution.spec.hours?.from ?? "their next hours"}.`);
  if (first && receivingEdges === 0 && (ageMs >= JOIN_MS || completeEdges > 0)) {
    const names = missing.map((edge) => `${edge.name} (${edge.state.toLowerCase()})`);
    const held = transfer.isReleased ? "" : " No edge shows the files until all have them.";
    const remedy = `If an edge is gone for good, forget it with halocast edges ${name} --forget.`;
    return no("EdgesMissing", `${done}. Missing: ${named(names, edges - completeEdges)}.${held} ${remedy}`);
  }
  if (edges > 0 && completeEdges >= edges) return no("Transferring", `${done}. They are about to show the files.`);
  return no("Transferring", `${done}${bytes === undefined ? "" : `, with ${percentOf(transfer, bytes)}% sent`}.`);
}

/** The condition OnSchedule, for a distribution with a deadline. */
export function onSchedule(
  { deadline }: DistributionSpec,
  observed: ObservedTransfer,
  { version }: TransferState,
): UndatedCondition[] {
  if (deadline === undefined) return [];
  const is = (status: Condition["status"], reason: string, message: string): UndatedCondition[] => [
    { type: "OnSchedule", status, reason, message },
  ];
  const { completedAtMs, failure } = version;
  const deadlineMs = Date.parse(deadline);
  if (completedAtMs !== undefined) {
    const done = `Every edge showed the files at ${timestamp(completedAtMs)}`;
    return completedAtMs <= deadlineMs
      ? is("True", "DeadlineMet", `${done}, in time.`)
      : is("False", "FinishedLate", `${done}, after the deadline.`);
  }
  if (failure) return is("False", "VersionFailed", "The version has failed, so no edge will get it.");
  const outlook = observed.report && version.steering?.outlook;
  if (outlook?.verdict === "Missed" || (outlook?.verdict !== "Complete" && observed.nowMs > deadlineMs)) {
    const { edges = 0, completeEdges = 0 } = observed.report?.transfer ?? {};
    const names = missingEdges(observed)?.map(({ name }) => name);
    const missing = names ? ` Missing: ${named(names, edges - completeEdges)}.` : "";
    const lead = outlook?.verdict === "Missed" ? outlook.message : "The deadline has passed.";
    return is("False", "DeadlineMissed", `${lead}${missing}`);
  }
  if (!outlook) return is("Unknown", "NoReport", "The source does not report.");
  const { verdict, message } = outlook;
  if (verdict === "OnSchedule" || verdict === "Complete") return is("True", "OnSchedule", message);
  if (verdict === "Impossible") return is("False", "DeadlineImpossible", message);
  return verdict === "EdgesMissing" ? is("False", verdict, message) : is("Unknown", "Measuring", message);
}

export function scalingLimited({ members }: TransferState): UndatedCondition[] {
  const [angel] = stuck(members);
  if (!angel) return [];
  const message = `${sentence(`${angel.name}: ${angel.problem}`)} The transfer is slower until it works.`;
  return [{ type: "ScalingLimited", status: "True", reason: "PodNotStarting", message }];
}

export function fieldsIgnored(spec: DistributionSpec): UndatedCondition[] {
  const why = ignoredAtDeadline(spec);
  if (!why) return [];
  return [{ type: "FieldsIgnored", status: "True", reason: "FieldsIgnored", message: `spec.atDeadline ${why}` }];
}

/** The conditions by which kstatus tells work in progress from failure. They are present only while they are true. */
export function progress(
  desired: DesiredDistribution,
  observed: ObservedTransfer,
  readiness: Condition,
): UndatedCondition[] {
  const { reason, message } = readiness;
  if (observed.fault) return [faultProgress(observed.fault)];
  if (desired.inputs.distribution.spec.suspend) {
    const held = "New versions, scaling, repairs and upgrades wait until spec.suspend is false.";
    return [{ type: "Suspended", status: "True", reason: "Suspended", message: held }];
  }
  if (LASTING_REASONS.includes(reason)) return [{ type: "Stalled", status: "True", reason, message }];
  return readiness.status === "True" ? [] : [unreadyProgress(readiness, observed.nowMs)];
}

/** How far the source has come towards its template. */
export function workloadProgress(desired: DesiredDistribution, observed: ObservedTransfer): WorkloadProgress {
  if (observed.fault?.reason === "ApplyFailed" || podProblem(observed, "source")) return "Blocked";
  return isOutdated(desired, observed) || waiting(observed, "source", 1) ? "UnderWay" : "Done";
}

function isOutdated({ templates }: DesiredDistribution, observed: ObservedTransfer): boolean {
  return livingPods(observed, "source").some(({ revision }) => revision !== revisionOf(templates.source));
}
