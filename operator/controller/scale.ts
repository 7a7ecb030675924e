import { distributedTopology } from "../../topologies/index.ts";
import type { Channel } from "../api/schema.ts";
import { calibrate, UNCALIBRATED } from "../scaling/calibration.ts";
import { eachKind, POD_KINDS, type Limits, type PodKind } from "../scaling/limits.ts";
import { isDue, pace } from "../scaling/pacing.ts";
import { decideWithStandby } from "../scaling/decide.ts";
import { swarmFrom } from "../scaling/swarm.ts";
import { boundsRecord, thresholdRecord } from "../status/decision-record.ts";
import type { Memory } from "../state/controller-state.ts";
import { limitsOf } from "../specs/settings.ts";
import type { Observed } from "../state/observed.ts";
import { drainingNames, fleetOf, resize, stuck } from "../state/fleet.ts";
import { preScaleAt, type PreScale } from "../forecast/schedule.ts";

/** A registrar younger than this is still taking its peers back, and has not measured the stream. */
const SETTLING_MS = 6000;

/** Changes the fleet: at once to meet `min`, `max`, `standby` and the schedule, and otherwise by the thresholds. */
export function scale(memory: Memory, channel: Channel, observed: Observed): Memory {
  const stated = limitsOf(channel.spec);
  const preScale = preScaleAt(channel.spec, observed.nowMs);
  const pods = eachKind((kind) => ({ ...stated.pods[kind], min: preScale?.fleet[kind] ?? stated.pods[kind].min }));
  const limits = { ...stated, pods };
  return toBounds(memory, channel, limits, preScale, observed) ?? byThresholds(memory, channel, limits, observed);
}

function toBounds(
  memory: Memory,
  channel: Channel,
  { pods }: Limits,
  preScale: PreScale | undefined,
  observed: Observed,
): Memory | undefined {
  const fleet = fleetOf(memory.rentals);
  const bounded = (kind: PodKind): number => Math.min(pods[kind].max, Math.max(pods[kind].min, fleet[kind]));
  const kind = POD_KINDS.find((one) => bounded(one) !== fleet[one]);
  if (!kind) return undefined;
  const count = bounded(kind);
  const { min, standby } = channel.spec[`${kind}s`];
  const field = count < fleet[kind] ? "max" : count === min ? "min" : count === standby ? "standby" : "max";
  const isScheduled = preScale && count > Math.max(fleet[kind], min, standby);
  const cause = isScheduled ? preScale.cause : `spec.${kind}s.${field} is ${count}`;
  return {
    ...memory,
    rentals: resize(memory.rentals, { ...fleet, [kind]: count }, channel, observed),
    lastDecision: boundsRecord(kind, count - fleet[kind], cause, observed.nowMs),
  };
}

/** Decides once a period, and holds whenever there is no fresh report to decide on. */
function byThresholds(memory: Memory, channel: Channel, limits: Limits, observed: Observed): Memory {
  const { report, nowMs } = observed;
  if (!report || report.ageMs < SETTLING_MS || !isDue(memory.pacing, limits.periodMs, nowMs)) return memory;
  const isDistributed = distributedTopology(channel.spec.overlay.topology) !== undefined;
  const swarm = swarmFrom(report, drainingNames(memory), limits.prices, isDistributed);
  if (!swarm) return memory;

  const fleet = fleetOf(memory.rentals);
  // What the overlay achieves while it is short of CPU says nothing of its upload, so the model alone decides then.
  const calibration = report.overload?.widespread
    ? (memory.calibration ?? UNCALIBRATED)
    : calibrate(memory.calibration, swarm, limits, nowMs);
  const decision = decideWithStandby(fleetOf(stuck(memory.rentals)), { swarm, fleet, limits, calibration });
  const { pacing, act } = pace(memory.pacing, decision.action, limits.periodMs, nowMs);
  const last = memory.lastDecision;
  const isFirstHold = decision.action === "Hold" && (!last || (last.action === "Hold" && last.edges !== swarm.edges));
  return {
    ...memory,
    rentals: act ? resize(memory.rentals, decision.fleet, channel, observed) : memory.rentals,
    pacing,
    calibration,
    assessment: decision,
    lastDecision: act || isFirstHold ? thresholdRecord(decision, fleet, swarm.edges, nowMs) : last,
  };
}
