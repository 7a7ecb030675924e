import type { Card } from "../organising/card.ts";
import { sampleOf, type Random } from "../random.ts";

/** In rounds. */
const MAX_AGE = 60;

export interface Aged {
  readonly card: Card;
  age: number;
}

/** A partial view that keeps the cards which suit its owner best, and of equals the youngest. */
export class Kindred {
  readonly #size: number;
  readonly #distanceOf: (card: Card) => number;
  #entries: Aged[] = [];

  /** A card at an infinite distance is never kept. */
  constructor(size: number, distanceOf: (card: Card) => number) {
    this.#size = size;
    this.#distanceOf = distanceOf;
  }

  get cards(): Card[] {
    return this.#entries.map(({ card }) => card);
  }

  age(): void {
    this.#entries = this.#entries.filter((entry) => ++entry.age <= MAX_AGE);
  }

  /** It comes back with its answer, if it lives. */
  takeOldest(): Card | undefined {
    const oldest = Math.max(...this.#entries.map(({ age }) => age));
    const index = this.#entries.findIndex(({ age }) => age === oldest);
    return index < 0 ? undefined : this.#entries.splice(index, 1)[0]?.card;
  }

  subset(count: number, random: Random): Aged[] {
    return sampleOf(this.#entries, count, random).map(({ card, age }) => ({ card, age: age + 1 }));
  }

  merge(received: readonly Aged[]): void {
    const byId = new Map(this.#entries.map((entry) => [entry.card.id, entry]));
    for (const { card, age } of received)
      if (age <= (byId.get(card.id)?.age ?? MAX_AGE)) byId.set(card.id, { card, age });
    this.#entries = [...byId.values()]
      .map((entry) => ({ entry, distance: this.#distanceOf(entry.card) }))
      .filter(({ distance }) => distance < Infinity)
      .sort((a, b) => a.distance - b.distance || a.entry.age - b.entry.age)
      .slice(0, this.#size)
      .map(({ entry }) => entry);
  }

  forget(id: string): void {
    this.#entries = this.#entries.filter(({ card }) => card.id !== id);
  }
}
