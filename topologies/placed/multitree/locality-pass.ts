import type { Forest } from "./forest.ts";
import type { Improvement } from "./improvements.ts";
import { carryOut, crossingsSaved, hopsAdded, isPossible, type Rearrangement } from "./rearrangement.ts";
import type { TreeNode } from "./tree-node.ts";
import { bestOfClosest, nearPartners } from "./tree.ts";

/** Bounds on the work of one attempt. Those that it passes over go to the end of their line. */
const EXAMINED = { guests: 24, partners: 16 };

/** Saves a link between two zones, by the way that adds the fewest hops. In the end a stripe enters each zone once. */
export const bringHome: Improvement = (forest, tree) => {
  for (const guest of tree.guests.inTurn(EXAMINED.guests)) {
    const entries = forest.zones.of(guest.member).entries[tree.stripe]?.size ?? 0;
    const canComeHome = entries > 1 || forest.anchors.size > 0;
    const moves = [...(canComeHome ? waysHome(forest, guest) : []), ...waysToCloud(guest)]
      .filter((way) => crossingsSaved(way) > 0)
      .sort((a, b) => crossingsSaved(b) - crossingsSaved(a) || hopsAdded(a) - hopsAdded(b))
      .find((way) => isPossible(forest, way));
    if (moves) return carryOut(forest, moves);
  }
  return false;
};

/** A free slot in its own zone; or the slot of a guest there, in any tree, who gets the one that it leaves. */
function* waysHome(forest: Forest, seat: TreeNode): Generator<Rearrangement> {
  const { tree, member } = seat;
  for (const nat of nearPartners(member.nat)) {
    const parent = bestOfClosest(tree.lenders[nat], seat, forest.maxHops - 1, member.zone);
    if (parent) yield [[seat, parent]];
  }
  for (const other of forest.zones.of(member).guests.inTurn(EXAMINED.partners)) {
    const home = other.parent?.member.seats.get(tree.stripe);
    const left = seat.parent?.member.seats.get(other.tree.stripe);
    if (home && left)
      yield [
        [seat, home],
        [other, left],
      ];
  }
}

/** What the cloud sends enters a zone in any case. So a root of the parent's zone takes this one's slot, and gives its own. */
function* waysToCloud(seat: TreeNode): Generator<Rearrangement> {
  const { tree, parent } = seat;
  if (!parent || tree.roots.size < 2) return;
  for (const root of tree.byZone.inTurn(1, parent.member.zone, EXAMINED.partners)) {
    if (root.parent)
      yield [
        [seat, root.parent],
        [root, parent],
      ];
  }
}
