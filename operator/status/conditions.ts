import { counted, named, percent, round, sentence, timestamp } from "../../common/base/wording.ts";
import type { Report } from "../../proto/generated/halocast/v1/report.ts";
import type { ChannelSpec } from "../api/schema.ts";
import type { ChannelStatus, Condition } from "../api/status.ts";
import type { Limit } from "../scaling/thresholds.ts";
import type { FleetMember } from "../state/fleet-member.ts";

export type UndatedCondition = Pick<Condition, "type" | "status" | "reason" | "message">;

/** The measured continuity and its target, in percent. */
interface Continuity {
  readonly measured: number | undefined;
  readonly target: number;
}

/** Dates a condition. It keeps its transition time until its status changes. */
export function toCondition(
  undated: UndatedCondition,
  before: readonly Condition[],
  generation: number,
  nowMs: number,
): Condition {
  const unchanged = before.find(({ type, status }) => type === undated.type && status === undated.status);
  const lastTransitionTime = unchanged?.lastTransitionTime ?? timestamp(nowMs);
  return { ...undated, observedGeneration: generation, lastTransitionTime };
}

/** The condition ScalingLimited. `inherited` is the last leader's status, until this one has made a decision. */
export function scalingLimited(
  limit: Limit | undefined,
  [stuck]: readonly FleetMember[],
  inherited: ChannelStatus | undefined,
  continuity: Continuity,
): UndatedCondition {
  const type = "ScalingLimited";
  if (stuck) {
    const message = `${sentence(`${stuck.name}: ${stuck.problem}`)} The store carries its share until it works.`;
    return { type, status: "True", reason: "PodNotStarting", message };
  }
  const previous = inherited?.conditions.find((one) => one.type === type && one.reason !== "PodNotStarting");
  if (previous) return { type, status: previous.status, reason: previous.reason, message: previous.message };
  if (!limit) return { type, status: "False", reason: "WithinLimits", message: "No limit holds scaling back." };
  return { type, status: "True", reason: limit.reason, message: limitMessage(limit, continuity) };
}

function limitMessage(limit: Limit, continuity: Continuity): string {
  const remedy = {
    MaxPods: `Raise spec.${limit.kind}s.max.`,
    MaxCost: "Raise spec.cost.maxPerHour, which another pod would exceed.",
    PodsTooSmall: `Another ${limit.kind} would add nothing: raise spec.${limit.kind}s.upload.`,
  }[limit.reason];
  return `The channel needs more pods than it may have, so ${round(limit.shortfall, 1)} edges depend on the store. ${qosCost(limit, continuity)} ${remedy}`;
}

/** What a limit costs the viewers. */
function qosCost(limit: Limit, { measured, target }: Continuity): string {
  if (measured !== undefined && measured < target)
    return `That costs continuity: ${percent(measured)}, against a target of ${target}%.`;
  if (limit.continuity < target)
    return `That is more than it can send, so continuity will fall to ${percent(limit.continuity)} or less.`;
  return "That costs no continuity yet, but the store has less to spare for a failure.";
}

export function bucketFailing(report: Report | undefined): UndatedCondition[] {
  if (!report?.bucketProblem) return [];
  const message = report.bucketProblem.slice(0, 500);
  return [{ type: "BucketFailing", status: "True", reason: "BucketFailing", message }];
}

export function rewindDegraded(report: Report | undefined): UndatedCondition[] {
  if (!report?.rewindProblem) return [];
  const message = report.rewindProblem.slice(0, 1000);
  return [{ type: "RewindDegraded", status: "True", reason: "RewindDegraded", message }];
}

export function overloaded(report: Report | undefined): UndatedCondition[] {
  const { edges = 0, pods = 0, worstPeers = [], worstLagMs = 0 } = report?.overload ?? {};
  if (edges + pods === 0) return [];
  const who = [edges > 0 && counted(edges, "edge"), pods > 0 && counted(pods, "cloud pod")].filter(Boolean);
  const hasPortal = report?.pods.some(({ id, role }) => role === "portal" && worstPeers.includes(id));
  const morePods = hasPortal
    ? "A higher spec.portal.replicas would relieve a portal, but more of the other pods would not cure this."
    : "More pods would not cure this.";
  const message =
    `Too little CPU has held up ${who.join(" and ")} (${named(worstPeers, edges + pods)}) by up to ${round(worstLagMs / 1000, 1)} s, ` +
    `which can make blocks late. ${morePods} Raise their CPU requests or limits, or take other work off their machines.`;
  return [{ type: "Overloaded", status: "True", reason: "ShortOfCpu", message }];
}

export function inputDegraded(report: Report | undefined): UndatedCondition[] {
  const { warning, onBackup } = report?.input ?? {};
  if (!warning) return [];
  const [reason, lead] = onBackup
    ? ["OnBackup", "The backup is on the air. The first input:"]
    : ["InputFailing", "The stream goes on, but the input has a fault:"];
  return [{ type: "InputDegraded", status: "True", reason, message: `${lead} ${warning}` }];
}

export function fieldsIgnored({ resolvedPool }: ChannelSpec): UndatedCondition[] {
  if (!resolvedPool?.ignored.length) return [];
  const fields = resolvedPool.ignored.map(({ path }) => `spec.${path.join(".")}`).join(", ");
  const message = `These fields have no effect in a pool: ${fields}. Move them to the EdgePool ${resolvedPool.pool.metadata.name}.`;
  return [{ type: "FieldsIgnored", status: "True", reason: "FieldsIgnored", message }];
}
