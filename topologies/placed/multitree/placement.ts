import { cloudParentFor, feedCloudNode, isIdleAngel, pruneIdleAngels } from "./cloud.ts";
import type { Forest } from "./forest.ts";
import {
  closestIdleLeaf,
  closestIntercept,
  closestInterceptInZone,
  closestParent,
  closestParentInZone,
} from "./search.ts";
import type { TreeNode } from "./tree.ts";

/** Places every orphan, including those that a placement displaces: under an edge, a cloud pod or else the store. */
export function placeOrphans(forest: Forest): void {
  for (const node of forest.orphans) {
    forest.orphans.delete(node);
    if (isIdleAngel(node)) forest.removeNode(node);
    else if (node.isCloud) feedCloudNode(forest, node);
    else if (!placeAmongEdges(forest, node) && !adopt(forest, cloudParentFor(forest, node), node))
      forest.leaveToStore(node);
  }
  for (const tree of forest.trees) pruneIdleAngels(forest, tree);
}

/** AngelCast's rule (Sweha 4.4.1) among the edges alone: the closest adopter, unless an interception is closer. */
function placeAmongEdges(forest: Forest, node: TreeNode): boolean {
  const { keepsToZones, maxHops } = forest;
  if (keepsToZones && placeInZone(forest, node)) return true;
  const parent = closestParent(forest, node);
  // An interception in another zone adds two links between zones, so it is only for a node with no other place.
  const weaker = keepsToZones && parent ? undefined : closestIntercept(node, parent?.depth ?? maxHops - 1);
  return intercept(forest, weaker, node) || adopt(forest, parent, node) || splice(forest, node);
}

/** AngelCast's rule within the node's own zone. */
function placeInZone(forest: Forest, node: TreeNode): boolean {
  const parent = closestParentInZone(node, forest.maxHops - 1);
  const weaker = closestInterceptInZone(node, parent?.depth ?? forest.maxHops - 1);
  return intercept(forest, weaker, node) || adopt(forest, parent, node) || splice(forest, node, node.peer.zone);
}

function intercept(forest: Forest, weaker: TreeNode | undefined, node: TreeNode): boolean {
  if (weaker) forest.displace(weaker, node);
  return weaker !== undefined;
}

function adopt(forest: Forest, parent: TreeNode | undefined, node: TreeNode): boolean {
  if (parent) forest.link(parent, node);
  return parent !== undefined;
}

/** Puts a node in the place of a leaf, which it then feeds from a free slot of its own. */
function splice(forest: Forest, node: TreeNode, zone?: string): boolean {
  const leaf = node.peer.free > 0 ? closestIdleLeaf(node, forest.maxHops - 1, zone) : undefined;
  return leaf !== undefined && intercept(forest, leaf, node) && adopt(forest, node, leaf);
}
