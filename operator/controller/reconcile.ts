import type { Channel } from "../api/schema.ts";
import type { ChannelStatus } from "../api/status.ts";
import { addUsage } from "../state/ledger.ts";
import { updateEdgeHistory } from "../state/edge-outages.ts";
import { podsToForceDelete } from "./lost-nodes.ts";
import { recoverState, type ControllerState } from "../state/controller-state.ts";
import { decisionEvents, type ChannelEvent } from "../api/events.ts";
import { rentedPod, type DesiredState, type DesiredObject } from "../specs/desired-state.ts";
import { readyPods, type Observed } from "../state/observed.ts";
import { ready } from "../status/readiness.ts";
import { diagnose } from "../state/fleet-member.ts";
import { releasedFrom, releaseDrained, replaceLost } from "../state/fleet.ts";
import { scale } from "./scale.ts";
import { statusOf } from "../status/status.ts";

/** An encoder that restarts is back within this time, and a drain must not slip in meanwhile. */
const IDLE_MS = 60_000;

export interface Reconciled {
  /** While the channel is suspended this is at most the source's guard, which follows the input regardless. */
  readonly objects: DesiredObject[];
  /** The names of pods on lost nodes, to be removed at once. Suspension does not hold these back either. */
  readonly forceDeletions: string[];
  readonly status: ChannelStatus;
  /** What was decided in this pass. */
  readonly events: ChannelEvent[];
  readonly state: ControllerState;
}

/** From a channel and what is seen of it, the objects that should exist and the status to show. */
export function reconcile(
  desired: DesiredState,
  observed: Observed,
  before: { state: ControllerState | undefined; status: ChannelStatus | undefined },
): Reconciled {
  const { channel } = desired.inputs;
  const noted = updateState(before.state ?? recoverState(observed, before.status), channel, observed);
  const guard =
    channel.spec.source.eviction === "WhenIdle" && isBusy(noted, observed) ? [desired.disruptionBudget] : [];
  const forceDeletions = podsToForceDelete(observed, noted.heardAtMs);
  if (channel.spec.suspend) {
    const status = statusOf(desired, observed, noted, before.status);
    return { objects: guard, forceDeletions, status, events: [], state: noted };
  }
  const { members, events } = replaceLost(releaseDrained(noted.members, observed), channel, observed);
  const state = scale({ ...noted, members, released: releasedFrom(noted, members, observed) }, channel, observed);
  return {
    objects: [
      ...desired.nonPodObjects,
      ...guard,
      ...state.members.map(({ name, kind }) => rentedPod(desired, name, kind)),
    ],
    forceDeletions,
    status: statusOf(desired, observed, state, before.status),
    events: [...events, ...(state.lastDecision === noted.lastDecision ? [] : decisionEvents(state.lastDecision))],
    state,
  };
}

function isBusy({ liveAtMs }: ControllerState, { nowMs }: Observed): boolean {
  return nowMs - liveAtMs < IDLE_MS;
}

function updateState(state: ControllerState, channel: Channel, observed: Observed): ControllerState {
  const { report, nowMs } = observed;
  // A running source that the operator cannot reach is taken to go on as it was.
  const isLive = report ? report.input?.live : isBusy(state, observed) && readyPods(observed, "source").length > 0;
  const readiness = ready(channel, observed);
  return {
    ...state,
    ...updateEdgeHistory(state, observed),
    members: state.members.map((member) => diagnose(member, observed)),
    runningLedger: addUsage(state.runningLedger, observed, channel.spec.cost),
    upSinceMs: readiness.status === "True" ? (state.upSinceMs ?? nowMs) : undefined,
    liveAtMs: isLive ? nowMs : state.liveAtMs,
    idleAtMs: readiness.reason === "InputMissing" ? nowMs : state.idleAtMs,
    heardAtMs: report ? nowMs : state.heardAtMs,
  };
}
