// The model of which peers can link to each other through NATs. sidecar/nat opens those links.
import { Contact_Approach, type Contact } from "../../proto/generated/halocast/v1/contact.ts";

/** The kinds of NAT that an edge's test can find, from the easiest to reach to the hardest. */
export const TESTED_NATS = ["public", "cone", "symmetric"] as const;
/** A routed edge goes round its NAT, over a WAN, a VPN or IPv6, to the other edges of that network. */
export const OUTSIDE_NATS = [...TESTED_NATS, "routed"] as const;
export const NATS = [...OUTSIDE_NATS, "cluster"] as const;

export type TestedNat = (typeof TESTED_NATS)[number];
export type OutsideNat = (typeof OUTSIDE_NATS)[number];
export type Nat = (typeof NATS)[number];

/** A peer's place in the network. A cloud pod that has an outside address is both public and on the cluster's LAN. */
export interface Position {
  readonly nat: Nat;
  /** The name of the peer's LAN, which is empty in the cluster. */
  readonly lan: string;
  /** A routed edge's network, its host:port there, and whether other sites can dial that. No other peer has these. */
  readonly network?: string | undefined;
  readonly networkAddress?: string | undefined;
  readonly isOpen?: boolean | undefined;
  /** Whether a firewall keeps the edge from dialling public edges. It links only to the cloud, its LAN and its routed network. */
  readonly isConfined?: boolean | undefined;
}

export const IN_CLUSTER: Position = { nat: "cluster", lan: "" };

/**
 * The kinds of NAT that each kind can link to beyond its LAN. Kinds that the fewest others can use come first. Two
 * routed edges must also be in the same network, and of the public peers a confined edge has only the cloud pods.
 */
export const PARTNERS: Readonly<Record<Nat, readonly Nat[]>> = {
  public: ["symmetric", "routed", "cone", "cluster", "public"],
  cone: ["cone", "public"],
  symmetric: ["public"],
  routed: ["routed", "public"],
  cluster: ["cluster", "public"],
};

/** The number of public edges that an outside edge asks to test its NAT. */
export const TESTERS = 2;

/** The time that signals, and a punch's two binding requests, may add to a link's first call. */
const SET_UP_MS = 1500;

export function isOutsideNat(text: string): text is OutsideNat {
  return (OUTSIDE_NATS as readonly string[]).includes(text);
}

export function isTestedNat(text: string): text is TestedNat {
  return (TESTED_NATS as readonly string[]).includes(text);
}

/** A name for the peers that can link to the same others as this one, beyond their LANs. */
export function reachOf({ nat, network, isConfined }: Position): string {
  const reach = network === undefined ? nat : `${nat} ${network}`;
  return isConfined ? `${reach} confined` : reach;
}

/** Whether a link between two peers runs over a routed network. */
export function isRoutedLink(a: Position, b: Position): boolean {
  return a.lan !== b.lan && a.network !== undefined && a.network === b.network;
}

/** Whether blocks can flow between two peers, in either direction. */
export function canLink(a: Position, b: Position): boolean {
  if (a.lan === b.lan) return true;
  if (a.nat === "routed" && b.nat === "routed") return a.network === b.network;
  // Only the cluster's LAN has no name.
  if ((a.isConfined && b.lan !== "") || (b.isConfined && a.lan !== "")) return false;
  return PARTNERS[a.nat].includes(b.nat);
}

/** How one peer opens a link to another, given that it can. */
export function approachOf(from: Position, to: Position): Contact_Approach {
  const canBeDialled = ({ nat, isOpen }: Position): boolean => (isRoutedLink(from, to) ? !!isOpen : nat === "public");
  if (from.lan === to.lan || canBeDialled(to)) return Contact_Approach.DIRECT;
  return canBeDialled(from) ? Contact_Approach.REVERSAL : Contact_Approach.PUNCH;
}

/** The extra time to allow for opening a link to a contact. */
export function setUpMsOf({ approach }: Contact): number {
  return approach === Contact_Approach.DIRECT ? 0 : SET_UP_MS;
}

/**
 * The part of the upload supply that NATs keep from the demand. By Hall's theorem, what can be served is the whole
 * demand, less the greatest excess of some kinds' demand over the supply of the kinds that they can link to.
 */
export function unreachableOf(supply: Record<Nat, number>, demand: Record<Nat, number>): number {
  const total = (counts: Record<Nat, number>, nats: Iterable<Nat>): number =>
    [...nats].reduce((sum, nat) => sum + counts[nat], 0);
  let excess = 0;
  for (let chosen = 1; chosen < 2 ** NATS.length; chosen++) {
    const kinds = NATS.filter((_, index) => chosen & (1 << index));
    excess = Math.max(excess, total(demand, kinds) - total(supply, new Set(kinds.flatMap((nat) => PARTNERS[nat]))));
  }
  return excess > 0 ? total(supply, NATS) - (total(demand, NATS) - excess) : 0;
}

export function eachNat<Value>(make: () => Value): Record<Nat, Value> {
  return { public: make(), cone: make(), symmetric: make(), routed: make(), cluster: make() };
}
