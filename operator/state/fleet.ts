import { isRented } from "../../common/model/role.ts";
import type { Channel } from "../api/schema.ts";
import { POD_KINDS, type Fleet, type PodKind } from "../scaling/limits.ts";
import { nameOf } from "../specs/names.ts";
import type { Notice } from "../api/events.ts";
import type { Observed } from "./observed.ts";
import { lossOf } from "./fleet-member.ts";

/** After this a draining pod is deleted anyway; it still hands over its children when it is told to stop. */
const DRAIN_TIMEOUT_MS = 20_000;

/** An angel or helper that the channel wants. This list, not a lagging cache, says how many there are. */
export interface Rental {
  readonly name: string;
  readonly kind: PodKind;
  readonly rentedAtMs: number;
  /** When it was first seen to have a node. */
  readonly placedAtMs?: number | undefined;
  /** The pods that failed in its place before it. */
  readonly failures: number;
  readonly drainingSinceMs?: number;
  /** When it was last known to be in the swarm; absent until it first joins. */
  readonly seenAtMs?: number | undefined;
  /** Why it is stuck. It is then no capacity. */
  readonly problem?: string | undefined;
}

export interface Roll {
  readonly rentals: readonly Rental[];
  /**
   * The names of drained pods that are being deleted. They still count as draining: otherwise the registrar would have
   * them wait for a successor, and scaling would take their idleness for proof that pods do not help.
   */
  readonly dismissed: readonly string[];
}

/** A new operator takes over the pods that it finds. */
export function adopt({ pods, nowMs }: Observed): Rental[] {
  return pods.flatMap(({ name, role, terminating }) =>
    isRented(role) && !terminating ? [{ name, kind: role, rentedAtMs: nowMs, failures: 0 }] : [],
  );
}

export function fleetOf(rentals: readonly Rental[]): Fleet {
  return { angel: active(rentals, "angel").length, helper: active(rentals, "helper").length };
}

export function stuck(rentals: readonly Rental[]): Rental[] {
  return rentals.filter((rental) => rental.problem !== undefined && !isDraining(rental));
}

export function drainingNames({ rentals, dismissed }: Roll): string[] {
  return [...rentals.filter(isDraining).map(({ name }) => name), ...dismissed];
}

/** The drained pods that are no longer among `kept`, for as long as the cluster or the registrar knows them. */
export function dismissedFrom(before: Roll, kept: readonly Rental[], observed: Observed): string[] {
  const known = new Set(knownNames(observed));
  return drainingNames(before).filter((name) => known.has(name) && !kept.some((rental) => rental.name === name));
}

/** Forgets the draining pods that serve nobody any more, which deletes them. */
export function releaseDrained(rentals: readonly Rental[], observed: Observed): Rental[] {
  return rentals.filter(({ name, drainingSinceMs }) => {
    if (drainingSinceMs === undefined) return true;
    if (observed.nowMs - drainingSinceMs >= DRAIN_TIMEOUT_MS) return false;
    return !observed.report || childrenOf(name, observed) > 0;
  });
}

/** A pod on a dead node keeps its name for minutes, so its replacement must have another. */
export function replaceLost(
  rentals: readonly Rental[],
  channel: Channel,
  observed: Observed,
): { rentals: Rental[]; notices: Notice[] } {
  const kept: Rental[] = [];
  const notices: Notice[] = [];
  for (const rental of rentals) {
    const loss = lossOf(rental, observed);
    if (!loss) kept.push(rental);
    if (!loss || isDraining(rental)) continue;
    const successor = { ...rent([...rentals, ...kept], rental.kind, channel, observed), ...loss.heritage };
    kept.push(successor);
    notices.push({ type: "Normal", reason: "PodReplaced", message: `Replaced ${rental.name}: ${loss.cause}` });
  }
  return { rentals: kept, notices };
}

/** Names new pods, or begins to drain those that serve the fewest children. */
export function resize(rentals: readonly Rental[], target: Fleet, channel: Channel, observed: Observed): Rental[] {
  const worth = ({ name, problem }: Rental): number => (problem === undefined ? childrenOf(name, observed) : -2);
  let resized = [...rentals];
  for (const kind of POD_KINDS) {
    while (active(resized, kind).length < target[kind]) resized.push(rent(resized, kind, channel, observed));
    const surplus = active(resized, kind)
      .sort((a, b) => worth(b) - worth(a))
      .slice(target[kind]);
    resized = resized.map((rental) =>
      surplus.includes(rental) ? { ...rental, drainingSinceMs: observed.nowMs } : rental,
    );
  }
  return resized;
}

function rent(rentals: readonly Rental[], kind: PodKind, channel: Channel, observed: Observed): Rental {
  const taken = new Set([...rentals.map(({ name }) => name), ...knownNames(observed)]);
  for (let index = 0; ; index++) {
    const name = nameOf(channel, `${kind}-${index}`);
    if (!taken.has(name)) return { name, kind, rentedAtMs: observed.nowMs, failures: 0 };
  }
}

/** The registrar's report may still list a pod that has gone. */
function knownNames({ pods, report }: Observed): string[] {
  return [...pods.map(({ name }) => name), ...(report?.pods ?? []).map(({ id }) => id)];
}

function active(rentals: readonly Rental[], kind: PodKind): Rental[] {
  return rentals.filter((rental) => rental.kind === kind && !isDraining(rental));
}

function isDraining({ drainingSinceMs }: Rental): boolean {
  return drainingSinceMs !== undefined;
}

/** A pod that has not joined counts as less busy than an idle one. */
function childrenOf(name: string, { report }: Observed): number {
  return report?.pods.find(({ id }) => id === name)?.children ?? -1;
}
