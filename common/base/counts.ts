/** A count for each key. A key whose count is 0 takes no memory. */
export class Counts {
  readonly #byKey = new Map<string, number>();

  /** The number of keys whose count is above 0. */
  get size(): number {
    return this.#byKey.size;
  }

  of(key: string): number {
    return this.#byKey.get(key) ?? 0;
  }

  /** Changes a key's count, and returns the new count. */
  add(key: string, change: number): number {
    const count = this.of(key) + change;
    if (count > 0) this.#byKey.set(key, count);
    else this.#byKey.delete(key);
    return count;
  }
}
