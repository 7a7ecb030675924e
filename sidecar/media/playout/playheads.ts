import { Queue } from "../../../common/base/queue.ts";

/** How many segments a player may skip, and still be taken for the same player. */
const MAX_SKIPPED_SEGMENTS = 3;
/** The most playheads that are kept. It is above the players that an edge admits. */
const MAX_PLAYHEADS = 10_000;
/** The index of a whole segment, which comes after all of its parts. */
const WHOLE = 255;

/** A segment, or one of its parts, in any rendition. */
export interface Place {
  readonly segment: number;
  readonly part: number | undefined;
}

/**
 * Counts HLS players without knowing who they are. Neither an address nor a connection tells players apart: hundreds
 * share an address, a proxy shares connections, and some players open one for each request. But each player fetches each
 * piece of the stream once, and in order. So a fetch moves the nearest playhead that is just before it, and makes a new
 * playhead if there is none. The playheads are then the fewest players that could have made the fetches.
 *
 * A player that goes back or far ahead leaves a playhead behind until that expires, unless its last place is known.
 */
export class Playheads {
  /** By segment and by part, when each playhead came there, oldest first. Invariant: no queue or map is empty. */
  readonly #places = new Map<number, Map<number, Queue<number>>>();
  #count = 0;

  get count(): number {
    return this.#count;
  }

  /** Notes a fetch. `last` is the same player's fetch before it, if the player is known. */
  fetched(place: Place, last: Place | undefined, nowMs: number): void {
    const hasJumped = last && !follows(place, last) && this.#removeBefore(last.segment, (last.part ?? WHOLE) + 1);
    if (!hasJumped) this.#removeBefore(place.segment, place.part ?? 0);
    if (this.#count < MAX_PLAYHEADS) this.#add(place.segment, place.part ?? WHOLE, nowMs);
  }

  /** Forgets the playheads that have not moved since this time. */
  expire(sinceMs: number): void {
    for (const [segment, parts] of this.#places)
      for (const [part, times] of parts) while ((times.peek() ?? Infinity) < sinceMs) this.#remove(segment, part);
  }

  /** Removes the nearest playhead before a part, and returns false if none is near. */
  #removeBefore(segment: number, part: number): boolean {
    for (let back = 0; back <= MAX_SKIPPED_SEGMENTS + 1; back++) {
      let nearest = -1;
      for (const one of this.#places.get(segment - back)?.keys() ?? [])
        if (one > nearest && (back > 0 || one < part)) nearest = one;
      if (nearest < 0) continue;
      this.#remove(segment - back, nearest);
      return true;
    }
    return false;
  }

  #add(segment: number, part: number, nowMs: number): void {
    let parts = this.#places.get(segment);
    if (!parts) this.#places.set(segment, (parts = new Map<number, Queue<number>>()));
    let times = parts.get(part);
    if (!times) parts.set(part, (times = new Queue()));
    times.push(nowMs);
    this.#count++;
  }

  #remove(segment: number, part: number): void {
    const parts = this.#places.get(segment) as Map<number, Queue<number>>;
    const times = parts.get(part) as Queue<number>;
    times.shift();
    this.#count--;
    if (times.length === 0) parts.delete(part);
    if (parts.size === 0) this.#places.delete(segment);
  }
}

function follows(place: Place, last: Place): boolean {
  const ahead = place.segment - last.segment;
  return ahead === 0 ? (place.part ?? 0) > (last.part ?? WHOLE) : ahead > 0 && ahead <= MAX_SKIPPED_SEGMENTS + 1;
}
