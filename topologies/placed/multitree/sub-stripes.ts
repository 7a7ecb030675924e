import { PARTS_A_SLOT } from "../../../common/model/slots.ts";
import type { Forest } from "./forest.ts";
import type { Improvement } from "./improvements.ts";
import { closestParent } from "./search.ts";
import type { TreeNode } from "./tree.ts";

/** Bounds on the work of one attempt. The next attempt begins with other nodes. */
const EXAMINED = { leaves: 16, contributors: 32, subStriped: 4 };
/** The most stripes that an edge takes as sub-stripes, since each needs up to eight connections instead of one. */
const MAX_SUB_STRIPED_PER_EDGE = 4;

/**
 * Moves a leaf off the cloud by using the upload that whole slots leave over. The leaf takes its stripe as sub-stripes,
 * each from an edge with a part of a slot to spare. It stays a leaf, so no cycle can form.
 */
export const subStripeLeaf: Improvement = (forest, tree) => {
  if (forest.contributors.size < 2) return false;
  for (const cloudFed of [tree.unparented, tree.roots]) {
    for (const leaf of cloudFed.inTurn(EXAMINED.leaves)) {
      if (!canTakeSubStripes(leaf)) continue;
      const contributors = contributorsFor(forest, leaf);
      if (!contributors) return false;
      forest.feedBySubStripes(leaf, contributors);
      return true;
    }
  }
  return false;
};

/** Ends a node's sub-stripes when a whole slot is free for it, or when it has a quota to offer in this tree. */
export const releaseSubStripes: Improvement = (forest, tree) => {
  for (const node of tree.subStriped.inTurn(EXAMINED.subStriped)) {
    if (node.quota === 0 && !closestParent(forest, node)) continue;
    forest.orphan(node);
    return true;
  }
  return false;
};

/** The hops from the cloud of a node's furthest sub-stripe. */
export function hopsOf({ contributors = [] }: TreeNode): number {
  return 1 + Math.max(...contributors.map(({ depth }) => depth));
}

export function canTakeSubStripes(node: TreeNode): boolean {
  if (node.quota > 0 || node.children.size > 0 || node.subStripeChildren.length > 0) return false;
  return [...node.peer.nodes.values()].filter(({ contributors }) => contributors).length < MAX_SUB_STRIPED_PER_EDGE;
}

/** Chooses a contributor for each sub-stripe, from the leaf's own zone first, unless there are too few. */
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
