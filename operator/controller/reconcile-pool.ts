import { MAX_PEERS } from "../../common/model/channel-limits.ts";
import { MAX_POOL_CHANNELS } from "../../common/model/pool.ts";
import type { PoolSettings } from "../../proto/generated/halocast/v1/pool.ts";
import type { ChannelEvent } from "../api/events.ts";
import type { PoolStatus } from "../api/pool-status.ts";
import type { PoolSpec } from "../api/pool.ts";
import type { DesiredPool } from "../specs/pool/desired-pool.ts";
import { livingPods, type Observation, type ObservedPool } from "../state/observed.ts";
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
  const blacklisted = [...new Set(observed.blacklisted)].slice(0, MAX_PEERS);
  return {
    // Suspension holds back only the pods. A revocation must take effect, and a registrar that restarts must know it.
    objects: desired.objects.filter(({ kind }) => !isSuspended || (kind !== "Deployment" && kind !== "DaemonSet")),
    isSuspended,
    sourceMarks: new Map(),
    forceDeletions: podsToForceDelete(observed, state.heardAtMs),
    dryRunPods: [],
    settings: {
      ...desired.settings,
      nodes: observed.nodes,
      ...(blacklisted.length > 0 && { blacklisted: { ids: blacklisted } }),
    },
    status,
    events: membershipEvents(last.channelNames ?? status.channelNames, status.channelNames),
    state,
  };
}

/** Chooses the channels, or the distributions, that a pool has room for. Those that it carries keep their places, whatever their age. */
export function admit<Member extends { name: string }>(
  candidates: readonly Member[],
  carried: readonly string[] = [],
  room = MAX_POOL_CHANNELS,
): { members: Member[]; excess: string[] } {
  const ranked = candidates.toSorted((a, b) => Number(carried.includes(b.name)) - Number(carried.includes(a.name)));
  const excess = ranked.slice(room).map(({ name }) => name);
  return { members: candidates.filter(({ name }) => !excess.includes(name)), excess };
}

/**
 * The names of the edges that a distribution must reach: those of the roster, and the pods that have yet to join it.
 * They are not known while pods are still being made, since a release must not pass over those.
 */
export function expectedEdgesOf(
  { replicas }: PoolSpec,
  observed: Observation,
  listed: readonly string[] | undefined,
): string[] | undefined {
  const pods = livingPods(observed, "edge").map(({ name }) => name);
  if (!listed || pods.length < (replicas ?? observed.edgeNodes ?? Infinity)) return undefined;
  return [...new Set([...listed, ...pods])].sort();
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
