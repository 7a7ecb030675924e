import { OrderedSet } from "../../../common/base/ordered-set.ts";

/**
 * An index of a tree's nodes by depth and by one more key. It replaces AngelCast's closest-adopter and
 * closest-intercept pointers. It gives the same answers in time proportional to the depth, and can also give them for
 * one zone or one strength.
 */
export class LevelIndex<Key, Node extends { readonly depth: number }> {
  readonly #levels: Map<Key, OrderedSet<Node>>[] = [];
  readonly #positions = new Map<Node, { depth: number; key: Key }>();

  /** Indexes a node at its present depth, or removes it if there is no key. */
  set(node: Node, key: Key | undefined): void {
    const old = this.#positions.get(node);
    if (old?.depth === node.depth && old.key === key) return;
    if (old) {
      const level = this.#levels[old.depth];
      const nodes = level?.get(old.key);
      nodes?.delete(node);
      if (nodes?.size === 0) level?.delete(old.key);
      this.#positions.delete(node);
    }
    if (key === undefined) return;
    while (this.#levels.length <= node.depth) this.#levels.push(new Map());
    const level = this.#levels[node.depth];
    const nodes = level?.get(key) ?? new OrderedSet<Node>();
    nodes.add(node);
    level?.set(key, nodes);
    this.#positions.set(node, { depth: node.depth, key });
  }

  /** Moves a node behind the others of its depth and key. */
  sendToBack(node: Node): void {
    const position = this.#positions.get(node);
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

  at(depth: number, key: Key): Iterable<Node> {
    return this.#levels[depth]?.get(key) ?? [];
  }

  /** Returns up to `count` nodes of that depth and key, in rotation, so that the next call begins with others. */
  inTurn(depth: number, key: Key, count: number): Iterable<Node> {
    return this.#levels[depth]?.get(key)?.inTurn(count) ?? [];
  }

  /** Yields the nodes no deeper than `maxDepth`, shallowest first, and only those with the key if one is given. */
  *closest(maxDepth: number, key?: Key): Generator<Node> {
    for (let depth = 1; depth <= Math.min(maxDepth, this.#levels.length - 1); depth++) {
      if (key !== undefined) yield* this.at(depth, key);
      else for (const nodes of this.#levels[depth]?.values() ?? []) yield* nodes;
    }
  }
}

/** Returns the first match among the first `most` nodes. */
export function find<Node>(nodes: Iterable<Node>, matches: (node: Node) => boolean, most = Infinity): Node | undefined {
  let examined = 0;
  for (const node of nodes) {
    if (matches(node)) return node;
    if (++examined >= most) break;
  }
  return undefined;
}
