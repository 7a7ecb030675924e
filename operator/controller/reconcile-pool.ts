import { MAX_POOL_CHANNELS } from "../../common/model/pool.ts";
import type { PoolSettings } from "../../proto/generated/halocast/v1/pool.ts";
import type { ChannelEvent } from "../api/events.ts";
import type { PoolStatus } from "../api/pool-status.ts";
import type { DesiredPool } from "../specs/pool/desired-pool.ts";
import type { PoolMember } from "../specs/pool/inputs.ts";
import { poolSettingsOf } from "../specs/pool/settings.ts";
import type { ObservedPool } from "../state/observed.ts";
import { poolStatusOf } from "../status/pool.ts";
import { podsToForceDelete } from "./lost-nodes.ts";
import type { Changes } from "./reconcile.ts";

/** What one pass over a pool leaves for the next. */
export interface PoolState {
  /** When the registrar last answered. */
  readonly heardAtMs: number;
  /** The channels that the pool carried. Absent for a new pool. */
  readonly channelNames: readonly string[] | undefined;
}

/** Everything that one pass decides. */
export interface ReconciledPool extends Changes {
  readonly settings: PoolSettings;
  readonly status: PoolStatus;
  readonly events: ChannelEvent[];
  readonly state: PoolState;
}

export const MEMBERSHIP_REASONS = { added: "ChannelAdded", removed: "ChannelRemoved" } as const;

/** Decides one pass over a pool, from its desired state and what is observed of it. It does no I/O. */
export function reconcilePool(
  desired: DesiredPool,
  observed: ObservedPool,
  before: { state: PoolState | undefined; status: PoolStatus | undefined },
): ReconciledPool {
  const { pool } = desired.inputs;
  const isSuspended = pool.spec.suspend;
  const last = before.state ?? { heardAtMs: observed.nowMs, channelNames: before.status?.channelNames };
  const status = poolStatusOf(desired, observed, before.status);
  const state = { heardAtMs: observed.report ? observed.nowMs : last.heardAtMs, channelNames: status.channelNames };
  return {
    // Suspension holds back only the pods. A revocation must take effect, and a registrar that restarts must know it.
    objects: desired.objects.filter(({ kind }) => !isSuspended || (kind !== "Deployment" && kind !== "DaemonSet")),
    isSuspended,
    sourceMarks: new Map(),
    forceDeletions: podsToForceDelete(observed, state.heardAtMs),
    dryRunPods: [],
    settings: poolSettingsOf(desired.inputs, desired.members, observed.nodes),
    status,
    events: membershipEvents(last.channelNames ?? status.channelNames, status.channelNames),
    state,
  };
}

/** Chooses the channels that a pool has room for. Those that it carries keep their places, whatever their age. */
export function admit(
  candidates: readonly PoolMember[],
  carried: readonly string[] = [],
): { members: PoolMember[]; excess: string[] } {
  const ranked = candidates.toSorted((a, b) => Number(carried.includes(b.name)) - Number(carried.includes(a.name)));
  const excess = ranked.slice(MAX_POOL_CHANNELS).map(({ name }) => name);
  return { members: candidates.filter(({ name }) => !excess.includes(name)), excess };
}

function membershipEvents(before: readonly string[], after: readonly string[]): ChannelEvent[] {
  const event = (reason: string, message: string): ChannelEvent => ({ type: "Normal", reason, message });
  const added = after.filter((name) => !before.includes(name));
  const removed = before.filter((name) => !after.includes(name));
  return [
    ...added.map((name) => event(MEMBERSHIP_REASONS.added, `The edges now carry ${name}.`)),
    ...removed.map((name) => event(MEMBERSHIP_REASONS.removed, `The edges no longer carry ${name}.`)),
  ];
}
