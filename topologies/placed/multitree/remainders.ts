import { PARTS_A_SLOT } from "../../../common/model/slots.ts";
import type { Forest } from "./forest.ts";
import type { Improvement } from "./improvements.ts";
import type { TreeNode } from "./tree-node.ts";

/** Bounds on the work of one attempt. Those that it passes over go to the end of their line. */
const EXAMINED = { leaves: 16, donors: 32, patches: 4 };
/** A patched stripe takes up to eight connections instead of one. */
const PATCHES_AN_EDGE = 4;

/**
 * Puts to work what whole slots leave over. A leaf that the cloud feeds takes its stripe in parts instead, each from
 * an edge with a part of a slot to spare. It stays a leaf, so no cycle can form.
 */
export const patchLeaf: Improvement = (forest, tree) => {
  if (forest.donors.size < 2) return false;
  for (const line of [tree.unparented, tree.roots]) {
    for (const leaf of line.inTurn(EXAMINED.leaves)) {
      if (!isPatchable(leaf)) continue;
      const donors = donorsFor(forest, leaf);
      if (!donors) return false;
      forest.patch(leaf, donors);
      return true;
    }
  }
  return false;
};

/** Gives up a patch when a whole slot can do its work, or the seat has slots of its own to offer in this tree. */
export const releasePatch: Improvement = (forest, tree) => {
  for (const seat of tree.patched.inTurn(EXAMINED.patches)) {
    if (seat.quota === 0 && !tree.closestParent(seat, forest.maxHops - 1)) continue;
    forest.orphan(seat);
    return true;
  }
  return false;
};

/** The hops from the cloud of a patched seat's furthest part. */
export function hopsOf({ donors = [] }: TreeNode): number {
  return 1 + Math.max(...donors.map(({ depth }) => depth));
}

function isPatchable(seat: TreeNode): boolean {
  if (seat.quota > 0 || seat.children.size > 0 || seat.donees.length > 0) return false;
  return [...seat.member.seats.values()].filter(({ donors }) => donors).length < PATCHES_AN_EDGE;
}

/** A donor for each part, from the leaf's own zone first; or nothing, if there are too few. */
function donorsFor(forest: Forest, leaf: TreeNode): TreeNode[] | undefined {
  const near: TreeNode[] = [];
  const far: TreeNode[] = [];
  for (const member of forest.donors.inTurn(EXAMINED.donors)) {
    const seat = member.seats.get(leaf.tree.stripe);
    if (!seat || seat === leaf || seat.depth >= forest.maxHops || !leaf.accepts(seat)) continue;
    (member.zone === leaf.member.zone ? near : far).push(...Array<TreeNode>(member.freeParts).fill(seat));
  }
  const donors = [...near, ...far].slice(0, PARTS_A_SLOT);
  return donors.length === PARTS_A_SLOT ? donors : undefined;
}
