import { Settings } from "../../proto/generated/halocast/v1/report.ts";
import { decisionEvents, type ChannelEvent } from "../api/events.ts";
import type { Channel } from "../api/schema.ts";
import type { ChannelStatus } from "../api/status.ts";
import { rentedPod, type DesiredState, type DesiredObject, type DesiredPod } from "../specs/desired-state.ts";
import { settingsOf } from "../specs/settings.ts";
import { recoverState, type ControllerState } from "../state/controller-state.ts";
import { updateEdgeHistory } from "../state/edge-outages.ts";
import { diagnose } from "../state/fleet-member.ts";
import { releasedFrom, releaseDrained, replaceLost, drainingNames } from "../state/fleet.ts";
import { addUsage } from "../state/ledger.ts";
import { readyPods, type Observed } from "../state/observed.ts";
import { ready } from "../status/readiness.ts";
import { statusOf } from "../status/status.ts";
import { podsToForceDelete } from "./lost-nodes.ts";
import { scale } from "./scale.ts";

/** The time without input after which a drain may evict the source. An encoder that restarts is back sooner. */
const IDLE_MS = 60_000;

/** What a runtime is to do to a channel's objects. */
export interface Changes {
  /** The objects that should exist, each after those that it needs. */
  readonly objects: readonly DesiredObject[];
  /** While true, `objects` has at most the source's disruption budget, and objects of other kinds stay as they are. */
  readonly isSuspended: boolean;
  /** The names of pods on lost nodes, to delete at once. Suspension does not hold these back. */
  readonly forceDeletions: readonly string[];
  readonly dryRunPods: readonly DesiredPod[];
}

/** Everything that one pass decides. */
export interface Reconciled extends Changes {
  /** What to send to the registrar, which includes the pods to drain. Absent while the channel is suspended. */
  readonly settings: Settings | undefined;
  readonly status: ChannelStatus;
  readonly events: ChannelEvent[];
  readonly state: ControllerState;
}

/** Decides one pass over a channel, from its desired state and what is observed of it. It does no I/O. */
export function reconcile(
  desired: DesiredState,
  observed: Observed,
  before: { state: ControllerState | undefined; status: ChannelStatus | undefined },
): Reconciled {
  const { channel, keys } = desired.inputs;
  const { suspend: isSuspended, source } = channel.spec;
  const updated = updateState(before.state ?? recoverState(observed, before.status), channel, observed);
  const { state, events } = isSuspended ? { state: updated, events: [] } : changeFleet(updated, channel, observed);

  const budget = source.eviction === "WhenIdle" && isBusy(state, observed) ? [desired.disruptionBudget] : [];
  const pods = state.members.map(({ name, kind }) => rentedPod(desired, name, kind));
  return {
    objects: isSuspended ? budget : [...desired.nonPodObjects, ...budget, ...pods],
    isSuspended,
    forceDeletions: podsToForceDelete(observed, state.heardAtMs),
    dryRunPods: isSuspended ? [] : desired.dryRunPods,
    settings: isSuspended ? undefined : settingsOf(channel.spec, drainingNames(state), observed.nodes, keys),
    status: statusOf(desired, observed, state, before.status),
    events,
    state,
  };
}

/** Releases the pods that have drained, replaces those that are lost, and then scales. */
function changeFleet(
  before: ControllerState,
  channel: Channel,
  observed: Observed,
): Pick<Reconciled, "state" | "events"> {
  const { members, events } = replaceLost(releaseDrained(before.members, observed), channel, observed);
  const state = scale({ ...before, members, released: releasedFrom(before, members, observed) }, channel, observed);
  const isNewDecision = state.lastDecision !== before.lastDecision;
  return { state, events: isNewDecision ? [...events, ...decisionEvents(state.lastDecision)] : events };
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
