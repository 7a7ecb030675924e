import type { ChannelStatus } from "../channel/status.ts";
import type { Channel } from "../channel/schema.ts";
import { calibrate, type Calibration } from "../scaling/calibration.ts";
import type { Fleet, Limits, PodKind } from "../scaling/limits.ts";
import { isDue, pace, startPacing, type Pacing } from "../scaling/pacing.ts";
import { swarmFrom } from "../scaling/swarm.ts";
import { decide } from "../scaling/thresholds.ts";
import { recordOf } from "./decision-record.ts";
import { limitsOf } from "./numbers.ts";
import { desiredObjects, type DesiredObject } from "./objects.ts";
import { strayEdges, type Observed } from "./observed.ts";
import type { Blueprint } from "./pod-template.ts";
import { adopt, drainingNames, fleetOf, releaseDrained, releaseLost, resize, type Rental } from "./rentals.ts";
import { statusOf, type History } from "./status.ts";

/** A registrar younger than this is still taking its peers back, and has not measured the stream. */
const SETTLING_MS = 6000;

/** What one pass leaves for the next. An operator that loses it rebuilds it from the pods. */
export interface Memory extends History {
  readonly rentals: readonly Rental[];
  readonly pacing: Pacing;
  readonly calibration?: Calibration;
}

export interface Reconciled {
  readonly objects: DesiredObject[];
  readonly status: ChannelStatus;
  readonly memory: Memory;
}

/** From a channel and what is seen of it, the objects that should exist and the status to show. */
export function reconcile(
  blueprint: Blueprint,
  observed: Observed,
  before: { memory: Memory | undefined; status: ChannelStatus | undefined },
): Reconciled {
  const { channel } = blueprint;
  const limits = limitsOf(channel.spec);
  const remembered = before.memory ?? {
    rentals: adopt(observed),
    pacing: startPacing(observed.nowMs),
    lastDecision: before.status?.lastDecision,
    limit: undefined,
  };
  const kept = releaseLost(releaseDrained(remembered.rentals, observed), observed);
  const rentals = resize(kept, withinBounds(fleetOf(remembered.rentals), limits), channel, observed);
  const straySinceMs = strayEdges(observed) > 0 ? (remembered.straySinceMs ?? observed.nowMs) : undefined;
  const memory = scale({ ...remembered, rentals, straySinceMs }, channel, limits, observed);
  return {
    objects: desiredObjects(blueprint, memory.rentals),
    status: statusOf(channel, observed, memory, before.status),
    memory,
  };
}

function withinBounds(fleet: Fleet, { pods }: Limits): Fleet {
  const bounded = (kind: PodKind): number => Math.min(pods[kind].max, Math.max(pods[kind].min, fleet[kind]));
  return { angel: bounded("angel"), helper: bounded("helper") };
}

/** Decides once a period, and holds whenever there is no fresh report to decide on. */
function scale(memory: Memory, channel: Channel, limits: Limits, observed: Observed): Memory {
  const { report, nowMs } = observed;
  if (!report || report.ageMs < SETTLING_MS || !isDue(memory.pacing, limits.periodMs, nowMs)) return memory;
  const swarm = swarmFrom(report, drainingNames(memory.rentals), limits.prices);
  if (!swarm) return memory;

  const fleet = fleetOf(memory.rentals);
  const calibration = calibrate(memory.calibration, swarm, limits, nowMs);
  const decision = decide({ swarm, fleet, limits, calibration });
  const { pacing, act } = pace(memory.pacing, decision.action, limits.periodMs, nowMs);
  const last = memory.lastDecision;
  const isFirstHold = decision.action === "Hold" && (!last || (last.action === "Hold" && last.edges !== swarm.edges));
  return {
    ...memory,
    rentals: act ? resize(memory.rentals, decision.fleet, channel, observed) : memory.rentals,
    pacing,
    calibration,
    lastDecision: act || isFirstHold ? recordOf(decision, fleet, swarm.edges, nowMs) : last,
    limit: decision.limit,
  };
}
