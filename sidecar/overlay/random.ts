/** Returns a number in [0, 1). */
export type Random = () => number;

/** Tommy Ettinger's Mulberry32: the same seed gives the same run. */
export function seededRandom(seed: number): Random {
  let state = seed;
  return () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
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

/** Up to `count` different items, in no fair order, by Robert Floyd's algorithm. */
export function sampleOf<Item>(items: readonly Item[], count: number, random: Random): Item[] {
  const chosen: number[] = [];
  for (let last = Math.max(0, items.length - count); last < items.length; last++) {
    const index = Math.floor(random() * (last + 1));
    chosen.push(chosen.includes(index) ? last : index);
  }
  return chosen.map((index) => items[index] as Item);
}
