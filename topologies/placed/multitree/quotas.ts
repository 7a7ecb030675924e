import { FAN_OUT, quotasFor } from "../../../common/model/slots.ts";
import type { Forest } from "./forest.ts";
import type { Tree, TreeNode, TreePeer } from "./tree.ts";

const FORWARDERS_EXAMINED = 16;

/**
 * Gives a peer its slots, and shares them among the trees as quotas. An edge's slots are packed into as few trees as
 * the fan-out allows (Sweha 4.3.1): those with the least supply in its own zone, and then overall. The source and
 * helpers spread their slots evenly. Angels and seeders have no quota, and only lend.
 */
export function packSlots(forest: Forest, peer: TreePeer, slots: number): void {
  const nodes = [...peer.nodes.values()];
  const hadQuota = new Set(nodes.filter((node) => node.quota > 0));
  for (const node of nodes) forest.setQuota(node, 0);

  if (peer.role === "edge" && !peer.isSeeder) {
    // A change of bitrate repacks every edge, and should not move them all to other trees.
    const { supply } = forest.zones.of(peer);
    const nearby = ({ tree }: TreeNode): number => (forest.zones.areRelevant ? (supply[tree.stripe] ?? 0) : 0);
    nodes.sort(
      (a, b) =>
        Number(hadQuota.has(b)) - Number(hadQuota.has(a)) || nearby(a) - nearby(b) || a.tree.supply - b.tree.supply,
    );
    const quotas = quotasFor(slots, nodes.length);
    nodes.forEach((node, index) => forest.setQuota(node, quotas[index] ?? 0));
  } else if (peer.role === "source" || peer.role === "helper") {
    for (const node of nodes) forest.setQuota(node, Math.floor(slots / nodes.length));
  }

  forest.setSlots(peer, slots);
}

/** Moves a quota from the best supplied tree to the worst, if that helps and suits its zone. No link changes. */
export function balanceSupply(forest: Forest): boolean {
  const most = forest.trees.reduce((a, b) => (b.supply > a.supply ? b : a));
  const least = forest.trees.reduce((a, b) => (b.supply < a.supply ? b : a));
  const target = (node: TreeNode): TreeNode | undefined => node.peer.nodes.get(least.stripe);
  const gap = most.supply - least.supply;
  if (gap <= FAN_OUT) return false;
  for (const node of most.forwarders) {
    const other = target(node);
    if (node.quota >= gap || other?.quota !== 0) continue;
    if (forest.zones.areRelevant && zoneSupplyGap(forest, node, other) < node.quota) continue;
    forest.setQuota(other, node.quota);
    forest.setQuota(node, 0);
    return true;
  }
  return false;
}

/** Moves a quota to the tree in which its edge's zone has the least supply, if that helps. No link changes. */
export function balanceZoneSupply(forest: Forest, tree: Tree): void {
  for (const node of tree.forwarders.inTurn(FORWARDERS_EXAMINED)) {
    const gap = (other: TreeNode): number => (other.quota === 0 ? zoneSupplyGap(forest, node, other) : 0);
    const least = [...node.peer.nodes.values()].reduce((a, b) => (gap(b) > gap(a) ? b : a));
    if (gap(least) <= node.quota) continue;
    forest.setQuota(least, node.quota);
    return forest.setQuota(node, 0);
  }
}

function zoneSupplyGap({ zones }: Forest, from: TreeNode, to: TreeNode): number {
  const { supply } = zones.of(from.peer);
  return (supply[from.tree.stripe] ?? 0) - (supply[to.tree.stripe] ?? 0);
}
