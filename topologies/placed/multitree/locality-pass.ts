import type { Forest } from "./forest.ts";
import type { Improvement } from "./improvements.ts";
import { applyMoves, crossingsSaved, hopsAdded, isPossible, twoMoves, type Rearrangement } from "./rearrangement.ts";
import { bestOfClosest, natsInZone } from "./search.ts";
import type { TreeNode } from "./tree.ts";

/** Bounds on the work of one attempt. The next attempt begins with other nodes. */
const EXAMINED = { crossZoneChildren: 24, exchanges: 16 };

/** Removes a link between zones by the move that adds the fewest hops, until a stripe enters each zone once. */
export const localise: Improvement = (forest, tree) => {
  for (const child of tree.crossZoneChildren.inTurn(EXAMINED.crossZoneChildren)) {
    const ingress = forest.zones.of(child.peer).ingress[tree.stripe]?.size ?? 0;
    const hasOtherIngress = ingress > 1 || forest.seeders.size > 0;
    const moves = [...(hasOtherIngress ? movesIntoZone(forest, child) : []), ...movesToCloud(child)]
      .filter((option) => crossingsSaved(option) > 0)
      .sort((a, b) => crossingsSaved(b) - crossingsSaved(a) || hopsAdded(a) - hopsAdded(b))
      .find((option) => isPossible(forest, option));
    if (moves) return applyMoves(forest, moves);
  }
  return false;
};

/**
 * Yields the ways in which a node can get a parent in its own zone. It takes a free slot there, or exchanges slots with
 * a child that its zone has in another zone, in any tree.
 */
function* movesIntoZone(forest: Forest, node: TreeNode): Generator<Rearrangement> {
  const { tree, peer } = node;
  for (const nat of natsInZone(peer.nat)) {
    const parent = bestOfClosest(tree.lenders[nat], node, forest.maxHops - 1, peer.zone);
    if (parent) yield [[node, parent]];
  }
  for (const other of forest.zones.of(peer).crossZoneChildren.inTurn(EXAMINED.exchanges)) {
    const inZone = other.parent?.peer.nodes.get(tree.stripe);
    const left = node.parent?.peer.nodes.get(other.tree.stripe);
    if (inZone && left) yield twoMoves(node, inZone, other, left);
  }
}

/**
 * Yields exchanges of parents between a node and a root in its parent's zone. They save a crossing, because what the
 * cloud sends enters a zone from outside in any case.
 */
function* movesToCloud(node: TreeNode): Generator<Rearrangement> {
  const { tree, parent } = node;
  if (!parent || tree.roots.size < 2) return;
  for (const root of tree.byZone.inTurn(1, parent.peer.zone, EXAMINED.exchanges)) {
    if (root.parent) yield twoMoves(node, root.parent, root, parent);
  }
}
