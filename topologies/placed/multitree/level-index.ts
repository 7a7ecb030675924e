import { OrderedSet } from "../../../common/base/ordered-set.ts";
import type { TreeNode } from "./tree-node.ts";

/**
 * Seats by depth and by one more key. It answers what AngelCast's closest-adopter and closest-intercept pointers do,
 * in time proportional to the depth, and can also answer it for one zone or one strength.
 */
export class LevelIndex<Key> {
  readonly #levels: Map<Key, OrderedSet<TreeNode>>[] = [];
  readonly #filed = new Map<TreeNode, { depth: number; key: Key }>();

  /** Files a seat at its present depth, or takes it out if there is no key. */
  file(seat: TreeNode, key: Key | undefined): void {
    const old = this.#filed.get(seat);
    if (old?.depth === seat.depth && old.key === key) return;
    if (old) {
      const level = this.#levels[old.depth];
      const seats = level?.get(old.key);
      seats?.delete(seat);
      if (seats?.size === 0) level?.delete(old.key);
      this.#filed.delete(seat);
    }
    if (key === undefined) return;
    while (this.#levels.length <= seat.depth) this.#levels.push(new Map());
    const level = this.#levels[seat.depth];
    const seats = level?.get(key) ?? new OrderedSet<TreeNode>();
    seats.add(seat);
    level?.set(key, seats);
    this.#filed.set(seat, { depth: seat.depth, key });
  }

  /** Lets the others of its depth and key come first. */
  sendToBack(seat: TreeNode): void {
    const filed = this.#filed.get(seat);
    if (filed) this.#levels[filed.depth]?.get(filed.key)?.sendToBack(seat);
  }

  get deepest(): number {
    return Math.max(
      0,
      this.#levels.findLastIndex((level) => level.size > 0),
    );
  }

  countAt(depth: number): number {
    return [...(this.#levels[depth]?.values() ?? [])].reduce((sum, seats) => sum + seats.size, 0);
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
      else for (const seats of this.#levels[depth]?.values() ?? []) yield* seats;
    }
  }
}

/** Looks at no more than `most`. */
export function find(
  seats: Iterable<TreeNode>,
  matches: (seat: TreeNode) => boolean,
  most = Infinity,
): TreeNode | undefined {
  let examined = 0;
  for (const seat of seats) {
    if (matches(seat)) return seat;
    if (++examined >= most) break;
  }
  return undefined;
}
