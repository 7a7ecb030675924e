/** A turn waits up to this share of the period for some other event to wake the edge. */
const SLACK = 0.25;

/** Gives each of some items one turn in a period, evenly spaced. */
export class RoundRobin<Item> {
  items: readonly Item[] = [];
  readonly #take: (item: Item, nowMs: number) => void;
  #turn = 0;
  #turnAtMs = -Infinity;

  constructor(take: (item: Item, nowMs: number) => void) {
    this.#take = take;
  }

  /** Takes the turns that are due, at most one for each item, and returns when to call again. */
  advance(periodMs: number, nowMs: number): number {
    const { items } = this;
    if (items.length === 0) return Infinity;
    const stepMs = periodMs / items.length;
    this.#turnAtMs = Math.max(this.#turnAtMs, nowMs - periodMs + stepMs);
    for (; this.#turnAtMs <= nowMs; this.#turnAtMs += stepMs) {
      this.#turn = (this.#turn + 1) % items.length;
      this.#take(items[this.#turn] as Item, nowMs);
    }
    return this.#turnAtMs + SLACK * (periodMs - stepMs);
  }
}
