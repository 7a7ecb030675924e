/** Anything that a view can hold: a peer, or a peer's estimate. */
export interface Named {
  readonly id: string;
}

/** An entry of a view or of a message. Its age is the number of rounds since the item's owner sent it. */
export interface Descriptor<Item> {
  readonly item: Item;
  readonly age: number;
}

/** Puts descriptors in order, the best first. It may leave some out. */
export type Ranking<Item> = (descriptors: readonly Descriptor<Item>[]) => Descriptor<Item>[];

export interface ViewOptions<Item> {
  readonly size: number;
  /** The age, in rounds, at which a descriptor is dropped. Only age shows that a peer that is never called has gone. */
  readonly maxAge: number;
  /** Whether an item belongs in this view. By default, all do. */
  readonly admits?: (item: Item) => boolean;
  /**
   * What a full view keeps. With a ranking it keeps the best descriptors. Without one it gives up only those that it
   * has just sent, which is the swapper policy of Cyclon (Voulgaris, Gavidia and van Steen) and keeps a sample uniform.
   */
  readonly ranking?: Ranking<Item>;
}

/**
 * A bounded set of descriptors that gossip keeps fresh.
 *
 * Invariant: it holds at most `size` descriptors, at most one for each id, and none that is older than `maxAge`.
 */
export class PartialView<Item extends Named> {
  readonly #options: ViewOptions<Item>;
  #byId = new Map<string, { item: Item; age: number }>();

  constructor(options: ViewOptions<Item>) {
    this.#options = options;
  }

  /** The view's descriptors. With a ranking, the best come first. */
  get descriptors(): Descriptor<Item>[] {
    return [...this.#byId.values()];
  }

  get items(): Item[] {
    return this.descriptors.map(({ item }) => item);
  }

  /** The item to shuffle with next, by Cyclon's tail policy. The oldest is the most likely to have gone. */
  get oldest(): Item | undefined {
    return this.descriptors.sort((a, b) => b.age - a.age)[0]?.item;
  }

  nextRound(): void {
    for (const held of this.#byId.values()) if (++held.age > this.#options.maxAge) this.remove(held.item.id);
  }

  /** Takes in descriptors. `sent` are those that the view's owner gave in exchange. */
  merge(received: readonly Descriptor<Item>[], sent: readonly Descriptor<Item>[] = []): void {
    const { size, maxAge, admits = () => true, ranking } = this.#options;
    const fresh = received.filter(({ age }) => age <= maxAge);
    if (ranking) {
      const kept = ranking(newest([...this.descriptors, ...fresh]).filter(({ item }) => admits(item))).slice(0, size);
      this.#byId = new Map(kept.map(({ item, age }) => [item.id, { item, age }]));
      return;
    }
    for (const { item, age } of fresh.filter(({ item }) => admits(item))) {
      const held = this.#byId.get(item.id);
      const isTaken = held ? age < held.age : this.#byId.size < size || sent.some(({ item }) => this.remove(item.id));
      if (isTaken) this.#byId.set(item.id, { item, age });
    }
  }

  /** Removes an item, and returns whether the view held it. */
  remove(id: string): boolean {
    return this.#byId.delete(id);
  }
}

/** The youngest descriptor of each item. */
export function newest<Item extends Named>(descriptors: readonly Descriptor<Item>[]): Descriptor<Item>[] {
  const byId = new Map<string, Descriptor<Item>>();
  for (const one of descriptors) if (one.age <= (byId.get(one.item.id)?.age ?? Infinity)) byId.set(one.item.id, one);
  return [...byId.values()];
}

/**
 * Ranks by distance and then by age, and leaves out whatever is infinitely far. Keeping the youngest is the healer
 * policy of Jelasity, Voulgaris, Guerraoui, Kermarrec and van Steen, which sheds dead peers without calling each of
 * them.
 */
export function byDistance<Item>(distanceOf: (item: Item) => number): Ranking<Item> {
  return (descriptors) =>
    descriptors
      .map((descriptor) => ({ descriptor, distance: distanceOf(descriptor.item) }))
      .filter(({ distance }) => distance < Infinity)
      .sort((a, b) => a.distance - b.distance || a.descriptor.age - b.descriptor.age)
      .map(({ descriptor }) => descriptor);
}

/** Ages descriptors by a round as they are sent, or one could miss every peer's round and stay young for ever. */
export function forSending<Item>(descriptors: readonly Descriptor<Item>[]): Descriptor<Item>[] {
  return descriptors.map(({ item, age }) => ({ item, age: age + 1 }));
}
