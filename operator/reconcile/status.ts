import type { Channel } from "../channel/schema.ts";
import type { ChannelStatus, DecisionRecord } from "../channel/status.ts";
import { formatRate } from "../channel/units.ts";
import { continuity, costPerHour, offload } from "../scaling/ledger.ts";
import type { Limit } from "../scaling/thresholds.ts";
import { qosMet, ready, scalingLimited, toCondition } from "./conditions.ts";
import { readyPods, strayEdges, type Observed } from "./observed.ts";
import { round } from "./wording.ts";

/** An edge that rejoins within this time is no news. */
const STRAY_MS = 5000;

/** What the status needs from earlier passes. */
export interface History {
  readonly lastDecision: DecisionRecord | undefined;
  readonly limit: Limit | undefined;
  readonly straySinceMs?: number | undefined;
}

export function statusOf(
  channel: Channel,
  observed: Observed,
  history: History,
  before: ChannelStatus | undefined,
): ChannelStatus {
  const { report, pods, nowMs } = observed;
  const { generation } = channel.metadata;
  const onTime = continuity(report?.traffic);
  const offloaded = offload(report?.traffic);
  const cloudPods = pods.filter(({ role }) => role !== "edge").length;
  const strays = nowMs - (history.straySinceMs ?? nowMs) >= STRAY_MS ? strayEdges(observed) : 0;
  const findings = [
    ready(channel, observed),
    qosMet(channel, report, onTime, strays),
    scalingLimited(history.limit, pods),
  ];
  return {
    observedGeneration: generation,
    edges: report?.edges ?? readyPods(observed, "edge").length,
    angels: readyPods(observed, "angel").length,
    helpers: readyPods(observed, "helper").length,
    bitrate: report && formatRate(report.bitrateBps),
    // Rounded down, so that a miss never shows as 100.
    continuity: onTime === undefined ? undefined : Math.floor(onTime * 100) / 100,
    offload: offloaded === undefined ? undefined : round(offloaded, 1),
    costPerHour: round(costPerHour(report?.traffic, cloudPods, channel.spec.cost), 3),
    lastDecision: history.lastDecision,
    conditions: findings.map((finding) => toCondition(finding, before?.conditions ?? [], generation, nowMs)),
  };
}

/** The status without the figures that drift all the time. Two statuses with the same gist tell the same story. */
export function gistOf({
  observedGeneration,
  edges,
  angels,
  helpers,
  lastDecision,
  conditions,
}: ChannelStatus): string {
  const verdicts = conditions.map(({ type, status, reason, message }) => [status, reason, type === "Ready" && message]);
  return JSON.stringify([observedGeneration, edges, angels, helpers, lastDecision?.time, verdicts]);
}
