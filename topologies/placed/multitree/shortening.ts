import type { Forest } from "./forest.ts";
import type { Improvement } from "./improvements.ts";
import { applyMoves, crossingsSaved, fits, isPossible, twoMoves, type Rearrangement } from "./rearrangement.ts";
import { bestOfClosest, natsInZone } from "./search.ts";
import type { Tree, TreeNode } from "./tree.ts";
import { crosses } from "./zones.ts";

/** Bounds on one attempt's work. `nodes` is for each depth and strength, `candidates` for each depth and zone. */
const EXAMINED = { nodes: 2, crossZoneChildren: 8, candidates: 6 };
/** A node takes the place of another only if it is this many times heavier, so that a join seldom moves other nodes. */
const MIN_WEIGHT_RATIO = 2;

/**
 * Moves an edge nearer to the cloud, as `lift` does, but adds no link between zones. Nodes are ranked by weight and not
 * by strength, because a weak edge through which a stripe enters a zone has the whole zone behind it.
 */
export const shorten: Improvement = (forest, tree) => {
  const { byStrength, crossZoneChildren } = tree;
  const nodes = [...crossZoneChildren.inTurn(EXAMINED.crossZoneChildren)];
  for (let depth = 2; depth <= byStrength.deepest; depth++)
    for (const strength of byStrength.keysAt(depth)) nodes.push(...byStrength.inTurn(depth, strength, EXAMINED.nodes));
  for (const node of nodes) {
    const moves = overtake(forest, node) ?? moveUp(node);
    if (moves) return applyMoves(forest, moves);
  }
  return false;
};

/** Plans a move to a free slot on a quicker path. */
function moveUp(node: TreeNode): Rearrangement | undefined {
  const { tree, parent, peer } = node;
  if (!parent) return undefined;
  const zone = crosses(parent, node) ? undefined : peer.zone;
  for (const nat of natsInZone(peer.nat)) {
    const higher = bestOfClosest(tree.adopters[nat], node, node.depth - 2, zone);
    if (higher && higher.peer.free > 0 && higher.pathDelayMs < parent.pathDelayMs) return [[node, higher]];
  }
  return undefined;
}

/** Plans a move to the place of a much lighter node, which becomes the mover's child or takes the mover's old place. */
function overtake(forest: Forest, node: TreeNode): Rearrangement | undefined {
  const { parent } = node;
  if (!parent || node.weight < MIN_WEIGHT_RATIO) return undefined;
  for (const lighter of candidatesAbove(node, parent, node.tree)) {
    const place = lighter.parent;
    if (!place || lighter.depth >= node.depth) continue;
    const isAbove = lighter.isAtOrAbove(node);
    if (node.weight < MIN_WEIGHT_RATIO * (lighter.weight - (isAbove ? node.weight : 0))) continue;
    const adoption = twoMoves(node, place, lighter, node);
    const canAdopt = node.unusedQuota > 0 && node.peer.free > 0 && node.accepts(place) && lighter.accepts(node);
    if (canAdopt && crossingsSaved(adoption) >= 0 && fits(lighter, lighter.depth + 1, forest.maxHops)) return adoption;
    const exchange = twoMoves(node, place, lighter, parent);
    if (crossingsSaved(exchange) >= 0 && isPossible(forest, exchange)) return exchange;
  }
  return undefined;
}

/**
 * Some nodes that `node` might overtake: those nearer to the cloud, in the zones at either end of its link. A
 * cross-zone child may also overtake roots and other cross-zone children.
 */
function candidatesAbove(node: TreeNode, parent: TreeNode, { byZone, roots, crossZoneChildren }: Tree): TreeNode[] {
  const isCrossZone = crosses(parent, node);
  const candidates = isCrossZone
    ? [...roots.inTurn(EXAMINED.candidates), ...crossZoneChildren.inTurn(EXAMINED.candidates)]
    : [];
  for (let depth = 1; depth < node.depth; depth++) {
    candidates.push(...byZone.inTurn(depth, node.peer.zone, EXAMINED.candidates));
    if (isCrossZone) candidates.push(...byZone.inTurn(depth, parent.peer.zone, EXAMINED.candidates));
  }
  return candidates;
}
