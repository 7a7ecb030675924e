import { setTimeout as sleep } from "node:timers/promises";
import { now } from "../../../../../common/process/alarm.ts";
import { backoffMs } from "../../../../../common/base/backoff.ts";
import type { PlaylistCursor } from "../../../hls/cursor.ts";
import type { Track } from "../../../hls/ladder.ts";
import { readMediaPlaylist, type MediaPlaylist, type OriginSegment } from "../../../hls/media-playlist.ts";
import { pack, type Fetched, type PackedBundle } from "../../../hls/bundle.ts";
import type { PlaylistLine } from "../../../hls/tags.ts";
import { InputError } from "../../../../../common/source-url/input-error.ts";
import { runningMs } from "../../base/running-time.ts";
import { DOWNLOAD_MS } from "../client/body.ts";
import { OriginError } from "../client/origin-error.ts";
import { Progress, SLOW_MS } from "../client/progress.ts";
import { SegmentFetcher } from "./segment-fetcher.ts";
import { readPlaylist, type EntryPlaylist, type OriginSession } from "./origin-session.ts";

const RETRY = { firstMs: 250, longestMs: 4000 };
const POLL_MS = { least: 200, most: 5000 };
/** How many target durations a segment is retried for. A CDN may list it early, and an overloaded one takes longer. */
const PATIENCE = { refused: 1, failing: 3 };
/** The retries of a segment before a new session is tried. A segment that is merely listed early should not cost one. */
const RETRIES_BEFORE_RENEWAL = 2;
const GAP: Fetched = { media: undefined, init: undefined, keys: new Map() };

/** Fetches one media playlist and its segments, and moves to a new session when the origin ends the old one. */
export class TrackReader {
  readonly track: Track;
  /** The latest playlist that could be read. */
  playlist: MediaPlaylist | undefined;
  /** When that playlist was asked for, and for how long a cache had kept it. */
  loaded = { atMs: now(), ageMs: 0 };
  /** The number of loads of the playlist that have failed in a row. */
  failures = 0;
  readonly segments: SegmentFetcher;
  readonly #session: OriginSession;
  /** The entry from which the playlist's URI was taken. */
  #entry: EntryPlaylist;
  /** Where the playlist's redirects led. */
  #url: URL | undefined;
  /** Whether a segment has come since the last renewal. If not, the track is broken and a new session would not help. */
  #mayRenew = false;
  #loading: Progress | undefined;
  #problems: { playlist?: InputError; segment?: InputError; slowPlaylist?: string } = {};

  constructor(track: Track, session: OriginSession) {
    this.track = track;
    this.segments = new SegmentFetcher(track, session.client);
    this.#session = session;
    this.#entry = session.entry;
    if (this.#entry.mediaLines) this.#take(this.#entry.mediaLines, this.#entry.url);
  }

  /** What failed last, unless it has worked since. */
  get failure(): string | undefined {
    const { playlist, segment } = this.#problems;
    return this.#labelled(playlist?.message ?? (segment && `fetching a segment: ${segment.message}`));
  }

  get slowness(): string | undefined {
    return this.#labelled(this.segments.slowness ?? this.#playlistLateness ?? this.#problems.slowPlaylist);
  }

  /** The interval between reloads: half a segment, or a backoff after a failure. */
  get pollMs(): number {
    if (this.failures > 0) return backoffMs(RETRY, this.failures);
    const { segments = [], targetDurationMs = 0 } = this.playlist ?? {};
    const usualMs = Math.max(0, ...segments.slice(-3).map(({ durationMs }) => durationMs)) || targetDurationMs;
    return Math.min(POLL_MS.most, Math.max(POLL_MS.least, usualMs / 2));
  }

  /** Reads the playlist again. If the origin no longer gives it, it is looked for in a new session. */
  async load(signal: AbortSignal): Promise<void> {
    const progress = (this.#loading = new Progress());
    try {
      await this.#read(signal, progress).catch(async (error: unknown) => {
        if (!(await this.#renews(recoverable(error, signal), signal, progress))) throw error;
        await this.#read(signal, progress);
      });
      this.failures = 0;
      this.#problems.playlist = undefined;
      this.#problems.slowPlaylist = this.#playlistLateness;
    } catch (error) {
      this.#problems.playlist = recoverable(error, signal);
      this.failures++;
    } finally {
      this.#loading = undefined;
    }
  }

  /**
   * Fetches and packs a segment of the latest playlist. A segment that cannot be had in time becomes a gap, so that the
   * stream goes on. Returns nothing if the playlist has failed or no longer lists it: the segment is then not to blame.
   */
  async bundle(sequence: number, cursor: PlaylistCursor, signal: AbortSignal): Promise<PackedBundle | undefined> {
    const { targetDurationMs, passed: carriedBefore } = cursor;
    const startedAtMs = runningMs();
    for (let failures = 0; ; failures++) {
      const { playlist, track } = this;
      const segment = playlist?.segments[sequence - playlist.firstSequence];
      if (!playlist || !segment || this.failures > 0) return undefined;
      const { secrets, pathTokens } = this.#session.client.access;
      const packing = {
        track,
        playlist: { ...playlist, targetDurationMs },
        segment,
        carriedBefore,
        secrets,
        pathTokens,
      };
      if (segment.isBreak && failures === 0) this.segments.forgetShared();
      if (segment.isGap) return pack(packing, GAP);
      const fetched = await this.#fetch(segment, signal);
      if (!(fetched instanceof InputError)) return pack(packing, fetched);

      const patienceMs = targetDurationMs * (isTransient(fetched) ? PATIENCE.failing : PATIENCE.refused);
      const waitMs = backoffMs(RETRY, failures);
      const isLastTry = runningMs() + waitMs - startedAtMs > Math.min(DOWNLOAD_MS, patienceMs);
      const suspectsSession = isLastTry || failures >= RETRIES_BEFORE_RENEWAL;
      if (!suspectsSession || !(await this.#renews(fetched, signal, new Progress()))) {
        if (isLastTry) return pack(packing, GAP);
        await sleep(waitMs, undefined, { signal });
        if (isOverloaded(fetched)) continue;
      }
      // The segment's URI may have expired, and the playlist may list it under a new one.
      await this.load(signal);
    }
  }

  get #playlistLateness(): string | undefined {
    return this.#loading?.lateness("the playlist", Math.max(SLOW_MS, this.playlist?.targetDurationMs ?? 0));
  }

  async #fetch(segment: OriginSegment, signal: AbortSignal): Promise<Fetched | InputError> {
    try {
      const fetched = await this.segments.fetch(segment, this.#url ?? this.#entry.url, signal);
      this.#problems.segment = undefined;
      this.#mayRenew = true;
      return fetched;
    } catch (error) {
      return (this.#problems.segment = recoverable(error, signal));
    }
  }

  /** Reads the playlist from where its last redirect led, which keeps the session, or else from the entry's URI. */
  async #read(signal: AbortSignal, progress: Progress): Promise<void> {
    const { entry } = this.#session;
    const listed = entry.ladder.tracks.find(({ number }) => number === this.track.number) ?? this.track;
    const uri = (this.failures === 0 && entry === this.#entry && this.#url?.href) || listed.uri;
    this.#entry = entry;
    if (entry.feed) {
      const { playlist, url, ...loaded } = await entry.feed.load(this.track.number, this.pollMs / 2, signal, progress);
      [this.playlist, this.#url, this.loaded] = [playlist, url, loaded];
      return;
    }
    const atMs = now();
    const opened = await this.#session.client.open(uri, entry.url, { signal, progress });
    this.#take((await readPlaylist(opened, entry.variables)).lines, opened.url);
    this.loaded = { atMs, ageMs: opened.ageMs };
  }

  #take(lines: readonly PlaylistLine[], url: URL): void {
    this.playlist = readMediaPlaylist(lines);
    this.#url = url;
  }

  /** Gets a new session if the error may mean that the old one has ended. Returns whether there is a new one. */
  async #renews(error: InputError, signal: AbortSignal, progress: Progress): Promise<boolean> {
    if (this.#entry !== this.#session.entry) return true;
    if (!this.#mayRenew || isOverloaded(error)) return false;
    try {
      await this.#session.renew(this.#entry, signal, progress);
      this.#mayRenew = false;
      return true;
    } catch (failure) {
      recoverable(failure, signal);
      return false;
    }
  }

  #labelled(message: string | undefined): string | undefined {
    return message && (this.track.label ? `the rendition ${this.track.label}: ${message}` : message);
  }
}

function isTransient(error: InputError): boolean {
  return error instanceof OriginError && error.isTransient;
}

/** Whether the origin has answered 429 or 5xx. Further requests would not help such an origin. */
function isOverloaded(error: InputError): boolean {
  return error instanceof OriginError && error.isTransient && error.status !== 0;
}

/** Returns an error that a retry may mend. Throws for an abort or for any other error. */
function recoverable(error: unknown, signal: AbortSignal): InputError {
  signal.throwIfAborted();
  if (error instanceof InputError) return error;
  throw error;
}
