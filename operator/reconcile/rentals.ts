import { isRented } from "../../sidecar/overlay/role.ts";
import type { Channel } from "../channel/schema.ts";
import { POD_KINDS, type Fleet, type PodKind } from "../scaling/limits.ts";
import { nameOf } from "./names.ts";
import type { Observed } from "./observed.ts";

/** After this a draining pod is deleted anyway; it still hands over its children when it is told to stop. */
const DRAIN_TIMEOUT_MS = 20_000;
/** Long enough for a crashed container to restart in place. */
const ABSENCE_MS = 15_000;

/** An angel or helper that the channel wants. This list, not a lagging cache, says how many there are. */
export interface Rental {
  readonly name: string;
  readonly kind: PodKind;
  readonly drainingSinceMs?: number;
  /** When it was last known to be in the swarm; absent until it first joins. */
  readonly seenAtMs?: number;
}

/** A new operator takes over the pods that it finds. */
export function adopt({ pods }: Observed): Rental[] {
  return pods.flatMap(({ name, role, terminating }) => (isRented(role) && !terminating ? [{ name, kind: role }] : []));
}

export function fleetOf(rentals: readonly Rental[]): Fleet {
  return { angel: active(rentals, "angel").length, helper: active(rentals, "helper").length };
}

export function drainingNames(rentals: readonly Rental[]): string[] {
  return rentals.filter(isDraining).map(({ name }) => name);
}

/** Forgets the draining pods that serve nobody any more, which deletes them. */
export function releaseDrained(rentals: readonly Rental[], observed: Observed): Rental[] {
  return rentals.filter(({ name, drainingSinceMs }) => {
    if (drainingSinceMs === undefined) return true;
    if (observed.nowMs - drainingSinceMs >= DRAIN_TIMEOUT_MS) return false;
    return !observed.report || childrenOf(name, observed) > 0;
  });
}

/**
 * Forgets the pods that someone is deleting, and those that have left the swarm for good. A pod on a dead node keeps
 * its name for minutes, so its replacement must have another.
 */
export function releaseLost(rentals: readonly Rental[], { pods, report, nowMs }: Observed): Rental[] {
  return rentals.flatMap((rental) => {
    const { name, seenAtMs } = rental;
    if (pods.some((pod) => pod.name === name && pod.terminating)) return [];
    const isSeen = report ? report.pods.some(({ id }) => id === name) : seenAtMs !== undefined;
    if (isSeen) return [{ ...rental, seenAtMs: nowMs }];
    return nowMs - (seenAtMs ?? nowMs) > ABSENCE_MS ? [] : [rental];
  });
}

/** Names new pods, or begins to drain those that serve the fewest children. */
export function resize(rentals: readonly Rental[], target: Fleet, channel: Channel, observed: Observed): Rental[] {
  let resized = [...rentals];
  for (const kind of POD_KINDS) {
    while (active(resized, kind).length < target[kind])
      resized.push({ name: freeName(resized, kind, channel, observed), kind });
    const busiestFirst = active(resized, kind).sort(
      (a, b) => childrenOf(b.name, observed) - childrenOf(a.name, observed),
    );
    const surplus = busiestFirst.slice(target[kind]);
    resized = resized.map((rental) =>
      surplus.includes(rental) ? { ...rental, drainingSinceMs: observed.nowMs } : rental,
    );
  }
  return resized;
}

function freeName(rentals: readonly Rental[], kind: PodKind, channel: Channel, { pods }: Observed): string {
  const taken = new Set([...rentals, ...pods].map(({ name }) => name));
  for (let index = 0; ; index++) {
    const name = nameOf(channel, `${kind}-${index}`);
    if (!taken.has(name)) return name;
  }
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
