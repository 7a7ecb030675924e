interface Place<Item> {
  readonly item: Item;
  before: Place<Item> | undefined;
  after: Place<Item> | undefined;
}

/**
 * A set in insertion order, kept as a linked list. It finds its first item in constant time, where a `Set` must step
 * over every item that was deleted from its front. Do not change the set while iterating over it.
 */
export class OrderedSet<Item> {
  readonly #places = new Map<Item, Place<Item>>();
  #first: Place<Item> | undefined;
  #last: Place<Item> | undefined;

  get size(): number {
    return this.#places.size;
  }

  has(item: Item): boolean {
    return this.#places.has(item);
  }

  add(item: Item): void {
    if (this.#places.has(item)) return;
    const place = { item, before: undefined, after: undefined };
    this.#places.set(item, place);
    this.#append(place);
  }

  delete(item: Item): boolean {
    const place = this.#places.get(item);
    if (place) this.#detach(place);
    return this.#places.delete(item);
  }

  sendToBack(item: Item): void {
    const place = this.#places.get(item);
    if (!place) return;
    this.#detach(place);
    this.#append(place);
  }

  /** Yields up to `count` items in round-robin order: each goes to the back, so the next call begins with others. */
  *inTurn(count: number): Generator<Item> {
    for (let left = Math.min(count, this.size); left > 0 && this.#first; left--) {
      const { item } = this.#first;
      this.sendToBack(item);
      yield item;
    }
  }

  *[Symbol.iterator](): Iterator<Item> {
    for (let place = this.#first; place; place = place.after) yield place.item;
  }

  #append(place: Place<Item>): void {
    place.before = this.#last;
    place.after = undefined;
    if (this.#last) this.#last.after = place;
    else this.#first = place;
    this.#last = place;
  }

  #detach({ before, after }: Place<Item>): void {
    if (before) before.after = after;
    else this.#first = after;
    if (after) after.before = before;
    else this.#last = before;
  }
}
