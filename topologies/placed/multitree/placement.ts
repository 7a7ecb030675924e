import { isIdleAngel, type Cloud } from "./cloud.ts";
import type { Forest } from "./forest.ts";
import type { TreeNode } from "./tree-node.ts";

/** Places every orphan, and those that placing them makes. */
export function placeOrphans(forest: Forest, cloud: Cloud): void {
  for (const node of forest.orphans) {
    forest.orphans.delete(node);
    if (isIdleAngel(node)) forest.removeNode(node);
    else if (node.isCloud) cloud.feed(node);
    else if (!placeAmongEdges(forest, node)) placeInCloud(forest, cloud, node);
  }
  for (const tree of forest.trees) cloud.prune(tree);
}

/** AngelCast's rule (Sweha 4.4.1) among the edges alone: the closest adopter, unless an interception is closer. */
function placeAmongEdges(forest: Forest, node: TreeNode): boolean {
  const { tree } = node;
  const deepest = forest.maxHops - 1;
  const { keepsToZones } = forest;
  if (keepsToZones && placeInZone(forest, node)) return true;
  const parent = tree.closestParent(node, deepest);
  // An interception in another zone adds two links between zones, so it is only for a seat with no other place.
  const intercepted = keepsToZones && parent ? undefined : tree.closestIntercept(node, parent?.depth ?? deepest);
  return take(forest, node, intercepted, parent) || splice(forest, node, undefined);
}

/** The same rule within the seat's own zone. */
function placeInZone(forest: Forest, node: TreeNode): boolean {
  const { tree, peer } = node;
  const deepest = forest.maxHops - 1;
  const parent = tree.closestParentInZone(node, deepest);
  const intercepted = tree.closestInterceptInZone(node, parent?.depth ?? deepest);
  return take(forest, node, intercepted, parent) || splice(forest, node, peer.zone);
}

function take(
  forest: Forest,
  node: TreeNode,
  intercepted: TreeNode | undefined,
  parent: TreeNode | undefined,
): boolean {
  if (intercepted) forest.displace(intercepted, node);
  else if (parent) forest.link(parent, node);
  return (intercepted ?? parent) !== undefined;
}

/** In the place of a leaf, which it adopts with a slot of its own. */
function splice(forest: Forest, node: TreeNode, zone: string | undefined): boolean {
  const leaf = node.peer.free > 0 ? node.tree.closestIdleLeaf(node, forest.maxHops - 1, zone) : undefined;
  if (!leaf) return false;
  forest.displace(leaf, node);
  forest.link(node, leaf);
  return true;
}

function placeInCloud(forest: Forest, cloud: Cloud, node: TreeNode): void {
  const parent = cloud.parentFor(node);
  if (parent) forest.link(parent, node);
  else forest.leaveToStore(node);
}
