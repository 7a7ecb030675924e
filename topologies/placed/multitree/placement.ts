import { isIdleAngel, type Cloud } from "./cloud.ts";
import type { Forest } from "./forest.ts";
import type { TreeNode } from "./tree-node.ts";

/** Places every orphan, and those that placing them makes. */
export function settle(forest: Forest, cloud: Cloud): void {
  for (const seat of forest.orphans) {
    forest.orphans.delete(seat);
    if (isIdleAngel(seat)) forest.vacate(seat);
    else if (seat.isCloud) cloud.feed(seat);
    else if (!placeAmongEdges(forest, seat)) placeInCloud(forest, cloud, seat);
  }
  for (const tree of forest.trees) cloud.prune(tree);
}

/** AngelCast's rule (Sweha 4.4.1) among the edges alone: the closest adopter, unless an interception is closer. */
function placeAmongEdges(forest: Forest, seat: TreeNode): boolean {
  const { tree } = seat;
  const deepest = forest.maxHops - 1;
  const { keepsToZones } = forest;
  if (keepsToZones && placeAtHome(forest, seat)) return true;
  const parent = tree.closestParent(seat, deepest);
  // An interception in another zone adds two links between zones, so it is only for a seat with no other place.
  const intercepted = keepsToZones && parent ? undefined : tree.closestIntercept(seat, parent?.depth ?? deepest);
  return take(forest, seat, intercepted, parent) || splice(forest, seat, undefined);
}

/** The same rule within the seat's own zone. */
function placeAtHome(forest: Forest, seat: TreeNode): boolean {
  const { tree, member } = seat;
  const deepest = forest.maxHops - 1;
  const parent = tree.closestAtHome(seat, deepest);
  const intercepted = tree.closestInterceptAtHome(seat, parent?.depth ?? deepest);
  return take(forest, seat, intercepted, parent) || splice(forest, seat, member.zone);
}

function take(
  forest: Forest,
  seat: TreeNode,
  intercepted: TreeNode | undefined,
  parent: TreeNode | undefined,
): boolean {
  if (intercepted) forest.displace(intercepted, seat);
  else if (parent) forest.link(parent, seat);
  return (intercepted ?? parent) !== undefined;
}

/** In the place of a leaf, which it adopts with a slot of its own. */
function splice(forest: Forest, seat: TreeNode, zone: string | undefined): boolean {
  const leaf = seat.member.free > 0 ? seat.tree.closestIdleLeaf(seat, forest.maxHops - 1, zone) : undefined;
  if (!leaf) return false;
  forest.displace(leaf, seat);
  forest.link(seat, leaf);
  return true;
}

function placeInCloud(forest: Forest, cloud: Cloud, seat: TreeNode): void {
  const parent = cloud.parentFor(seat);
  if (parent) forest.link(parent, seat);
  else forest.giveUpOn(seat);
}
