import type { Report } from "../../proto/generated/halocast/v1/report.ts";
import { slotsFor } from "../../sidecar/overlay/slots.ts";
import type { Channel, ChannelSpec } from "../channel/schema.ts";
import type { ChannelStatus, Condition } from "../channel/status.ts";
import { formatRate, parseRateBps } from "../channel/units.ts";
import type { Limit } from "../scaling/thresholds.ts";
import type { Rental } from "./rentals.ts";
import { counted, percent, round, timestamp } from "./wording.ts";

const MISS_HOLD_MS = 15_000;

export type Finding = Pick<Condition, "type" | "status" | "reason" | "message">;

/** In percent. */
interface Continuity {
  readonly measured: number | undefined;
  readonly target: number;
}

/** Keeps a condition's transition time until its status changes. */
export function toCondition(
  finding: Finding,
  before: readonly Condition[],
  generation: number,
  nowMs: number,
): Condition {
  const unchanged = before.find(({ type, status }) => type === finding.type && status === finding.status);
  const lastTransitionTime = unchanged?.lastTransitionTime ?? timestamp(nowMs);
  return { ...finding, observedGeneration: generation, lastTransitionTime };
}

export function qosMet(
  { spec }: Channel,
  report: Report | undefined,
  continuity: number | undefined,
  { strays, blacklisted }: { strays: number; blacklisted: number },
): Finding {
  const type = "QoSMet";
  const shortage = report?.shape && sourceShortage(spec, report.bitrateBps, report.shape.stripes);
  if (shortage) return { type, status: "False", reason: "SourceUploadTooLow", message: shortage };
  const lost = strays - blacklisted;
  if (lost > 0) {
    const message = `The registrar has lost ${counted(lost, "running edge")}. Check the network between them and the source.`;
    return { type, status: "False", reason: "EdgesCutOff", message };
  }
  if (strays > 0) {
    const message = `The registrar has blacklisted ${counted(strays, "running edge")}. The source's log says why.`;
    return { type, status: "False", reason: "EdgesBlacklisted", message };
  }
  if (continuity === undefined)
    return { type, status: "Unknown", reason: "NoBlocks", message: "No edge reports any blocks." };
  const target = `the target of ${spec.qos.continuity}% within ${spec.qos.latency}`;
  return continuity >= spec.qos.continuity
    ? { type, status: "True", reason: "OnTarget", message: `Continuity meets ${target}.` }
    : { type, status: "False", reason: "UnderTarget", message: `Continuity is under ${target}.` };
}

/** Continuity that hovers at its target would otherwise turn the condition, and write the status, every second. */
export function steadied(qos: Finding, before: ChannelStatus | undefined, nowMs: number): Finding {
  const miss = before?.conditions.find(({ reason }) => reason === "UnderTarget");
  if (qos.reason !== "OnTarget" || !miss || nowMs - Date.parse(miss.lastTransitionTime) >= MISS_HOLD_MS) return qos;
  return { ...qos, status: miss.status, reason: miss.reason, message: miss.message };
}

/** The source sends one copy to the store. A second must reach the trees, from the source or through the store. */
function sourceShortage({ source, store }: ChannelSpec, bitrateBps: number, stripes: number): string | undefined {
  const [sourceSlots = 0, storeSlots = 0] = [source, store].map(({ upload }) =>
    slotsFor(parseRateBps(upload), bitrateBps, stripes),
  );
  if (sourceSlots >= stripes && sourceSlots + storeSlots >= 2 * stripes) return undefined;
  const ladder = /\.m3u8/i.test(source.url) ? ", or take fewer renditions with spec.source.renditions" : "";
  return `The stream runs at ${formatRate(bitrateBps)}. Raise spec.source.upload to ${formatRate(3 * bitrateBps)}${ladder}.`;
}

export function scalingLimited(
  limit: Limit | undefined,
  [stuck]: readonly Rental[],
  inherited: ChannelStatus | undefined,
  continuity: Continuity,
): Finding {
  const type = "ScalingLimited";
  if (stuck) return { type, status: "True", reason: "PodNotStarting", message: `${stuck.name}: ${stuck.problem}` };
  const standing = inherited?.conditions.find((one) => one.type === type && one.reason !== "PodNotStarting");
  if (standing) return { type, status: standing.status, reason: standing.reason, message: standing.message };
  if (!limit) return { type, status: "False", reason: "WithinLimits", message: "No limit holds scaling back." };
  return { type, status: "True", reason: limit.reason, message: limitMessage(limit, continuity) };
}

export function limitMessage(limit: Limit, continuity: Continuity): string {
  const remedy = {
    MaxPods: `Raise spec.${limit.kind}s.max.`,
    MaxCost: "Another pod would pass spec.cost.maxPerHour.",
    PodsTooSmall: `Another ${limit.kind} would add nothing: raise spec.${limit.kind}s.upload.`,
  }[limit.reason];
  return `The store is left to serve ${round(limit.shortfall, 1)} edges' worth of the stream. ${qosCost(limit, continuity)} ${remedy}`;
}

/** What a limit costs the viewers. */
function qosCost(limit: Limit, { measured, target }: Continuity): string {
  if (measured !== undefined && measured < target)
    return `That costs continuity: ${percent(measured)}, against a target of ${target}%.`;
  if (limit.continuity < target)
    return `That is more than it can send, so continuity will fall to ${percent(limit.continuity)} or less.`;
  return "That costs no continuity yet, but the store has less to spare for a failure.";
}

export function bucketFailing(report: Report | undefined): Finding[] {
  if (!report?.bucketProblem) return [];
  const message = report.bucketProblem.slice(0, 500);
  return [{ type: "BucketFailing", status: "True", reason: "BucketFailing", message }];
}

export function inputDegraded(report: Report | undefined): Finding[] {
  const { warning, onBackup } = report?.input ?? {};
  if (!warning) return [];
  const [reason, lead] = onBackup
    ? ["OnBackup", "The backup is on the air. The first input:"]
    : ["InputFailing", "On the air, with a fault:"];
  return [{ type: "InputDegraded", status: "True", reason, message: `${lead} ${warning}` }];
}
