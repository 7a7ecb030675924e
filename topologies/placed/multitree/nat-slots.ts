import { eachNat, NATS, unreachableOf, type Nat } from "../../../common/model/reachability.ts";
import type { Forest } from "./forest.ts";
import type { Improvement } from "./improvements.ts";
import { closestParent } from "./search.ts";

/** Bounds on the work of one attempt. */
const EXAMINED = { waiting: 16, parents: 16 };

/**
 * Moves a cloud-fed edge behind a symmetric NAT, which can have only a public parent, to the slot of an edge that can
 * go elsewhere. Both move at once, or the slot would go to whichever edge asked first.
 */
export const freePublicSlot: Improvement = (forest, tree) => {
  if (tree.publicNodes.size === 0) return false;
  const fed = [...tree.unparented.inTurn(EXAMINED.waiting), ...tree.roots.inTurn(EXAMINED.waiting)];
  const waiting = fed.find(({ peer }) => peer.nat === "symmetric" && !peer.isConfined);
  if (!waiting) return false;
  const deepest = forest.maxHops - waiting.height;
  for (const node of tree.publicNodes.inTurn(EXAMINED.parents)) {
    if (node.depth > deepest || !waiting.accepts(node) || waiting.isAtOrAbove(node)) continue;
    for (const child of [...node.peer.nodes.values()].flatMap(({ children }) => [...children])) {
      if (child.peer.nat === "symmetric") continue;
      const parent = closestParent(forest, child, forest.maxHops - child.height);
      if (!parent || parent.peer.nat === "public" || parent.peer.free <= 0 || waiting.isAtOrAbove(parent)) continue;
      forest.move(child, parent);
      forest.move(waiting, node);
      return true;
    }
  }
  return false;
};

/** Counts the slots that NATs keep from the edges that lack one. */
export function unreachableSlots(forest: Forest): number {
  const [supply, demand] = [eachNat(() => 0), eachNat(() => 0)];
  let isMixed = false;
  /** The slots of confined edges that are in no routed network. No other site can use them, or feed those edges. */
  let confinedSlots = 0;
  let hasConfined = false;
  /** The slots that each routed network lacks for its own edges. */
  const deficits = new Map<string, number>();
  const lack = (network: string | undefined, slots: number): void =>
    void (network && deficits.set(network, (deficits.get(network) ?? 0) + slots));
  for (const { role, nat, network, isConfined, slots, isSeeder } of forest.peers.values()) {
    if (role !== "edge") continue;
    isMixed ||= nat !== "cluster";
    if (isConfined && !network) {
      confinedSlots += slots;
      hasConfined = true;
      continue;
    }
    supply[nat] += slots;
    if (!isSeeder) demand[nat] += forest.trees.length;
    lack(network, (isSeeder ? 0 : forest.trees.length) - slots);
  }
  if (!isMixed) return 0;
  for (const { peer } of forest.trees.flatMap((tree) => [...tree.subStriped])) {
    demand[peer.nat]--;
    lack(peer.network, -1);
  }
  // Another network's slots are of no use to a network that lacks some. Only public edges can make up for them.
  for (const slots of deficits.values()) {
    demand.routed -= Math.max(0, slots);
    demand.symmetric += Math.max(0, slots);
  }
  if (!hasConfined) return unreachableOf(supply, demand);
  // What the other edges have to spare is out of the confined edges' reach too.
  const sum = (counts: Record<Nat, number>): number => NATS.reduce((total, nat) => total + counts[nat], 0);
  return confinedSlots + Math.max(unreachableOf(supply, demand), sum(supply) - sum(demand));
}
