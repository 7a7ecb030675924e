import type { MediaPlaylist, OriginSegment } from "./media-playlist.ts";
import type { Position } from "./position.ts";

/** A restarted origin with up to this many segments is read from its first, so that none of them is lost. */
const FRESH_SEGMENTS = 3;
/** Playlists that were fetched together may be this many segments apart. */
const SKEW_SEGMENTS = 2;

/** The source's position in one of an origin's media playlists, which it keeps across reloads. */
export class PlaylistCursor {
  /** Whether the playlist was finished when it was first read. A recording is played from its start. */
  readonly isRecording: boolean;
  #next: Position;
  #passed = 0;
  #windowStart: number;
  #targetDurationMs = 0;
  /** The highest sequence number seen since reloads began to end behind the cursor, while they still do. */
  #behindAt: number | undefined;

  /** Starts at the newest segment that the sibling playlists have too, so that all tracks begin at the same time. */
  constructor(playlist: MediaPlaylist, siblings: readonly MediaPlaylist[], isRestart: boolean) {
    const { segments, firstSequence, isFinished } = playlist;
    const last = lastOf(playlist);
    const alike = siblings.filter((other) => Math.abs(last - lastOf(other)) <= SKEW_SEGMENTS);
    const shared = Math.min(last, ...alike.map(lastOf));
    const sharedFirst = Math.min(shared, Math.max(firstSequence, ...alike.map((other) => other.firstSequence)));
    // A restart is judged by the segments that all tracks have, because one may have grown since another was fetched.
    const isFresh = isRestart && shared - sharedFirst < FRESH_SEGMENTS;
    const segment = isFinished ? firstSequence : Math.max(firstSequence, isFresh ? sharedFirst : shared);
    this.isRecording = isFinished;
    // If the origin does not count discontinuities, all tracks are taken to end on the same count.
    const counted = (one: OriginSegment | undefined): number => one?.discontinuities ?? 0;
    const isCounted = isFinished || siblings.some(({ keepsCount }) => keepsCount);
    const discontinuities = counted(segments[segment - firstSequence]) - (isCounted ? 0 : counted(segments.at(-1)));
    this.#next = { segment, discontinuities };
    this.#windowStart = firstSequence;
  }

  get next(): Position {
    return this.#next;
  }

  /** How many segments have been passed. */
  get passed(): number {
    return this.#passed;
  }

  /** The longest target duration that the origin has had, so that ours does not change back and forth. */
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

  /** Moves past a segment, and returns its position. Discontinuities are counted by tag, as origins lose the count. */
  pass({ sequence, isBreak }: OriginSegment): Position {
    // The discontinuity tag of the first segment is in the count already.
    const discontinuities = this.#next.discontinuities + Number(isBreak && this.#passed > 0);
    this.#next = { segment: sequence + 1, discontinuities };
    this.#passed++;
    return { segment: sequence, discontinuities };
  }
}

function lastOf({ firstSequence, segments }: MediaPlaylist): number {
  return firstSequence + segments.length - 1;
}
