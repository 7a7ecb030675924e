import { canLink, NATS, PARTNERS } from "../../../common/model/reachability.ts";
import type { Forest } from "./forest.ts";
import { bestOfClosest, closestIdleLeaf, closestIntercept, closestParent } from "./search.ts";
import type { Tree, TreeNode } from "./tree.ts";

/** An attempt to improve a tree. It makes at most one move, which may leave orphans, and returns whether it did. */
export type Improvement = (forest: Forest, tree: Tree) => boolean;

/** The number of roots that one call of `offloadRoot` examines. The next call begins with others. */
const ROOTS_EXAMINED = 16;

/** Moves an edge nearer to the cloud when there is a weaker edge above it, or unused quota on a quicker path. */
export const lift: Improvement = (forest, tree) => {
  for (let depth = tree.byStrength.deepest; depth > 1; depth--) {
    const [node] = tree.byStrength.at(depth, Math.max(...tree.byStrength.keysAt(depth)));
    if (!node?.parent) continue;
    const weaker = closestIntercept(node, depth - 1);
    const newParent = weaker && forest.isSplitByNat ? newParentFor(weaker, node, forest.maxHops) : undefined;
    if (weaker && (newParent || !forest.isSplitByNat)) {
      forest.displace(weaker, node);
      if (newParent) forest.link(newParent, weaker);
      return true;
    }
    const { zone } = node.peer;
    const staysInZone = node.parent.peer.zone === zone ? zone : undefined;
    const parent = bestOfClosest(tree.adopters[node.parent.peer.nat], node, depth - 2, staysInZone);
    // The child that loses the lent slot might have nowhere else to go.
    if (forest.isSplitByNat && parent?.peer.free === 0) continue;
    if (parent && parent.pathDelayMs < node.parent.pathDelayMs) {
      forest.move(node, parent);
      return true;
    }
  }
  return false;
};

/** Moves a root from the cloud to an edge within the hop limit: with its whole subtree, or else node by node. */
export const offloadRoot: Improvement = (forest, tree) => {
  if (tree.roots.size < (forest.seeders.size > 0 ? 1 : 2)) return false;
  for (const root of tree.roots.inTurn(ROOTS_EXAMINED)) {
    if (!closestParent(forest, root)) continue;

    const subtree = root.subtree();
    const parent = closestParent(forest, root, forest.maxHops - (subtree.at(-1)?.depth ?? 1));
    if (parent) {
      forest.move(root, parent);
      return true;
    }
    if (roomOutside(forest, subtree) >= subtree.length) {
      for (const node of subtree) forest.orphan(node);
      // They are linked here, because `placeOrphans` might have one intercept an edge that NAT keeps from the room.
      for (const node of forest.isSplitByNat ? subtree : []) {
        const adopter = closestParent(forest, node);
        if (adopter) forest.link(adopter, node);
      }
      return true;
    }
  }
  return false;
};

/** Swaps an edge at the hop limit with an idle leaf, when the tree needs the slots that it cannot use there. */
export const raiseLender: Improvement = (forest, tree) => {
  if (!tree.wastesSlotsAt(forest.maxHops)) return false;
  const lenders = NATS.map((nat) => tree.lenders[nat]).find(({ deepest }) => deepest === forest.maxHops);
  const [lender] = lenders?.keysAt(forest.maxHops).flatMap((zone) => [...lenders.at(forest.maxHops, zone)]) ?? [];
  const leaf = lender && closestIdleLeaf(lender, forest.maxHops - 1);
  if (!leaf) return false;
  forest.displace(leaf, lender);
  return true;
};

/**
 * Finds a parent that is sure to take `weaker` once `node` has its place. If `weaker` fell to the cloud, `offloadRoot`
 * would undo the move.
 */
function newParentFor(weaker: TreeNode, node: TreeNode, maxHops: number): TreeNode | undefined {
  const { parent } = node;
  if (node.peer.free > 0 && weaker.accepts(node) && weaker.depth + weaker.height <= maxHops) return node;
  const isApart = parent && weaker.accepts(parent) && !weaker.isAtOrAbove(parent);
  return isApart && parent.depth + weaker.height <= maxHops ? parent : undefined;
}

/**
 * Counts the unused quota outside a subtree that all its nodes can reach, and stops once there is enough for them. It
 * returns 0 if any of them avoids a parent.
 */
function roomOutside({ maxHops, isSplitByNat, keepsToZones }: Forest, subtree: readonly TreeNode[]): number {
  const [root] = subtree;
  if (!root || subtree.some((node) => node.peer.avoided.size > 0)) return 0;
  let room = 0;
  for (const nat of PARTNERS[root.peer.nat]) {
    if (!subtree.every(({ peer }) => PARTNERS[peer.nat].includes(nat))) continue;
    for (const adopter of root.tree.adopters[nat].closest(maxHops - 1)) {
      const isReachable = !isSplitByNat || subtree.every(({ peer }) => canLink(peer, adopter.peer));
      if (isReachable && !root.isAtOrAbove(adopter))
        room += Math.min(adopter.unusedQuota, isSplitByNat || keepsToZones ? adopter.peer.free : Infinity);
      if (room >= subtree.length) return room;
    }
  }
  return room;
}
