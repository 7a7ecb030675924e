import type { Report } from "../../proto/generated/halocast/v1/report.ts";
import type { ChannelStatus, Condition } from "../channel/status.ts";
import { formatRate } from "../channel/units.ts";
import { continuity, costsOf, hourLike, offload, totalOf } from "../scaling/ledger.ts";
import { rounded, roundedCosts } from "./account.ts";
import {
  bucketFailing,
  inputDegraded,
  qosMet,
  scalingLimited,
  steadied,
  toCondition,
  type Finding,
} from "./conditions.ts";
import type { Memory } from "./memory.ts";
import type { Design } from "./objects.ts";
import { bannedEdges, paidPods, readyPods, runningEdges, strayEdges, type Fault, type Observed } from "./observed.ts";
import { progress, ready } from "./readiness.ts";
import { stuck } from "./rentals.ts";
import { round, timestamp } from "./wording.ts";

/** An edge that rejoins within this time is no news. */
const STRAY_MS = 5000;
/** The estimate is the edges' word, and a count that the API server refused would cost the whole status. */
const MOST_ESTIMATED = 2 ** 31 - 1;

export function statusOf(
  design: Design,
  observed: Observed,
  memory: Memory,
  before: ChannelStatus | undefined,
): ChannelStatus {
  const { channel } = design.blueprint;
  const { report, nowMs } = observed;
  const { generation } = channel.metadata;
  const onTime = continuity(report?.traffic);
  const offloaded = offload(report?.traffic, onTime);
  const strays = nowMs - (memory.straySinceMs ?? nowMs) >= STRAY_MS ? strayEdges(observed) : 0;
  const dated = (finding: Finding): Condition => toCondition(finding, before?.conditions ?? [], generation, nowMs);
  const readiness = dated(ready(channel, observed));
  const findings = [
    steadied(qosMet(channel, report, onTime, { strays, blacklisted: bannedEdges(observed) }), before, nowMs),
    // A new operator has no verdict of its own for a period, and the last one's still stands.
    scalingLimited(memory.assessment?.limit, stuck(memory.rentals), memory.assessment ? undefined : before, {
      measured: onTime,
      target: channel.spec.qos.continuity,
    }),
    ...inputDegraded(report),
    ...bucketFailing(report),
    ...progress(design, observed, readiness, memory.idleAtMs),
  ];
  const costs = costsOf(hourLike(report?.traffic, paidPods(observed)), channel.spec.cost);
  const { add = 0, remove = 0 } = memory.assessment?.thresholds ?? {};
  return {
    observedGeneration: generation,
    edges: report?.edges ?? runningEdges(observed),
    angels: readyPods(observed, "angel").length,
    helpers: readyPods(observed, "helper").length,
    bitrate: report && formatRate(report.bitrateBps),
    // Rounded down, so that a miss never shows as 100.
    continuity: onTime === undefined ? undefined : Math.floor(onTime * 100) / 100,
    offload: offloaded === undefined ? undefined : round(offloaded, 1),
    costPerHour: round(totalOf(costs), 3),
    costs: roundedCosts(costs),
    ledger: rounded(memory.account.ledger),
    overlay: report && overlayOf(report),
    outside: outsideOf(report),
    thresholds: report && memory.assessment && { add: round(add, 1), remove: round(remove, 1) },
    lastDecision: memory.lastDecision,
    conditions: [readiness, ...findings.map(dated)],
  };
}

/** The status of a channel of which the operator has never had a spec that it could use. */
export function refusedStatus(
  fault: Fault,
  generation: number,
  before: ChannelStatus | undefined,
  nowMs: number,
): ChannelStatus {
  const findings: Finding[] = [
    { type: "Ready", status: "False", ...fault },
    { type: "Stalled", status: "True", ...fault },
  ];
  const conditions = findings.map((finding) => toCondition(finding, before?.conditions ?? [], generation, nowMs));
  return {
    observedGeneration: generation,
    edges: 0,
    angels: 0,
    helpers: 0,
    costPerHour: 0,
    ledger: before?.ledger,
    conditions,
  };
}

function overlayOf({
  shape,
  timing,
  averages,
  overstatedEdges,
  expelledEdges,
  blacklistedEdges,
}: Report): ChannelStatus["overlay"] {
  if (!shape || !timing) return undefined;
  const { stripes, levels, unparented, unreachable, cube } = shape;
  return {
    stripes,
    ...(cube && { dimension: cube.dimension, vertices: cube.vertices, cubeMaxHops: cube.maxHops }),
    maxHops: timing.maxHops,
    hopMs: round(timing.hopMs, 0),
    edgesByHops: levels.map((seats) => round(seats / stripes, 1)),
    edgesOnStore: round(unparented / stripes, 1),
    ...(averages && { estimatedEdges: Math.min(MOST_ESTIMATED, Math.round(averages.edges)) }),
    overstatedEdges,
    expelledEdges,
    blacklistedEdges,
    ...(unreachable > 0 && { unreachableUpload: round(unreachable / stripes, 1) }),
  };
}

function outsideOf(report: Report | undefined): ChannelStatus["outside"] {
  if (!report?.outsiders?.lans) return undefined;
  const { firstExpiryMs, ...counts } = report.outsiders;
  return { ...counts, firstExpiry: timestamp(firstExpiryMs) };
}

/** The status without the figures that drift all the time. Two statuses with the same gist tell the same story. */
export function gistOf(status: ChannelStatus): string {
  const { observedGeneration, edges, angels, helpers, lastDecision, conditions } = status;
  const verdicts = conditions.map(({ type, status, reason }) => [type, status, reason]);
  const input = conditions.find(({ type, reason }) => reason === "InputMissing" || type === "InputDegraded")?.message;
  return JSON.stringify([observedGeneration, edges, angels, helpers, lastDecision?.message, verdicts, input]);
}
