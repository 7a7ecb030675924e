import { PARTS_A_SLOT } from "../../../common/model/slots.ts";
import type { Forest } from "./forest.ts";
import type { Improvement } from "./improvements.ts";
import type { TreeNode } from "./tree-node.ts";

/** Bounds on the work of one attempt. Those that it passes over go to the end of their line. */
const EXAMINED = { leaves: 16, contributors: 32, subStriped: 4 };
/** A patched stripe takes up to eight connections instead of one. */
const MAX_SUB_STRIPED_PER_EDGE = 4;

/**
 * Puts to work what whole slots leave over. A leaf that the cloud feeds takes its stripe in parts instead, each from
 * an edge with a part of a slot to spare. It stays a leaf, so no cycle can form.
 */
export const subStripeLeaf: Improvement = (forest, tree) => {
  if (forest.contributors.size < 2) return false;
  for (const line of [tree.unparented, tree.roots]) {
    for (const leaf of line.inTurn(EXAMINED.leaves)) {
      if (!canTakeSubStripes(leaf)) continue;
      const contributors = contributorsFor(forest, leaf);
      if (!contributors) return false;
      forest.feedBySubStripes(leaf, contributors);
      return true;
    }
  }
  return false;
};

/** Gives up a patch when a whole slot can do its work, or the seat has slots of its own to offer in this tree. */
export const releaseSubStripes: Improvement = (forest, tree) => {
  for (const node of tree.subStriped.inTurn(EXAMINED.subStriped)) {
    if (node.quota === 0 && !tree.closestParent(node, forest.maxHops - 1)) continue;
    forest.orphan(node);
    return true;
  }
  return false;
};

/** The hops from the cloud of a patched seat's furthest part. */
export function hopsOf({ contributors = [] }: TreeNode): number {
  return 1 + Math.max(...contributors.map(({ depth }) => depth));
}

function canTakeSubStripes(node: TreeNode): boolean {
  if (node.quota > 0 || node.children.size > 0 || node.subStripeChildren.length > 0) return false;
  return [...node.peer.nodes.values()].filter(({ contributors }) => contributors).length < MAX_SUB_STRIPED_PER_EDGE;
}

/** A donor for each part, from the leaf's own zone first; or nothing, if there are too few. */
function contributorsFor(forest: Forest, leaf: TreeNode): TreeNode[] | undefined {
  const near: TreeNode[] = [];
  const far: TreeNode[] = [];
  for (const peer of forest.contributors.inTurn(EXAMINED.contributors)) {
    const node = peer.nodes.get(leaf.tree.stripe);
    if (!node || node === leaf || node.depth >= forest.maxHops || !leaf.accepts(node)) continue;
    (peer.zone === leaf.peer.zone ? near : far).push(...Array<TreeNode>(peer.freeParts).fill(node));
  }
  const contributors = [...near, ...far].slice(0, PARTS_A_SLOT);
  return contributors.length === PARTS_A_SLOT ? contributors : undefined;
}
