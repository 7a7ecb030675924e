import { round } from "../../common/base/wording.ts";
import type { Report } from "../../proto/generated/halocast/v1/report.ts";
import type { ChannelStatus, Condition } from "../api/status.ts";
import { formatRate } from "../../common/base/units.ts";
import { continuity, costsOf, hourLike, offload, totalOf, roundedCosts } from "../scaling/costs.ts";
import type { DesiredState } from "../specs/desired-state.ts";
import type { ControllerState } from "../state/controller-state.ts";
import { availability, edgeOutages } from "../state/edge-outages.ts";
import { stuck } from "../state/fleet.ts";
import { rounded } from "../state/ledger.ts";
import { paidPods, readyPods, runningEdges, type Fault, type Observed } from "../state/observed.ts";
import { audienceStatusOf, viewersOf } from "./audience.ts";
import {
  bucketFailing,
  fieldsIgnored,
  inputDegraded,
  overloaded,
  rewindDegraded,
  scalingLimited,
  toCondition,
  type UndatedCondition,
} from "./conditions.ts";
import { httpsDegraded } from "./https.ts";
import { imageStatus } from "./image.ts";
import { refusedConditions } from "./pods.ts";
import { outsideStatus } from "./outside.ts";
import { portalConditions, portalStatus } from "./portal.ts";
import { qosMet, SOURCE_DOWN } from "./qos.ts";
import { progress, ready, settled, workloadProgress } from "./readiness.ts";
import { sourceStatus, standbyReady } from "./standby.ts";

/** The cap on the edges' own estimate of their number. A count that the API server refused would cost the whole status. */
const MOST_ESTIMATED = 2 ** 31 - 1;
/** The reasons that cover several causes, so that a new message is news. */
const CAUSE_IN_MESSAGE = ["InputMissing", "RegistrarUnreachable", "SteeringFailed", "PoolMissing", "FieldsIgnored"];

/** Builds a channel's status. `before` is the last one, from which conditions keep their transition times. */
export function statusOf(
  desired: DesiredState,
  observed: Observed,
  state: ControllerState,
  before: ChannelStatus | undefined,
): ChannelStatus {
  const { channel } = desired.inputs;
  const { report, nowMs } = observed;
  const { generation } = channel.metadata;
  const onTime = continuity(report?.traffic);
  const offloaded = offload(report?.traffic, onTime);
  const outages = edgeOutages(state, observed);
  const available = availability(observed, outages);
  const qos = qosMet(channel.spec, observed, outages, { continuity: onTime, availability: available }, before);
  const dated = (undated: UndatedCondition): Condition =>
    toCondition(undated, before?.conditions ?? [], generation, nowMs);
  const readiness = dated(settled(ready(channel, observed), observed, state.upSinceMs, before));
  const others = [
    qos,
    // A new leader makes no decision for a period, and the last leader's condition holds meanwhile.
    scalingLimited(state.assessment?.limit, stuck(state.members), state.assessment ? undefined : before, {
      measured: onTime,
      target: channel.spec.qos.continuity,
    }),
    ...standbyReady(channel.spec, observed),
    ...inputDegraded(report),
    ...bucketFailing(report),
    ...httpsDegraded(report),
    ...rewindDegraded(report),
    ...overloaded(report),
    ...fieldsIgnored(channel.spec),
    ...portalConditions(channel.spec, observed),
    ...progress(desired, observed, readiness, state.idleAtMs, before),
  ];
  const costs = costsOf(hourLike(report?.traffic, paidPods(observed)), channel.spec.cost);
  const { add = 0, remove = 0 } = state.assessment?.thresholds ?? {};
  return {
    observedGeneration: generation,
    source: sourceStatus(observed),
    image: imageStatus(desired.inputs.platform, observed, before, () => workloadProgress(desired, observed)),
    pool: channel.spec.resolvedPool?.pool.metadata.name,
    portal: portalStatus(channel.spec, observed),
    edges: report?.edges ?? runningEdges(observed),
    demand: demandOf(report),
    angels: readyPods(observed, "angel").length,
    helpers: readyPods(observed, "helper").length,
    bitrate: report && formatRate(report.bitrateBps),
    availability: qos.reason === SOURCE_DOWN ? 0 : roundedDown(available),
    continuity: roundedDown(onTime),
    viewers: viewersOf(report?.audience),
    audience: audienceStatusOf(report?.audience),
    viewerTrouble: viewerTroubleOf(report),
    offload: offloaded === undefined ? undefined : round(offloaded, 1),
    costPerHour: round(totalOf(costs), 3),
    costs: roundedCosts(costs),
    ledger: rounded(state.runningLedger.ledger),
    overlay: report && overlayOf(report),
    outside: outsideStatus(report?.outsideEdges, (report?.shape?.unreachable ?? 0) > 0),
    thresholds: report && state.assessment && { add: round(add, 1), remove: round(remove, 1) },
    lastDecision: state.lastDecision,
    conditions: [readiness, ...others.map(dated)],
  };
}

/** The status during a takeover. What only a registrar knows stays as it was, and a new spec is described afterwards. */
export function statusInTakeover(fresh: ChannelStatus, before: ChannelStatus): ChannelStatus {
  if (fresh.observedGeneration !== before.observedGeneration) return { ...before, ledger: fresh.ledger };
  const { source, image, ledger } = fresh;
  if (!source) return { ...before, image, ledger };
  const standby = fresh.conditions.find(({ type }) => type === "StandbyReady");
  const conditions = before.conditions.map((one) => (one.type === standby?.type ? standby : one));
  return { ...before, source, image, ledger, conditions };
}

/** The status of a channel of which the operator has never had a spec that it could use. */
export function refusedStatus(
  fault: Fault,
  generation: number,
  before: ChannelStatus | undefined,
  nowMs: number,
): ChannelStatus {
  const conditions = refusedConditions(fault, generation, before?.conditions, nowMs);
  const counts = { edges: 0, angels: 0, helpers: 0, costPerHour: 0 };
  return {
    observedGeneration: generation,
    ...counts,
    image: before?.image,
    pool: before?.pool,
    ledger: before?.ledger,
    conditions,
  };
}

/** Rounds a percentage down, so that a miss never shows as 100. */
function roundedDown(percentage: number | undefined): number | undefined {
  return percentage === undefined ? undefined : Math.floor(percentage * 100) / 100;
}

function demandOf(report: Report | undefined): ChannelStatus["demand"] {
  const { demand } = report ?? {};
  return demand && { watching: demand.watchingEdges, lending: demand.lendingEdges, idle: demand.idleEdges };
}

function viewerTroubleOf(report: Report | undefined): ChannelStatus["viewerTrouble"] {
  const { cutOff = 0, turnedAway = 0, behind = 0 } = report?.viewers ?? {};
  return cutOff + turnedAway + behind > 0 ? { cutOff, turnedAway, behind } : undefined;
}

function overlayOf(report: Report): ChannelStatus["overlay"] {
  const { shape, timing, averages, overstatedEdges, demotedEdges, blacklistedEdges } = report;
  if (!shape || !timing) return undefined;
  const { stripes, levels, unparented, unreachable, cube } = shape;
  return {
    stripes,
    ...(cube && { dimension: cube.dimension, vertices: cube.vertices, cubeMaxHops: cube.maxHops }),
    maxHops: timing.maxHops,
    hopMs: round(timing.hopMs, 0),
    edgesByHops: levels.map((feeds) => round(feeds / stripes, 1)),
    edgesOnStore: round(unparented / stripes, 1),
    ...(averages && { estimatedEdges: Math.min(MOST_ESTIMATED, Math.round(averages.edges)) }),
    overstatedEdges,
    expelledEdges: demotedEdges,
    blacklistedEdges,
    ...(unreachable > 0 && { unreachableUpload: round(unreachable / stripes, 1) }),
  };
}

/** The status without the figures that drift all the time. Two statuses with the same digest need no new write. */
export function statusDigest(status: ChannelStatus): string {
  const { observedGeneration, edges, angels, helpers, lastDecision, conditions, source, image } = status;
  const verdicts = conditions.map(({ type, status, reason }) => [type, status, reason]);
  const causes = conditions
    .filter(({ type, reason }) => CAUSE_IN_MESSAGE.includes(reason) || type === "InputDegraded")
    .map(({ message }) => message);
  const { pod, canTakeOver, sharesNode } = source?.standby ?? {};
  const pods = [source?.active, pod, canTakeOver, sharesNode, image?.name, image?.state, image?.waitsFor];
  const { url, readyReplicas, stalledReplicas, zonesWithoutEdge } = status.portal ?? {};
  const portal = [url, readyReplicas, stalledReplicas, zonesWithoutEdge];
  return JSON.stringify([
    observedGeneration,
    portal,
    edges,
    angels,
    helpers,
    lastDecision?.message,
    verdicts,
    causes,
    pods,
    status.roster?.troubled,
  ]);
}
