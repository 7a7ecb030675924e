import type { Forest } from "./forest.ts";
import type { TreeNode } from "./tree.ts";
import { crosses } from "./zones.ts";

/**
 * A planned move of one or two nodes, each with its new parent. It takes only slots that are free or that it frees, so
 * it makes no orphan.
 */
export type Rearrangement = readonly (readonly [child: TreeNode, parent: TreeNode])[];

export function twoMoves(a: TreeNode, parentOfA: TreeNode, b: TreeNode, parentOfB: TreeNode): Rearrangement {
  return [
    [a, parentOfA],
    [b, parentOfB],
  ];
}

/** The number of links into zones that the moves would save. */
export function crossingsSaved(moves: Rearrangement): number {
  let saved = 0;
  for (const [child, parent] of moves)
    saved += Number(!child.parent || crosses(child.parent, child)) - Number(crosses(parent, child));
  return saved;
}

/** The hops that the moves add, times the weight moved. No moving node may be above another, or a new parent. */
export function hopsAdded(moves: Rearrangement): number {
  return moves.reduce((sum, [child, parent]) => sum + child.weight * (parent.depth + 1 - child.depth), 0);
}

export function isPossible({ maxHops }: Forest, moves: Rearrangement): boolean {
  return (
    moves.every(([child, parent]) => child.accepts(parent) && !child.isAtOrAbove(parent)) &&
    moves.every(([child, parent]) => fits(child, parent.depth + 1, maxHops))
  );
}

/** Whether a node may move to that depth. It may not sink to the last hop, where its free slots would be useless. */
export function fits(node: TreeNode, depth: number, maxHops: number): boolean {
  return depth <= node.depth || (depth < maxHops && depth + node.height <= maxHops);
}

export function applyMoves(forest: Forest, moves: Rearrangement): true {
  for (const [child] of moves) forest.unlink(child);
  for (const [child, parent] of moves) forest.link(parent, child);
  return true;
}
