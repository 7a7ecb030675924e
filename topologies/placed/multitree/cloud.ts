import type { Forest } from "./forest.ts";
import { find } from "./level-index.ts";
import { TreeNode, type TreePeer } from "./tree-node.ts";
import type { Tree } from "./tree.ts";

/**
 * The top of every tree: the source, the helpers and the angels. They feed one another as CLive's hierarchy does, and
 * a hop among them counts as none.
 */
export class Cloud {
  readonly #forest: Forest;
  readonly angels = new Set<TreePeer>();

  constructor(forest: Forest) {
    this.#forest = forest;
  }

  /** Finds or makes room for an edge under a cloud pod. */
  parentFor(child: TreeNode): TreeNode | undefined {
    const nodes = this.#fedNodes(child.tree).filter((node) => child.accepts(node));
    return (
      nodes.find((node) => node.peer.free > 0) ??
      nodes.find((node) => this.#freeBySwitchingChild(node.peer)) ??
      this.#bringAngel(child) ??
      nodes.find((node) => node.unusedQuota > 0 && isWorthRecalling(node, child))
    );
  }

  /** Gives a helper or an angel a parent as near to the source as it can, in an edge's place if need be. */
  feed(node: TreeNode): void {
    const fed = this.#fedNodes(node.tree);
    // There is nothing to fall back on but the cloud, so a shunned parent is better than none.
    for (const parent of [...fed.filter((other) => node.accepts(other)), ...fed]) {
      if (parent.peer.free > 0) return this.#forest.link(parent, node);
      const child = parent.lightestChild();
      if (child && (!child.isCloud || isIdleAngel(child))) return this.#forest.displace(child, node);
      if (parent.unusedQuota > 0) return this.#forest.link(parent, node);
    }
    throw new Error(`no cloud pod can feed ${node.peer.id} on stripe ${node.tree.stripe}`);
  }

  /** An angel stops taking a stripe that it has nobody to give to. */
  prune(tree: Tree): void {
    for (let idle = find(tree.cloudNodes, isIdleAngel); idle; idle = find(tree.cloudNodes, isIdleAngel)) {
      this.#forest.removeNode(idle);
    }
  }

  /** The cloud seats that the source reaches, nearest first. */
  #fedNodes(tree: Tree): TreeNode[] {
    const [source] = tree.cloudNodes;
    const nodes = source ? [source] : [];
    for (const parent of nodes) for (const node of tree.cloudNodes) if (node.parent === parent) nodes.push(node);
    return nodes;
  }

  /** Frees a slot of a full pod by passing one of its children to a pod that already has that child's stripe. */
  #freeBySwitchingChild(full: TreePeer): boolean {
    for (const node of full.nodes.values()) {
      const spare = find(node.tree.cloudNodes, (other) => other.peer.free > 0 && isFed(other));
      const child = spare && node.lightestChild();
      if (!spare || !child || child.isCloud || !child.accepts(spare)) continue;
      this.#forest.move(child, spare);
      return true;
    }
    return false;
  }

  /**
   * Starts an angel on one more stripe. This comes after switching children, so that an angel takes the fewest stripes
   * that fill its uplink. It needs two slots: one makes up for the slot that feeds it.
   */
  #bringAngel(child: TreeNode): TreeNode | undefined {
    const { tree } = child;
    let best: TreePeer | undefined;
    for (const angel of this.angels) {
      const available = angel.free >= 2 && !angel.nodes.has(tree.stripe) && child.peer.accepts(angel);
      if (available && (!best || angel.free > best.free)) best = angel;
    }
    if (!best) return undefined;
    const node = new TreeNode(best, tree);
    tree.cloudNodes.add(node);
    this.feed(node);
    return node;
  }
}

export function isIdleAngel(node: TreeNode): boolean {
  return node.peer.role === "angel" && node.children.size === 0;
}

function isFed(node: TreeNode): boolean {
  return node.parent ? isFed(node.parent) : node.peer.role === "source";
}

/** A leaf does not take a lent slot back from an edge that feeds others, unless its tree would have no root. */
function isWorthRecalling({ peer, tree }: TreeNode, child: TreeNode): boolean {
  return tree.roots.size === 0 || child.quota > 0 || !peer.childOnLentSlot()?.children.size;
}
