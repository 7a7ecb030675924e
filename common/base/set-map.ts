const EMPTY: ReadonlySet<never> = new Set();

/**
 * Keeps a set of values for each key, in the order in which they were added.
 * Invariant: no key has an empty set, so a key takes no memory once its last value is deleted.
 */
export class SetMap<Key, Value> {
  readonly #sets = new Map<Key, Set<Value>>();

  get keys(): Key[] {
    return [...this.#sets.keys()];
  }

  get(key: Key): ReadonlySet<Value> {
    return this.#sets.get(key) ?? EMPTY;
  }

  first(key: Key): Value | undefined {
    return this.get(key).values().next().value;
  }

  add(key: Key, value: Value): void {
    this.#sets.set(key, (this.#sets.get(key) ?? new Set<Value>()).add(value));
  }

  /** Returns whether the key had the value. */
  delete(key: Key, value: Value): boolean {
    const hadValue = this.#sets.get(key)?.delete(value) ?? false;
    if (this.get(key).size === 0) this.#sets.delete(key);
    return hadValue;
  }
}
