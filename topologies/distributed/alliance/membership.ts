import { canLinkTo, isNear, type PeerRecord } from "../../../common/model/peer-record.ts";
import { shuffled, type Random } from "../../../common/base/random.ts";
import { LOCAL, type Scope } from "./scope.ts";

/** Purandare's h: the most members of an alliance. With three seats an edge it is among the best in his table 4.3. */
export const MAX_MEMBERS = 5;
/** His k: the most alliances of an edge. Only one with much upload comes near it. */
export const MAX_MEMBERSHIPS = 12;

/** An edge's place in one alliance. */
export interface Membership {
  readonly alliance: number;
  readonly scope: Scope;
  readonly takenAtMs: number;
  /** The edge itself among them, and the convener first. */
  members: readonly PeerRecord[];
  /** Kept by the convener: by member, those that have objected to it. */
  readonly removalVotes: Map<string, Set<string>>;
}

export function has({ members }: Membership, id: string): boolean {
  return members.some((member) => member.id === id);
}

export function without(members: readonly PeerRecord[], id: string): PeerRecord[] {
  return members.filter((member) => member.id !== id);
}

export function hasSameAttributes({ zone, attributes }: PeerRecord, other: PeerRecord): boolean {
  const { nat, lan, uploadBps } = other.attributes;
  return zone === other.zone && attributes.nat === nat && attributes.lan === lan && attributes.uploadBps === uploadBps;
}

/** Whether an edge with this card can take these for the members of an alliance. */
export function isValidMemberList(members: readonly PeerRecord[], scope: Scope, own: PeerRecord): boolean {
  const isDistinct = new Set(members.map(({ id }) => id)).size === members.length;
  return (
    members.length <= MAX_MEMBERS && isDistinct && (scope !== LOCAL || members.every((record) => isNear(own, record)))
  );
}

/** Half of a full alliance, at random: a new convener, and others that can reach it. NAT may leave it fewer. */
export function halfOf({ members }: Membership, random: Random): PeerRecord[] {
  const drawn = [...shuffled(members.slice(1), random)];
  const halves = drawn.map((coordinator) =>
    [coordinator, ...drawn.filter((other) => canLinkTo(coordinator, other))].slice(0, Math.ceil(MAX_MEMBERS / 2)),
  );
  return halves.sort((a, b) => b.length - a.length)[0] ?? [];
}
