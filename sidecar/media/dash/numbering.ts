import type { Span } from "./segment-template.ts";

/** A track's recent segments, and the sequence number of the first. */
interface Numbered {
  readonly first: number;
  readonly spans: readonly Span[];
}

/**
 * Gives the segments of each track consecutive sequence numbers, as an HLS playlist has. An MPD's own numbers will not
 * do: a timeline need not have any, and they may start again in each period. A segment keeps its number from one reading
 * of the MPD to the next, and the numbers jump where segments were missed.
 */
export class SequenceNumbering {
  readonly #tracks = new Map<number, Numbered>();

  /** Takes each track's segments in a reading of the MPD, and returns the number of each track's first. */
  number(listed: ReadonlyMap<number, readonly Span[]>): Map<number, number> {
    const filled = [...listed].filter(([, spans]) => spans.length > 0);
    let reference: Numbered | undefined;
    const strays = filled.filter(([track, spans]) => {
      const first = followingOn(this.#tracks.get(track), spans);
      if (first !== undefined) this.#tracks.set(track, (reference = { first, spans }));
      return first === undefined;
    });
    // Players match tracks by their numbers, so the others take theirs from a moment that all of them have reached.
    const sharedMs = Math.min(...filled.map(([, spans]) => middleMs(spans.at(-1) as Span)));
    for (const [track, spans] of strays) {
      reference ??= this.#tracks.get(track) ?? { first: 0, spans };
      const first = numberAt(reference, sharedMs) - numberAt({ first: 0, spans }, sharedMs);
      this.#tracks.set(track, (reference = { first, spans }));
    }
    const firstOf = (track: number, isEmpty: boolean): number => {
      const { first = 0, spans = [] } = this.#tracks.get(track) ?? {};
      return isEmpty ? first + spans.length : first;
    };
    return new Map([...listed].map(([track, spans]) => [track, firstOf(track, spans.length === 0)]));
  }
}

/** The number of the first of `spans`, if they overlap the earlier reading or come right after it. */
function followingOn(earlier: Numbered | undefined, spans: readonly Span[]): number | undefined {
  const [earlierLast, first, last] = [earlier?.spans.at(-1), spans[0], spans.at(-1)];
  if (!earlier || !earlierLast || !first || !last) return undefined;
  const sharedMs = Math.min(middleMs(earlierLast), middleMs(last));
  const [before, now] = [indexAt(earlier.spans, sharedMs), indexAt(spans, sharedMs)];
  if (before >= 0 && now >= 0) return earlier.first + before - now;
  const isNext = Math.abs(first.startMs - earlierLast.endMs) < (first.endMs - first.startMs) / 2;
  return isNext ? earlier.first + earlier.spans.length : undefined;
}

/** The number of the segment at a moment. Outside the listed segments it is reckoned from their mean duration. */
function numberAt({ first, spans }: Numbered, atMs: number): number {
  const index = indexAt(spans, atMs);
  if (index >= 0) return first + index;
  const [startMs, endMs] = [spans[0]?.startMs ?? 0, spans.at(-1)?.endMs ?? 1];
  return first + Math.floor(((atMs - startMs) * spans.length) / (endMs - startMs));
}

function indexAt(spans: readonly Span[], atMs: number): number {
  return spans.findLastIndex(({ startMs, endMs }) => startMs <= atMs && atMs < endMs);
}

export function middleMs({ startMs, endMs }: Span): number {
  return (startMs + endMs) / 2;
}
