// Searches of a tree's indexes for a place to put a node. None of them changes a link.
import { canLink, PARTNERS, type Nat } from "../../../common/model/reachability.ts";
import type { Forest } from "./forest.ts";
import { find, type LevelIndex } from "./level-index.ts";
import type { TreeNode } from "./tree.ts";

/** The k of best-of-k parent selection (Sweha, chapter 5). Most of the gain comes with the first few. */
const CANDIDATES = 4;
/** Bounds a search for an interception, because NATs may make most of a level unusable. */
const MAX_EXAMINED = 64;

/** Finds an edge that can take `child`. It prefers the child's own zone, and unused quota to a lent slot. */
export function closestParent(forest: Forest, child: TreeNode, maxDepth = forest.maxHops - 1): TreeNode | undefined {
  const inZone = closestParentInZone(child, maxDepth);
  if (inZone) return inZone;
  // No lent slot is recalled for another zone's sake: the displaced child would have to leave its own zone in turn.
  const mayRecall = !forest.keepsToZones;
  for (const nat of PARTNERS[child.peer.nat]) {
    if (nat === "public" && child.peer.isConfined) continue;
    const adopter = bestOfClosest(child.tree.adopters[nat], child, maxDepth);
    if (adopter && (mayRecall || adopter.peer.free > 0)) return adopter;
    const lender = bestOfClosest(child.tree.lenders[nat], child, maxDepth);
    if (lender) return lender;
  }
  return undefined;
}

export function closestParentInZone(child: TreeNode, maxDepth: number): TreeNode | undefined {
  const { tree, peer } = child;
  for (const nat of natsInZone(peer.nat)) {
    const parent =
      bestOfClosest(tree.adopters[nat], child, maxDepth, peer.zone) ??
      bestOfClosest(tree.lenders[nat], child, maxDepth, peer.zone);
    if (parent) return parent;
  }
  return undefined;
}

/** Finds the closest edge that `node` can intercept: a weaker edge whose place it can take, and which it can feed. */
export function closestIntercept(node: TreeNode, maxDepth: number): TreeNode | undefined {
  // Few edges could use the slots of an edge behind a symmetric NAT, so those slots do not make it stronger.
  if (node.peer.nat === "symmetric") return undefined;
  const { byStrength } = node.tree;
  for (let depth = 1; depth <= Math.min(maxDepth, byStrength.deepest); depth++) {
    for (let strength = 0; strength < node.strength; strength++) {
      const weaker = find(byStrength.at(depth, strength), (other) => canIntercept(node, other), MAX_EXAMINED);
      if (weaker) return weaker;
    }
  }
  return undefined;
}

export function closestInterceptInZone(node: TreeNode, maxDepth: number): TreeNode | undefined {
  if (node.peer.nat === "symmetric" || node.strength === 0) return undefined;
  const suits = (other: TreeNode): boolean => other.strength < node.strength && canIntercept(node, other);
  return find(node.tree.byZone.closest(maxDepth, node.peer.zone), suits, MAX_EXAMINED);
}

/** Finds the closest leaf that has no quota and no slot to lend, and whose place `lender` could take. */
export function closestIdleLeaf(lender: TreeNode, maxDepth: number, zone?: string): TreeNode | undefined {
  const { byStrength, byZone } = lender.tree;
  return find(
    zone === undefined ? byStrength.closest(maxDepth, 0) : byZone.closest(maxDepth, zone),
    (leaf) =>
      leaf.quota === 0 &&
      leaf.children.size === 0 &&
      leaf.peer.free <= 0 &&
      leaf.accepts(lender) &&
      leaf.parent !== undefined &&
      lender.accepts(leaf.parent),
  );
}

/** The kinds of NAT among which to seek a parent in an edge's own zone. Symmetric edges of one LAN can be linked. */
export function natsInZone(nat: Nat): readonly Nat[] {
  return nat === "symmetric" ? ["symmetric", "public"] : PARTNERS[nat];
}

/**
 * Returns the quickest of the few closest nodes that could take `child`. It sends the slower ones to the back of their
 * level, so that the next search compares others.
 */
export function bestOfClosest(
  index: LevelIndex<string, TreeNode>,
  child: TreeNode,
  maxDepth: number,
  zone?: string,
): TreeNode | undefined {
  const candidates: { node: TreeNode; delayMs: number }[] = [];
  for (const node of index.closest(maxDepth, zone)) {
    if (child.accepts(node) && !child.isAtOrAbove(node)) candidates.push({ node, delayMs: node.pathDelayMs });
    if (candidates.length === CANDIDATES) break;
  }
  const leastMs = Math.min(...candidates.map(({ delayMs }) => delayMs));
  for (const { node, delayMs } of candidates) if (delayMs > leastMs) index.sendToBack(node);
  return candidates.find(({ delayMs }) => delayMs === leastMs)?.node;
}

function canIntercept(node: TreeNode, other: TreeNode): boolean {
  return other.parent !== undefined && node.accepts(other.parent) && canLink(other.peer, node.peer);
}
