import type { MediaPlaylist, OriginSegment } from "./media-playlist.ts";
import type { Position } from "./position.ts";

/** An origin that has just restarted has only a few segments, and none of them should be lost. */
const FRESH_SEGMENTS = 3;
/** Playlists that were fetched together may be this many segments apart. */
const SKEW_SEGMENTS = 2;

/** One track's place in its playlist. */
export class PlaylistCursor {
  /** The playlist was finished when it was first read, so it is played from its start. */
  readonly isRecording: boolean;
  #next: Position;
  /** The first segment's tag is in the count already. */
  #hasMoved = false;
  #windowStart: number;
  #targetDurationMs = 0;
  /** The last sequence number of a playlist that was behind the cursor, while they all are. */
  #behindAt: number | undefined;

  /** Begins at the newest segment that the playlist's siblings have too, so that all begin at the same time. */
  constructor(playlist: MediaPlaylist, siblings: readonly MediaPlaylist[], isRestart: boolean) {
    const { segments, firstSequence, isFinished } = playlist;
    const last = lastOf(playlist);
    const alike = siblings.filter((other) => Math.abs(last - lastOf(other)) <= SKEW_SEGMENTS);
    const shared = Math.min(last, ...alike.map(lastOf));
    const sharedFirst = Math.min(shared, Math.max(firstSequence, ...alike.map((other) => other.firstSequence)));
    // A restart is judged by the segments that all have, because one playlist may have grown since another was fetched.
    const isFresh = isRestart && shared - sharedFirst < FRESH_SEGMENTS;
    const segment = isFinished ? firstSequence : Math.max(firstSequence, isFresh ? sharedFirst : shared);
    this.isRecording = isFinished;
    // Without the origin's count, tracks are taken to end in the same one.
    const counted = (one: OriginSegment | undefined): number => one?.discontinuities ?? 0;
    const isCounted = isFinished || siblings.some(({ keepsCount }) => keepsCount);
    const discontinuities = counted(segments[segment - firstSequence]) - (isCounted ? 0 : counted(segments.at(-1)));
    this.#next = { segment, discontinuities };
    this.#windowStart = firstSequence;
  }

  get next(): Position {
    return this.#next;
  }

  /** The longest that the origin has had, so that it does not change back and forth. */
  get targetDurationMs(): number {
    return this.#targetDurationMs;
  }

  /** The segments that are new, or nothing if the playlist does not go on from the cursor and never will. */
  read(playlist: MediaPlaylist): readonly OriginSegment[] | undefined {
    const { firstSequence, segments } = playlist;
    const last = lastOf(playlist);
    this.#targetDurationMs = Math.max(this.#targetDurationMs, playlist.targetDurationMs);
    if (firstSequence > this.#next.segment) return undefined;
    if (last >= this.#next.segment - 1) {
      this.#behindAt = undefined;
      this.#windowStart = Math.max(this.#windowStart, firstSequence);
      return segments.slice(this.#next.segment - firstSequence);
    }
    // A cache may give an old copy, but only a restarted origin grows while it is behind, or stays far behind.
    const hasRestarted = this.#behindAt !== undefined && (last > this.#behindAt || last < this.#windowStart);
    this.#behindAt = Math.max(last, this.#behindAt ?? last);
    return hasRestarted ? undefined : [];
  }

  /** Discontinuities are counted by their tags, since many origins forget the count when a tag leaves the window. */
  pass({ sequence, isBreak }: OriginSegment): Position {
    const discontinuities = this.#next.discontinuities + Number(isBreak && this.#hasMoved);
    this.#next = { segment: sequence + 1, discontinuities };
    this.#hasMoved = true;
    return { segment: sequence, discontinuities };
  }
}

function lastOf({ firstSequence, segments }: MediaPlaylist): number {
  return firstSequence + segments.length - 1;
}
