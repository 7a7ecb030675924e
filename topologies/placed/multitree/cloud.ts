// The top of every tree: the source, the helpers and the angels. They feed one another as in CLive's hierarchy, and a
// hop between two of them does not count against the hop limit.
import type { Forest } from "./forest.ts";
import { find } from "./level-index.ts";
import { TreeNode, type Tree, type TreePeer } from "./tree.ts";

/** Finds or makes room for an edge under a cloud pod. */
export function cloudParentFor(forest: Forest, child: TreeNode): TreeNode | undefined {
  const nodes = fedNodes(child.tree).filter((node) => child.accepts(node));
  return (
    nodes.find((node) => node.peer.free > 0) ??
    nodes.find((node) => freeBySwitchingChild(forest, node.peer)) ??
    addAngel(forest, child) ??
    nodes.find((node) => node.unusedQuota > 0 && isWorthRecalling(node, child))
  );
}

/** Gives a helper or an angel a parent as near to the source as possible, in an edge's place if need be. */
export function feedCloudNode(forest: Forest, node: TreeNode): void {
  const fed = fedNodes(node.tree);
  // A cloud pod has nothing to fall back on, so an avoided parent is better than none.
  for (const parent of [...fed.filter((other) => node.accepts(other)), ...fed]) {
    if (parent.peer.free > 0) return forest.link(parent, node);
    const child = parent.lightestChild();
    if (child && (!child.isCloud || isIdleAngel(child))) return forest.displace(child, node);
    if (parent.unusedQuota > 0) return forest.link(parent, node);
  }
  throw new Error(`no cloud pod can feed ${node.peer.id} on stripe ${node.tree.stripe}`);
}

/** Takes the angels that have no children out of a tree, so that they stop downloading its stripe. */
export function pruneIdleAngels(forest: Forest, tree: Tree): void {
  for (let idle; (idle = find(tree.cloudNodes, isIdleAngel));) forest.removeNode(idle);
}

export function isIdleAngel(node: TreeNode): boolean {
  return node.peer.role === "angel" && node.children.size === 0;
}

/** The cloud nodes that the source reaches, nearest first. */
export function fedNodes(tree: Tree): TreeNode[] {
  const [source] = tree.cloudNodes;
  const nodes = source ? [source] : [];
  for (const parent of nodes) for (const node of tree.cloudNodes) if (node.parent === parent) nodes.push(node);
  return nodes;
}

/** Frees a slot of a full pod by passing one of its children to a pod that already has that child's stripe. */
function freeBySwitchingChild(forest: Forest, full: TreePeer): boolean {
  for (const node of full.nodes.values()) {
    const spare = find(node.tree.cloudNodes, (other) => other.peer.free > 0 && isFed(other));
    const child = spare && node.lightestChild();
    if (!spare || !child || child.isCloud || !child.accepts(spare)) continue;
    forest.move(child, spare);
    return true;
  }
  return false;
}

/**
 * Adds an angel to the child's tree. This is tried after switching children, so that an angel takes the fewest stripes
 * that fill its uplink. The angel needs two free slots, because one only makes up for the slot that feeds it.
 */
function addAngel(forest: Forest, child: TreeNode): TreeNode | undefined {
  let best: TreePeer | undefined;
  for (const angel of forest.angels) {
    const available = angel.free >= 2 && !angel.nodes.has(child.tree.stripe) && child.peer.accepts(angel);
    if (available && (!best || angel.free > best.free)) best = angel;
  }
  const node = best && new TreeNode(best, child.tree);
  if (node) feedCloudNode(forest, node);
  return node;
}

function isFed(node: TreeNode): boolean {
  return node.parent ? isFed(node.parent) : node.peer.role === "source";
}

/** Whether to recall a pod's lent slot for `child`. A leaf displaces no forwarding edge, unless its tree has no root. */
function isWorthRecalling({ peer, tree }: TreeNode, child: TreeNode): boolean {
  return tree.roots.size === 0 || child.quota > 0 || !peer.childOnLentSlot()?.children.size;
}
