import { timestamp } from "../../common/base/wording.ts";
import type { DistributionSettings } from "../../proto/generated/halocast/v1/distribution.ts";
import type { DistributionStatus } from "../api/distribution-status.ts";
import { decisionEvents, type ChannelEvent } from "../api/events.ts";
import { goalOf } from "../deadline/goal.ts";
import { steer } from "../deadline/steer.ts";
import { rentedPodOf, sourceConfigMap } from "../specs/desired-state.ts";
import type { DesiredDistribution } from "../specs/distribution/desired-distribution.ts";
import type { DistributionInputs } from "../specs/distribution/inputs.ts";
import { distributionSettingsOf, storedDistributionSettingsOf } from "../specs/distribution/settings.ts";
import { diagnose, type ObservedFleet } from "../state/fleet-member.ts";
import { replaceLost, resize, sizeOf, withoutDraining } from "../state/fleet.ts";
import type { ObservedTransfer } from "../state/observed.ts";
import { addTransferUsage } from "../state/transfer-ledger.ts";
import { isDistributed, recoverTransfer, type TransferState, type VersionState } from "../state/transfer-state.ts";
import { distributionStatusOf } from "../status/distribution/status.ts";
import { podsToForceDelete } from "./lost-nodes.ts";
import type { Changes } from "./reconcile.ts";

/** How long a new operator waits for the pool's roster before it replaces the status that it found. */
const ROSTER_WAIT_MS = 20_000;
const MAX_FAILURE_LENGTH = 1000;

/** Everything that one pass decides. */
export interface ReconciledDistribution extends Changes {
  readonly settings: DistributionSettings;
  readonly status: DistributionStatus;
  /** Whether the last operator's status is still better than this one. */
  readonly isTooEarly: boolean;
  readonly events: ChannelEvent[];
  readonly state: TransferState;
}

/** Decides one pass over a distribution, from its desired state and what is observed of it. It does no I/O. */
export function reconcileDistribution(
  desired: DesiredDistribution,
  observed: ObservedTransfer,
  before: { state: TransferState | undefined; status: DistributionStatus | undefined },
): ReconciledDistribution {
  const { inputs, templates } = desired;
  const { distribution } = inputs;
  const { nowMs } = observed;
  const isSuspended = distribution.spec.suspend;
  const last = before.state ?? recoverTransfer(inputs.version, observed, before.status);
  const { state, events } = changeFleet(updateState(last, inputs, observed), inputs, observed);

  const { version, expected } = state;
  const facts = { expected, isReleased: version.releasedAtMs !== undefined, wasSent: version.wasSent };
  const configMap = sourceConfigMap(distribution, storedDistributionSettingsOf(inputs, facts));
  const angels = state.members.map(({ name }) => rentedPodOf(distribution, templates.angel, name, "angel"));
  return {
    objects: isSuspended ? [configMap] : [...desired.supports, configMap, desired.source, ...angels],
    isSuspended,
    sourceMarks: new Map(),
    forceDeletions: podsToForceDelete(observed, state.heardAtMs),
    dryRunPods: isSuspended ? [] : desired.dryRunPods,
    settings: distributionSettingsOf(inputs, { ...facts, nodes: observed.nodes, angelBps: version.steering?.angelBps }),
    status: distributionStatusOf(desired, observed, state, before.status),
    isTooEarly: !expected && (before.status?.edges ?? 0) > 0 && nowMs - state.foundAtMs < ROSTER_WAIT_MS,
    events: [...versionEvents(last.version, version), ...events],
    state,
  };
}

function updateState(last: TransferState, inputs: DistributionInputs, observed: ObservedTransfer): TransferState {
  const { report, nowMs } = observed;
  const { spec } = inputs.distribution;
  const isNew = last.version.name !== inputs.version;
  const known: VersionState = isNew ? { name: inputs.version } : last.version;
  const expected = observed.expected ?? last.expected;
  const nowIf = (holds: boolean | undefined): number | undefined => (holds ? nowMs : undefined);
  // An edge that begins before the deadline must meet it too. One that comes later does not undo a deadline that was met.
  const isReopened = (report?.transfer?.receivingEdges ?? 0) > 0 && nowMs < Date.parse(spec.deadline ?? "");
  // The registrar's time counts, since this operator may have been down when the last edge showed the files.
  const shownAtMs = isDistributed(observed, expected) ? nowMs - (report?.transfer?.shownAgoMs ?? 0) : undefined;
  return {
    ...last,
    // An angel serves one version, so a new version rents its own.
    members: isNew ? [] : last.members.map((member) => diagnose(member, asFleet(observed))),
    version: {
      ...known,
      wasSent: known.wasSent === true || (report?.transfer?.heldBytes ?? 0) > 0,
      releasedAtMs: known.releasedAtMs ?? nowIf(spec.release === "Together" && hasReleased(observed)),
      completedAtMs: isReopened ? undefined : (known.completedAtMs ?? shownAtMs),
      failure: report ? report.failure.slice(0, MAX_FAILURE_LENGTH) || undefined : known.failure,
    },
    expected,
    runningLedger: addTransferUsage(last.runningLedger, observed, spec.cost),
    lastDecision: isNew ? undefined : last.lastDecision,
    heardAtMs: report ? nowMs : last.heardAtMs,
  };
}

/** Whether some edge shows the version. `isReleased` alone is also set in a report from before an edit to Together. */
function hasReleased({ report }: ObservedTransfer): boolean {
  return report?.transfer?.isReleased === true && report.transfer.releasedEdges > 0;
}

/** Replaces the angels that are lost, and then rents as many as the deadline needs. */
function changeFleet(
  before: TransferState,
  inputs: DistributionInputs,
  observed: ObservedTransfer,
): Pick<ReconciledDistribution, "state" | "events"> {
  const { distribution } = inputs;
  const { angels, reason, steering } = wantedAngels(before, inputs, observed);
  const steered = { ...before, version: { ...before.version, steering } };
  if (distribution.spec.suspend) return { state: steered, events: [] };

  const fleet = asFleet(observed);
  const { members: kept, events } = replaceLost(before.members, distribution, fleet);
  // An angel needs no drain, since an edge takes from others what one has not sent.
  const members = withoutDraining(resize(kept, { angel: angels, helper: 0 }, distribution, fleet));
  if (members.length === kept.length) return { state: { ...steered, members }, events };
  const action = members.length > kept.length ? ("Add" as const) : ("Remove" as const);
  const lastDecision = { time: timestamp(observed.nowMs), action, message: reason };
  return { state: { ...steered, members, lastDecision }, events: [...events, ...decisionEvents(lastDecision)] };
}

function wantedAngels(
  { members, version }: TransferState,
  { distribution: { spec }, pool }: DistributionInputs,
  { report, nowMs }: ObservedTransfer,
): { angels: number; reason: string; steering: VersionState["steering"] } {
  if (version.failure) return { angels: 0, reason: "Removed the angels: the version has failed.", steering: undefined };
  const { min, max } = spec.angels;
  const rented = sizeOf(members).angel;
  if (!report?.transfer) {
    const angels = Math.min(max, Math.max(rented, version.completedAtMs === undefined ? min : 0));
    const reason = `Changed to ${angels} of the angels, for spec.angels.${angels > rented ? "min" : "max"}.`;
    return { angels, reason, steering: version.steering };
  }
  const seen = { report: report.transfer, expectedBytes: report.expectedBytes || undefined, nowMs, angels: rented };
  const { angels, reason, ...steering } = steer(goalOf(spec, pool.spec), seen, version.steering?.memory);
  return { angels, reason: reason ?? steering.outlook.message, steering };
}

function asFleet(observed: ObservedTransfer): ObservedFleet {
  const { ageMs = 0, angels } = observed.report?.transfer ?? {};
  return { ...observed, report: angels && { ageMs, pods: angels.map((id) => ({ id, children: 0 })) } };
}

function versionEvents(before: VersionState, after: VersionState): ChannelEvent[] {
  const event = (reason: string, message: string): ChannelEvent[] => [{ type: "Normal", reason, message }];
  if (before.name !== after.name)
    return event("NewVersion", `Version ${after.name} begins. Edges show what they have until it is released.`);
  const isJustReleased = before.releasedAtMs === undefined && after.releasedAtMs !== undefined;
  return isJustReleased ? event("Released", `The edges that have version ${after.name} now show it.`) : [];
}
