import type { BundleChunk } from "../../../proto/generated/halocast/v1/block.ts";
import type { Run, PacedChunk } from "./media-sink.ts";
import { ONLY_TRACK, type Position } from "../hls/position.ts";

/** Tracks whose numbers are further apart than this have segments of different lengths, and nothing to agree on. */
const NEAR = { atOrigin: 1, here: 3 };

/** One segment of a track, by the origin's numbers and by ours. */
export interface Numbered {
  readonly atOrigin: Position;
  readonly here: Position;
}

/** Where a track's run begins at the origin, and the least number here that it can have. */
interface Start {
  readonly track: number;
  readonly atOrigin: Position;
  readonly next: number;
}

/**
 * Numbers the segments of an HLS origin. The origin's numbers will not do, since they start again with its encoder, so each
 * run is shifted to follow the last. Players match tracks up by these numbers: those that agree at the origin agree here.
 */
export class LadderNumbering {
  /** Each track's last segment that was finished or listed. A segment that is never finished leaves its number free. */
  readonly #last = new Map<number, Position>();
  /** Where the present run begins in each track: by the origin's numbers, and by ours. */
  #starts = new Map<number, Numbered>();
  /** The size of the bundle that each track is sending in another source's log. */
  readonly #adoptedSizes = new Map<number, number>();

  /** The tracks that edges have listed since the last run began. On demand, nobody may have listed the others. */
  readonly #listed = new Set<number>();

  last(track: number): Position | undefined {
    return this.#last.get(track);
  }

  /** Takes note of a segment that an edge has listed. Returns true if the present run must begin again beyond it. */
  follow(track: number, listed: Position): boolean {
    this.#listed.add(track);
    const reached = this.#last.get(track);
    const start = this.#starts.get(track)?.here;
    this.#last.set(track, {
      segment: Math.max(listed.segment, reached?.segment ?? 0),
      discontinuities: Math.max(listed.discontinuities, reached?.discontinuities ?? 0),
    });
    if (!start) return false;
    const sending = Math.max(start.segment, (reached?.segment ?? 0) + 1);
    return (
      listed.segment >= sending ||
      listed.discontinuities >= Math.max(start.discontinuities, reached?.discontinuities ?? 0)
    );
  }

  /** Takes note of a chunk in another source's log. A bundle whose start was missed counts as finished. */
  adopt({ track, offset, bundle }: BundleChunk, bytes: number, { segment, discontinuities }: Position): void {
    if (bundle) this.#adoptedSizes.set(track, bundle.size);
    const isFinished = offset + bytes >= (this.#adoptedSizes.get(track) ?? 0);
    if (isFinished) this.#last.set(track, { segment, discontinuities });
    else if (this.#last.get(track)?.segment !== segment - 1)
      this.#last.set(track, { segment: segment - 1, discontinuities });
  }

  /** Goes on with a run that another source has begun, given one of its segments in each track that it has reached. */
  resume(run: Run, reached: ReadonlyMap<number, Numbered>): void {
    // The other tracks are numbered as the other source did it, from what had been finished before the run.
    const before = new Map(this.#last);
    for (const [track, { atOrigin, here }] of reached) {
      const [start = atOrigin, last = here] = [run.starts.get(track), before.get(track)];
      const earlier = (key: keyof Position): number => Math.min(last[key], here[key] - atOrigin[key] + start[key] - 1);
      before.set(track, { segment: earlier("segment"), discontinuities: earlier("discontinuities") });
    }
    this.begin(run, before);
    for (const [track, numbered] of reached) this.#starts.set(track, numbered);
  }

  begin({ starts, isLoop }: Run, last: ReadonlyMap<number, Position> = this.#last): void {
    const counts = (positions: Iterable<Position>): number[] => [...positions].map((one) => one.discontinuities);
    const base = Math.max(-1, ...counts(last.values())) + 1;
    const least = Math.min(...counts(starts.values()));
    const tracks = [...starts].map(([track, atOrigin]): Start => {
      // A variant goes on after the single stream too, because it may have listed that stream's segments.
      const next = Math.max(...[track, ONLY_TRACK].map((one) => last.get(one)?.segment ?? 0)) + 1;
      return { track, atOrigin, next };
    });
    const listed = new Set(this.#listed);
    const isUnlistedBeside = (track: number, other: number): boolean => listed.has(other) && !listed.has(track);
    const goesBy = (one: Start, other: Start): boolean =>
      Math.abs(other.atOrigin.segment - one.atOrigin.segment) <= NEAR.atOrigin &&
      (Math.abs(other.next - one.next) <= NEAR.here || isUnlistedBeside(one.track, other.track));
    this.#listed.clear();
    this.#starts = new Map();
    for (const start of tracks) {
      const { track, atOrigin, next } = start;
      // The set grows as it is read, so a track also goes by those that its neighbours go by.
      const group = new Set([start]);
      for (const one of group) for (const other of tracks) if (goesBy(one, other)) group.add(other);
      const asOthersHaveIt = [...group].map((other) => other.next + atOrigin.segment - other.atOrigin.segment);
      const segment = isLoop ? next : Math.max(...asOthersHaveIt);
      const discontinuities = base + Math.min(1, atOrigin.discontinuities - least);
      this.#starts.set(track, { atOrigin, here: { segment, discontinuities } });
    }
  }

  number({ header, atOrigin, isLast }: PacedChunk): Position {
    const start = this.#starts.get(header.track);
    if (!start) throw new Error(`track ${header.track} is not in the run`);
    const position = {
      segment: start.here.segment + atOrigin.segment - start.atOrigin.segment,
      discontinuities: start.here.discontinuities + atOrigin.discontinuities - start.atOrigin.discontinuities,
    };
    if (isLast) this.#last.set(header.track, position);
    return position;
  }
}
