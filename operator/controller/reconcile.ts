import { Settings } from "../../proto/generated/halocast/v1/report.ts";
import { decisionEvents, type ChannelEvent } from "../api/events.ts";
import type { Channel } from "../api/schema.ts";
import type { ChannelStatus } from "../api/status.ts";
import {
  disruptionBudget,
  rentedPod,
  sourceConfigMap,
  withSources,
  type DesiredState,
  type DesiredObject,
  type DesiredPod,
} from "../specs/desired-state.ts";
import { settingsOf, withSourceAddresses } from "../specs/settings.ts";
import { hasOwnIngest } from "../specs/source-input.ts";
import { recoverState, type ControllerState } from "../state/controller-state.ts";
import { updateEdgeHistory } from "../state/edge-outages.ts";
import { diagnose } from "../state/fleet-member.ts";
import { releasedFrom, releaseDrained, replaceLost, drainingNames } from "../state/fleet.ts";
import { addUsage } from "../state/ledger.ts";
import { readyPods, type Observed, type SourceMarks } from "../state/observed.ts";
import { activeSource, sourceAddresses, sourcePods } from "../state/sources.ts";
import { followIncumbent, isInTakeover } from "../state/takeover.ts";
import { ready } from "../status/readiness.ts";
import { statusInTakeover, statusOf } from "../status/status.ts";
import { podsToForceDelete } from "./lost-nodes.ts";
import { scale } from "./scale.ts";
import { isExpendable, protectionOf, sourceCount, type Protection } from "./source-eviction.ts";
import { ingestSlots, isServing } from "./source-routing.ts";

/** The time without input after which a drain may evict the source. An encoder that restarts is back sooner. */
const IDLE_MS = 60_000;

/** What a runtime is to do to a channel's objects. */
export interface Changes {
  /** The objects that should exist, each after those that it needs. */
  readonly objects: readonly DesiredObject[];
  /** While true, `objects` has at most the sources' ConfigMap and budget, and other objects stay as they are. */
  readonly isSuspended: boolean;
  /** The marks that each source pod should have, by its name. Suspension does not hold these back. */
  readonly sourceMarks: ReadonlyMap<string, SourceMarks>;
  /** The names of pods on lost nodes, to delete at once. Suspension does not hold these back. */
  readonly forceDeletions: readonly string[];
  readonly dryRunPods: readonly DesiredPod[];
}

/** Everything that one pass decides. */
export interface Reconciled extends Changes {
  /** What to send to every source, which includes the pods to drain. Absent while the channel is suspended. */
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
  const { spec } = channel;
  const isSuspended = spec.suspend;
  const last = before.state ?? recoverState(observed, before.status);
  const { incumbent, events: takeovers } = followIncumbent(last.incumbent, observed);
  const updated = { ...updateState(last, channel, observed), incumbent };
  const { state, events } = isSuspended ? { state: updated, events: [] } : changeFleet(updated, channel, observed);

  const protection = protectionOf(spec, observed, isBusy(state, observed));
  const bound = protection === "Guard" ? ({ maxUnavailable: 0 } as const) : ({ minAvailable: 1 } as const);
  const budget = protection === "None" ? [] : [disruptionBudget(channel, bound)];
  const addresses = sourceAddresses(observed);
  const sources = {
    addresses,
    count: sourceCount(spec, observed, protection),
    areLabelled: sourcePods(observed).every(({ marks }) => !marks || marks.isServing !== undefined),
  };
  const status = statusOf(desired, observed, state, before.status);
  const pods = state.members.map(({ name, kind }) => rentedPod(desired, name, kind));
  return {
    objects: isSuspended
      ? [...heldSettings(channel, observed), ...budget]
      : [...withSources(desired, sources), ...budget, ...pods],
    sourceMarks: sourceMarks(channel, observed, protection),
    isSuspended,
    forceDeletions: podsToForceDelete(observed, state.heardAtMs),
    dryRunPods: isSuspended ? [] : desired.dryRunPods,
    settings: isSuspended ? undefined : settingsOf(spec, drainingNames(state), observed.nodes, keys, addresses),
    status:
      before.status && isInTakeover(observed, last.heardAtMs, before.status)
        ? statusInTakeover(status, before.status)
        : status,
    events: [...takeovers, ...events],
    state,
  };
}

/** The ConfigMap of a suspended channel. Edits wait, but a source that starts must still find the others. */
function heldSettings(channel: Channel, observed: Observed): DesiredObject[] {
  const { storedSettings } = observed;
  return storedSettings
    ? [sourceConfigMap(channel, withSourceAddresses(storedSettings, sourceAddresses(observed)))]
    : [];
}

function sourceMarks(channel: Channel, observed: Observed, protection: Protection): Map<string, SourceMarks> {
  const slots = hasOwnIngest(channel) ? ingestSlots(observed) : undefined;
  const active = activeSource(observed.sources);
  return new Map(
    sourcePods(observed).map((pod) => [
      pod.name,
      {
        isServing: isServing(pod, observed),
        ingestSlot: slots ? slots.get(pod.name) : channel.spec.suspend ? pod.marks?.ingestSlot : undefined,
        isExpendable: isExpendable(pod, observed, protection),
        isActive: active ? active.name === pod.name : (pod.marks?.isActive ?? false),
      },
    ]),
  );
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
