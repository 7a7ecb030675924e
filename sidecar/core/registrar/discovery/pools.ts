import { sampleOf, type Random } from "../../../../common/base/random.ts";

interface Pool<Item> {
  readonly items: Item[];
  readonly indices: Map<Item, number>;
}

/** Named sets of items. Adding, deleting and drawing at random take the same time at any size. */
export class Pools<Item> {
  readonly #pools = new Map<string, Pool<Item>>();

  sizeOf(name: string): number {
    return this.#pools.get(name)?.items.length ?? 0;
  }

  add(name: string, item: Item): void {
    const pool = this.#pools.get(name) ?? { items: [], indices: new Map<Item, number>() };
    this.#pools.set(name, pool);
    if (!pool.indices.has(item)) pool.indices.set(item, pool.items.push(item) - 1);
  }

  delete(name: string, item: Item): void {
    const pool = this.#pools.get(name);
    const index = pool?.indices.get(item);
    if (!pool || index === undefined) return;
    const last = pool.items.pop() as Item;
    if (last !== item) pool.indices.set((pool.items[index] = last), index);
    pool.indices.delete(item);
    if (pool.items.length === 0) this.#pools.delete(name);
  }

  /** Draws about `count` items. Each of the named pools gives a share by its size, and at least one item. */
  draw(names: readonly string[], count: number, random: Random): Item[] {
    const total = names.reduce((sum, name) => sum + this.sizeOf(name), 0);
    return names.flatMap((name) => {
      const items = this.#pools.get(name)?.items;
      return items ? sampleOf(items, Math.max(1, Math.round((count * items.length) / total)), random) : [];
    });
  }
}
