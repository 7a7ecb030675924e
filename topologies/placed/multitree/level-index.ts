import { OrderedSet } from "../../../common/base/ordered-set.ts";
import type { TreeNode } from "./tree-node.ts";

/**
 * Seats by depth and by one more key. It answers what AngelCast's closest-adopter and closest-intercept pointers do,
 * in time proportional to the depth, and can also answer it for one zone or one strength.
 */
export class LevelIndex<Key> {
  readonly #levels: Map<Key, OrderedSet<TreeNode>>[] = [];
  readonly #position = new Map<TreeNode, { depth: number; key: Key }>();

  /** Files a seat at its present depth, or takes it out if there is no key. */
  set(node: TreeNode, key: Key | undefined): void {
    const old = this.#position.get(node);
    if (old?.depth === node.depth && old.key === key) return;
    if (old) {
      const level = this.#levels[old.depth];
      const nodes = level?.get(old.key);
      nodes?.delete(node);
      if (nodes?.size === 0) level?.delete(old.key);
      this.#position.delete(node);
    }
    if (key === undefined) return;
    while (this.#levels.length <= node.depth) this.#levels.push(new Map());
    const level = this.#levels[node.depth];
    const nodes = level?.get(key) ?? new OrderedSet<TreeNode>();
    nodes.add(node);
    level?.set(key, nodes);
    this.#position.set(node, { depth: node.depth, key });
  }

  /** Lets the others of its depth and key come first. */
  sendToBack(node: TreeNode): void {
    const position = this.#position.get(node);
    if (position) this.#levels[position.depth]?.get(position.key)?.sendToBack(node);
  }

  get deepest(): number {
    return Math.max(
      0,
      this.#levels.findLastIndex((level) => level.size > 0),
    );
  }

  countAt(depth: number): number {
    return [...(this.#levels[depth]?.values() ?? [])].reduce((sum, nodes) => sum + nodes.size, 0);
  }

  keysAt(depth: number): Key[] {
    return [...(this.#levels[depth]?.keys() ?? [])];
  }

  at(depth: number, key: Key): Iterable<TreeNode> {
    return this.#levels[depth]?.get(key) ?? [];
  }

  /** Up to `count` of that depth and key. The next call begins with others. */
  inTurn(depth: number, key: Key, count: number): Iterable<TreeNode> {
    return this.#levels[depth]?.get(key)?.inTurn(count) ?? [];
  }

  /** Seats no deeper than `maxDepth`, shallowest first; only those with the key, if one is given. */
  *closest(maxDepth: number, key?: Key): Generator<TreeNode> {
    for (let depth = 1; depth <= Math.min(maxDepth, this.#levels.length - 1); depth++) {
      if (key !== undefined) yield* this.at(depth, key);
      else for (const nodes of this.#levels[depth]?.values() ?? []) yield* nodes;
    }
  }
}

/** Looks at no more than `most`. */
export function find(
  nodes: Iterable<TreeNode>,
  matches: (node: TreeNode) => boolean,
  most = Infinity,
): TreeNode | undefined {
  let examined = 0;
  for (const node of nodes) {
    if (matches(node)) return node;
    if (++examined >= most) break;
  }
  return undefined;
}
