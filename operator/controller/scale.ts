import { isDistributed } from "../../topologies/index.ts";
import { limitsOf } from "../api/scaling-limits.ts";
import type { Channel } from "../api/schema.ts";
import { preScaleAt, type PreScale } from "../forecast/schedule.ts";
import { calibrate, UNCALIBRATED } from "../scaling/calibration.ts";
import { decide } from "../scaling/decide.ts";
import { POD_KINDS, type Limits, type PodKind, withPodLimits } from "../scaling/limits.ts";
import { isDue, pace } from "../scaling/pacing.ts";
import { swarmFrom } from "../scaling/swarm.ts";
import type { ControllerState } from "../state/controller-state.ts";
import { drainingNames, sizeOf, resize, stuck } from "../state/fleet.ts";
import type { Observed } from "../state/observed.ts";
import { boundsRecord, thresholdRecord } from "../status/decision-record.ts";

/** The age from which a registrar's report is used. Before that it is still taking peers back and measuring. */
const SETTLING_MS = 6000;

/** Changes the fleet: at once to meet `min`, `max`, `standby` and the schedule, and otherwise by the thresholds. */
export function scale(state: ControllerState, channel: Channel, observed: Observed): ControllerState {
  const preScale = preScaleAt(channel.spec, observed.nowMs);
  const limits = withPodLimits(limitsOf(channel.spec), ({ min }, kind) => ({ min: preScale?.fleet[kind] ?? min }));
  return toBounds(state, channel, limits, preScale, observed) ?? byThresholds(state, channel, limits, observed);
}

function toBounds(
  state: ControllerState,
  channel: Channel,
  { pods }: Limits,
  preScale: PreScale | undefined,
  observed: Observed,
): ControllerState | undefined {
  const fleet = sizeOf(state.members);
  const bounded = (kind: PodKind): number => Math.min(pods[kind].max, Math.max(pods[kind].min, fleet[kind]));
  const kind = POD_KINDS.find((one) => bounded(one) !== fleet[one]);
  if (!kind) return undefined;
  const count = bounded(kind);
  const { min, standby } = channel.spec[`${kind}s`];
  const field = count < fleet[kind] ? "max" : count === min ? "min" : count === standby ? "standby" : "max";
  const isScheduled = preScale && count > Math.max(fleet[kind], min, standby);
  const cause = isScheduled ? preScale.cause : `spec.${kind}s.${field} is ${count}`;
  return {
    ...state,
    members: resize(state.members, { ...fleet, [kind]: count }, channel, observed),
    lastDecision: boundsRecord(kind, count - fleet[kind], cause, observed.nowMs),
  };
}

/** Applies the thresholds once a period. It changes nothing while there is no fresh report. */
function byThresholds(state: ControllerState, channel: Channel, limits: Limits, observed: Observed): ControllerState {
  const { report, nowMs } = observed;
  if (!report || report.ageMs < SETTLING_MS || !isDue(state.pacing, limits.periodMs, nowMs)) return state;

  const swarm = swarmFrom(report, drainingNames(state), limits.prices, isDistributed(channel.spec.overlay.topology));
  if (!swarm) return state;

  const fleet = sizeOf(state.members);
  // What the overlay achieves while it is short of CPU says nothing of its upload, so the model alone decides then.
  const calibration = report.overload?.widespread
    ? (state.calibration ?? UNCALIBRATED)
    : calibrate(state.calibration, swarm, limits, nowMs);
  const decision = decide({ swarm, fleet, limits, calibration }, sizeOf(stuck(state.members)));
  const { pacing, act } = pace(state.pacing, decision.action, limits.periodMs, nowMs);
  const last = state.lastDecision;
  const isFirstHold = decision.action === "Hold" && (!last || (last.action === "Hold" && last.edges !== swarm.edges));
  return {
    ...state,
    members: act ? resize(state.members, decision.fleet, channel, observed) : state.members,
    pacing,
    calibration,
    assessment: decision,
    lastDecision: act || isFirstHold ? thresholdRecord(decision, fleet, swarm.edges, nowMs) : last,
  };
}
