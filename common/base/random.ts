import { createHmac } from "node:crypto";

/** Returns a number in [0, 1). */
export type Random = () => number;

/** A seeded generator, Tommy Ettinger's Mulberry32. Its output can be predicted from a few of its numbers. */
export function seededRandom(seed: number): Random {
  let state = seed;
  return () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
}

/** The bytes in each number of a keyed generator. A Buffer reads at most 48 bits as an integer. */
const KEYED_BYTES = 6;

/**
 * A generator that cannot be predicted without its key: HMAC-SHA-256 of a counter. It makes the choices that a cheat
 * must not foresee. Use the key for nothing else.
 */
export function keyedRandom(key: Uint8Array): Random {
  let counter = 0;
  let digest = Buffer.alloc(0);
  let offset = 0;
  return () => {
    if (offset + KEYED_BYTES > digest.length) {
      digest = createHmac("sha256", key).update(String(counter++)).digest();
      offset = 0;
    }
    const integer = digest.readUIntBE(offset, KEYED_BYTES);
    offset += KEYED_BYTES;
    return integer / 2 ** (8 * KEYED_BYTES);
  };
}

export function pick<Item>(items: readonly Item[], random: Random): Item | undefined {
  return items[Math.floor(random() * items.length)];
}

/** The items in a random order, each drawn when it is asked for (Fisher and Yates). */
export function* shuffled<Item>(items: Iterable<Item>, random: Random): Generator<Item> {
  const left = [...items];
  while (left.length > 0) {
    const index = Math.floor(random() * left.length);
    yield left[index] as Item;
    left[index] = left.at(-1) as Item;
    left.pop();
  }
}

/** Draws up to `count` different items by Robert Floyd's algorithm. The choice is uniform, but the order is not. */
export function sampleOf<Item>(items: readonly Item[], count: number, random: Random): Item[] {
  const chosen: number[] = [];
  for (let last = Math.max(0, items.length - count); last < items.length; last++) {
    const index = Math.floor(random() * (last + 1));
    chosen.push(chosen.includes(index) ? last : index);
  }
  return chosen.map((index) => items[index] as Item);
}
