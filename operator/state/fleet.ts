import { isRented } from "../../common/model/role.ts";
import type { ChannelEvent } from "../api/events.ts";
import type { Resource } from "../api/resources.ts";
import { eachKind, type FleetSize, POD_KINDS, type PodKind } from "../scaling/limits.ts";
import { nameOf } from "../specs/names.ts";
import { lossOf, type FleetMember, type ObservedFleet } from "./fleet-member.ts";

/** The longest drain. The pod is then deleted anyway, and still hands over its children when it is told to stop. */
const DRAIN_TIMEOUT_MS = 20_000;

/**
 * A resource's angels and helpers. This list, and not a lagging cache, says how many there are. Invariant: names are
 * unique, and no name is in both `members` and `released`.
 */
export interface Fleet {
  readonly members: readonly FleetMember[];
  /**
   * The names of drained pods that are being deleted. They still count as draining: otherwise the registrar would have
   * them wait for a replacement, and scaling would take their idleness for proof that pods do not help.
   */
  readonly released: readonly string[];
}

/** Makes members of the pods that a new leader finds. */
export function adopt({ pods, nowMs }: Pick<ObservedFleet, "pods" | "nowMs">): FleetMember[] {
  return pods.flatMap(({ name, role, terminating }) =>
    isRented(role) && !terminating ? [{ name, kind: role, rentedAtMs: nowMs, failures: 0 }] : [],
  );
}

/** Counts the members that are not draining. */
export function sizeOf(members: readonly FleetMember[]): FleetSize {
  return eachKind((kind) => active(members, kind).length);
}

export function stuck(members: readonly FleetMember[]): FleetMember[] {
  return members.filter((member) => member.problem !== undefined && !isDraining(member));
}

export function withoutDraining(members: readonly FleetMember[]): FleetMember[] {
  return members.filter((member) => !isDraining(member));
}

export function drainingNames({ members, released }: Fleet): string[] {
  return [...members.filter(isDraining).map(({ name }) => name), ...released];
}

/** The drained pods that are no longer among `kept`, for as long as the cluster or the registrar knows them. */
export function releasedFrom(before: Fleet, kept: readonly FleetMember[], observed: ObservedFleet): string[] {
  const known = new Set(knownNames(observed));
  return drainingNames(before).filter((name) => known.has(name) && !kept.some((member) => member.name === name));
}

/** Forgets the draining pods that serve nobody any more, which deletes them. */
export function releaseDrained(members: readonly FleetMember[], observed: ObservedFleet): FleetMember[] {
  return members.filter(({ name, drainingSinceMs }) => {
    if (drainingSinceMs === undefined) return true;
    if (observed.nowMs - drainingSinceMs >= DRAIN_TIMEOUT_MS) return false;
    return !observed.report || childrenOf(name, observed) > 0;
  });
}

/** Replaces the members whose pods are lost. A replacement gets another name, since a lost pod keeps its own a while. */
export function replaceLost(
  members: readonly FleetMember[],
  owner: Resource,
  observed: ObservedFleet,
): { members: FleetMember[]; events: ChannelEvent[] } {
  const kept: FleetMember[] = [];
  const events: ChannelEvent[] = [];
  for (const member of members) {
    const loss = lossOf(member, observed);
    if (!loss) kept.push(member);
    if (!loss || isDraining(member)) continue;
    const replacement = { ...rent([...members, ...kept], member.kind, owner, observed), ...loss.inherited };
    kept.push(replacement);
    events.push({ type: "Normal", reason: "PodReplaced", message: `Replaced ${member.name}: ${loss.cause}` });
  }
  return { members: kept, events };
}

/** Names new pods, or begins to drain those that serve the fewest children. */
export function resize(
  members: readonly FleetMember[],
  target: FleetSize,
  owner: Resource,
  observed: ObservedFleet,
): FleetMember[] {
  const load = ({ name, problem }: FleetMember): number => (problem === undefined ? childrenOf(name, observed) : -2);
  let resized = [...members];
  for (const kind of POD_KINDS) {
    while (active(resized, kind).length < target[kind]) resized.push(rent(resized, kind, owner, observed));
    const surplus = active(resized, kind)
      .sort((a, b) => load(b) - load(a))
      .slice(target[kind]);
    resized = resized.map((member) =>
      surplus.includes(member) ? { ...member, drainingSinceMs: observed.nowMs } : member,
    );
  }
  return resized;
}

function rent(members: readonly FleetMember[], kind: PodKind, owner: Resource, observed: ObservedFleet): FleetMember {
  const taken = new Set([...members.map(({ name }) => name), ...knownNames(observed)]);
  for (let index = 0; ; index++) {
    const name = nameOf(owner, `${kind}-${index}`);
    if (!taken.has(name)) return { name, kind, rentedAtMs: observed.nowMs, failures: 0 };
  }
}

/** The names of all pods in the cluster or in the registrar's report, which may still list a pod that has gone. */
function knownNames({ pods, report }: ObservedFleet): string[] {
  return [...pods.map(({ name }) => name), ...(report?.pods ?? []).map(({ id }) => id)];
}

function active(members: readonly FleetMember[], kind: PodKind): FleetMember[] {
  return members.filter((member) => member.kind === kind && !isDraining(member));
}

function isDraining({ drainingSinceMs }: FleetMember): boolean {
  return drainingSinceMs !== undefined;
}

/** A pod's children, or -1 if it has not joined, so that it counts as less busy than an idle pod. */
function childrenOf(name: string, { report }: ObservedFleet): number {
  return report?.pods.find(({ id }) => id === name)?.children ?? -1;
}
