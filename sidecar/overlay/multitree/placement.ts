import { isIdleAngel, type Cloud } from "./cloud.ts";
import type { Forest } from "./forest.ts";
import type { Seat } from "./seat.ts";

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
function placeAmongEdges(forest: Forest, seat: Seat): boolean {
  const { tree } = seat;
  const deepestParent = forest.maxHops - 1;
  const parent = tree.closestParent(seat, deepestParent);
  const intercepted = tree.closestIntercept(seat, parent?.depth ?? deepestParent);
  if (intercepted) {
    forest.displace(intercepted, seat);
  } else if (parent) {
    forest.link(parent, seat);
  } else {
    const leaf = seat.member.free > 0 ? tree.closestIdleLeaf(seat, deepestParent) : undefined;
    if (!leaf) return false;
    forest.displace(leaf, seat);
    forest.link(seat, leaf);
  }
  return true;
}

function placeInCloud(forest: Forest, cloud: Cloud, seat: Seat): void {
  const parent = cloud.parentFor(seat);
  if (parent) forest.link(parent, seat);
  else forest.giveUpOn(seat);
}
