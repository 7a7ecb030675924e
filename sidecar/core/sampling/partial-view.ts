import type { PeerRecord } from "../../../common/model/peer-record.ts";

export interface Sighting {
  readonly record: PeerRecord;
  /** The second, by the view's owner's count, at which the edge was last known to live. */
  readonly seenAt: number;
}

/** How badly a card suits a view. One at an infinite distance is never kept. */
export type Distance = (record: PeerRecord) => number;

/**
 * A partial view that keeps the cards which suit its owner best, and of equals the youngest: the healer policy of
 * Jelasity, Voulgaris, Guerraoui, Kermarrec and van Steen, which sheds the dead without calling each of them.
 */
export class PartialView {
  readonly #size: number;
  readonly #distanceOf: Distance;
  #entries: readonly Sighting[] = [];

  constructor(size: number, distanceOf: Distance) {
    this.#size = size;
    this.#distanceOf = distanceOf;
  }

  /** The best first. */
  get entries(): readonly Sighting[] {
    return this.#entries;
  }

  get records(): PeerRecord[] {
    return this.#entries.map(({ record }) => record);
  }

  get oldest(): PeerRecord | undefined {
    const earliest = Math.min(...this.#entries.map(({ seenAt }) => seenAt));
    return this.#entries.find(({ seenAt }) => seenAt === earliest)?.record;
  }

  merge(received: readonly Sighting[]): void {
    this.#entries = ranked([...this.#entries, ...received], this.#distanceOf).slice(0, this.#size);
  }

  /** Returns whether any card went. */
  drop(isGone: (sighting: Sighting) => boolean): boolean {
    if (!this.#entries.some(isGone)) return false;
    this.#entries = this.#entries.filter((entry) => !isGone(entry));
    return true;
  }
}

/** The latest card of each edge, the best first. */
export function ranked(sightings: readonly Sighting[], distanceOf: Distance): Sighting[] {
  const latest = new Map<string, Sighting>();
  for (const sighting of sightings)
    if (sighting.seenAt >= (latest.get(sighting.record.id)?.seenAt ?? -Infinity))
      latest.set(sighting.record.id, sighting);
  return [...latest.values()]
    .map((sighting) => ({ sighting, distance: distanceOf(sighting.record) }))
    .filter(({ distance }) => distance < Infinity)
    .sort((a, b) => a.distance - b.distance || b.sighting.seenAt - a.sighting.seenAt)
    .map(({ sighting }) => sighting);
}
