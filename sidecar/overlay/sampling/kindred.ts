import type { Card } from "../organising/card.ts";

/** In seconds. Nothing else tells that an edge has gone, if it is never called. */
export const MAX_AGE = 60;

export interface Aged {
  readonly card: Card;
  /** The seconds since its edge was known to live. */
  readonly age: number;
}

/** How badly a card suits a view. One at an infinite distance is never kept. */
export type Distance = (card: Card) => number;

/**
 * A partial view that keeps the cards which suit its owner best, and of equals the youngest: the healer policy of
 * Jelasity, Voulgaris, Guerraoui, Kermarrec and van Steen, which sheds the dead without calling each of them.
 */
export class Kindred {
  readonly #size: number;
  readonly #distanceOf: Distance;
  #entries: readonly Aged[] = [];
  #cards: Card[] | undefined;

  constructor(size: number, distanceOf: Distance) {
    this.#size = size;
    this.#distanceOf = distanceOf;
  }

  /** The best first. */
  get entries(): readonly Aged[] {
    return this.#entries;
  }

  get cards(): readonly Card[] {
    return (this.#cards ??= this.#entries.map(({ card }) => card));
  }

  get oldest(): Card | undefined {
    const most = Math.max(...this.#entries.map(({ age }) => age));
    return this.#entries.find(({ age }) => age === most)?.card;
  }

  age(): void {
    this.#keep(this.#entries.filter(({ age }) => age < MAX_AGE).map(({ card, age }) => ({ card, age: age + 1 })));
  }

  merge(received: readonly Aged[]): void {
    this.#keep(ranked([...this.#entries, ...received], this.#distanceOf).slice(0, this.#size));
  }

  /** Returns whether the edge was in the view. */
  forget(id: string): boolean {
    const { length } = this.#entries;
    this.#keep(this.#entries.filter(({ card }) => card.id !== id));
    return this.#entries.length < length;
  }

  #keep(entries: readonly Aged[]): void {
    this.#entries = entries;
    this.#cards = undefined;
  }
}

/** One card of each edge, the best first. */
export function ranked(entries: readonly Aged[], distanceOf: Distance): Aged[] {
  const byId = new Map<string, Aged>();
  for (const entry of entries) {
    const known = byId.get(entry.card.id);
    if (!known || entry.age <= known.age) byId.set(entry.card.id, entry);
  }
  return [...byId.values()]
    .map((entry) => ({ entry, distance: distanceOf(entry.card) }))
    .filter(({ distance }) => distance < Infinity)
    .sort((a, b) => a.distance - b.distance || a.entry.age - b.entry.age)
    .map(({ entry }) => entry);
}
