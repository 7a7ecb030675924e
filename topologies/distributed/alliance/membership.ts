import { shuffled, type Random } from "../../../common/base/random.ts";
import { canLinkTo, isNear, type PeerRecord } from "../../../common/model/peer-record.ts";

/** Purandare's h: the most members of an alliance. With three memberships, it is among the best in his table 4.3. */
export const MAX_MEMBERS = 5;
/** Purandare's k: the most alliances of an edge. Only an edge with much upload comes near it. */
export const MAX_MEMBERSHIPS = 12;
/** Block n is in stripe class n modulo this. No one edge has the upload to bring the whole stream into a zone. */
export const STRIPE_CLASSES = 8;

/** Whom an alliance is for: the gateways of the stripe class with that number, one zone (`LOCAL`), or all (`OPEN`). */
export type Scope = number;
export const LOCAL: Scope = STRIPE_CLASSES;
export const OPEN: Scope = STRIPE_CLASSES + 1;
export const SCOPES: readonly Scope[] = Array.from({ length: OPEN + 1 }, (_, scope) => scope);

/** One alliance, as one of its members knows it. `Memberships` alone writes it. */
export interface Membership {
  readonly alliance: number;
  readonly scope: Scope;
  readonly joinedAtMs: number;
  /** The coordinator first. Invariant: there are 2 to `MAX_MEMBERS`, this edge among them, and all can reach the first. */
  members: readonly PeerRecord[];
  /** Kept by the coordinator: for each member, the members that have voted to remove it. */
  readonly removalVotes: Map<string, Set<string>>;
}

export function has({ members }: Membership, id: string): boolean {
  return members.some((member) => member.id === id);
}

/** Whether two records of one edge agree in all that an alliance depends on. */
export function isUpToDate({ zone, attributes }: PeerRecord, other: PeerRecord): boolean {
  const fields = ["nat", "lan", "network", "networkAddress", "isOpen", "isConfined", "uploadBps"] as const;
  return zone === other.zone && fields.every((field) => attributes[field] === other.attributes[field]);
}

/** Whether the edge `own` can accept these as the members of an alliance. */
export function isValidList(members: readonly PeerRecord[], scope: Scope, own: PeerRecord): boolean {
  if (members.length > MAX_MEMBERS || new Set(members.map(({ id }) => id)).size < members.length) return false;
  return scope !== LOCAL || members.every((record) => isNear(own, record));
}

/** Draws half of a full alliance to split off: a new coordinator, and others that can reach it. NAT may leave fewer. */
export function halfOf(members: readonly PeerRecord[], random: Random): PeerRecord[] {
  const drawn = [...shuffled(members.slice(1), random)];
  const halves = drawn.map((coordinator) =>
    [coordinator, ...drawn.filter((other) => canLinkTo(coordinator, other))].slice(0, Math.ceil(MAX_MEMBERS / 2)),
  );
  return halves.sort((a, b) => b.length - a.length)[0] ?? [];
}
