/** Names a segment of a track by its period's key and its time. With no time it is the period's last. */
export interface Place {
  readonly period: string;
  readonly time: number | undefined;
}

interface Offer extends Place {
  readonly time: number;
  /** Where the segment ends on the origin's clock. */
  readonly endMs: number;
}

/**
 * Remembers the order of the segments that an edge's MPDs have listed. A player asks by an MPD that is some seconds old,
 * so a segment stays here for a while after it has left the MPD.
 */
export class DashOffers {
  /** Each track's segments, in order. */
  readonly #tracks = new Map<number, Offer[]>();

  add(track: number, offers: readonly Offer[]): void {
    const known = this.#tracks.get(track) ?? [];
    const isNew = ({ period, time }: Offer): boolean =>
      !known.some((one) => one.time === time && one.period === period);
    this.#tracks.set(
      track,
      [...known, ...offers.filter(isNew)].sort((a, b) => a.endMs - b.endMs),
    );
  }

  /** Forgets the segments that end at or before a time. */
  forgetUntil(endMs: number): void {
    for (const [track, offers] of this.#tracks)
      this.#tracks.set(
        track,
        offers.filter((one) => one.endMs > endMs),
      );
  }

  /** How many segments one lies before another. It is 0 if either is unknown. */
  segmentsBetween(track: number, earlier: Place, later: Place): number {
    const offers = this.#tracks.get(track) ?? [];
    const [from = -1, to = -1] = [earlier, later].map(({ period, time }) =>
      offers.findLastIndex((one) => one.period === period && (time === undefined || isSameTime(one.time, time))),
    );
    return from < 0 || to < 0 ? 0 : to - from;
  }
}

/** Whether two times name the same segment. A player rounds a time of more than 15 digits. */
export function isSameTime(one: number, other: number): boolean {
  return Math.abs(one - other) <= one * 2 ** -48;
}
