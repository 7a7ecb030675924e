import { setTimeout as sleep } from "node:timers/promises";
import { PlaylistCursor } from "../../../hls/cursor.ts";
import { hasSameTracks, type Ladder, type RenditionChoice } from "../../../hls/ladder.ts";
import type { MediaPlaylist } from "../../../hls/media-playlist.ts";
import type { BundlePacer } from "../../../packaging/bundle-pacer.ts";
import { now } from "../../../../../common/process/alarm.ts";
import { InputError } from "../../../../../common/source-url/input-error.ts";
import { abortScope } from "../../base/abort-scope.ts";
import type { Opened, OriginClient } from "../client/client.ts";
import { OriginSession, type EntryPlaylist, type EntryReader } from "./origin-session.ts";
import { TrackReader } from "./track-reader.ts";

const CHECK_MS = 100;
/** After this many target durations with nothing new a playlist is stale, and after the next the URL is opened afresh. */
const STALE_TARGETS = 2;
const REOPEN_TARGETS = 3;
/** When every variant has failed this often, the session or its token may have ended, and the URL is opened afresh. */
const REOPEN_FAILURES = 2;

/** Thrown when the origin's segment numbers no longer follow on, so that all tracks begin a new run. */
class NumberingBreak extends Error {}

/** What is kept when the URL is opened afresh, so that no segment is skipped or sent twice. */
interface ResumePoint {
  readonly ladder: Ladder;
  readonly cursors: ReadonlyMap<number, PlaylistCursor>;
  readonly targetDurationMs: number;
}

/**
 * Feeds an origin's segments to the bundle pacer: a live playlist from its newest, and a finished one in a loop. A DASH
 * origin is followed in the same way, with a playlist made for each representation.
 */
export class HlsReader {
  readonly #bundlePacer: BundlePacer;
  readonly #choice: RenditionChoice;
  readonly #onAdded: () => void;
  #readers: TrackReader[] = [];
  #client: OriginClient | undefined;
  #resumePoint: ResumePoint | undefined;
  /** When each track's playlist last had a new segment. */
  readonly #grewAtMs = new Map<number, number>();

  constructor(bundlePacer: BundlePacer, choice: RenditionChoice, onAdded: () => void) {
    this.#bundlePacer = bundlePacer;
    this.#choice = choice;
    this.#onAdded = onAdded;
  }

  /** What is wrong with some track, if anything. */
  get problem(): string | undefined {
    const faults = this.#readers.map((reader) => reader.failure ?? reader.slowness);
    const stale = this.#readers.map((reader) => this.#staleness(reader));
    const flaws = this.#readers.map(({ segments }) => segments.keyFlaw);
    return [...faults, ...stale, ...flaws, this.#client?.warning].find(Boolean);
  }

  get queuedBytes(): number {
    return this.#bundlePacer.heldBytes;
  }

  /** Plays the origin until an error or the signal. `onOpened` is called when the first playlist has been read. */
  async play(
    opened: Opened,
    readEntry: EntryReader,
    client: OriginClient,
    signal: AbortSignal,
    onOpened: () => void,
  ): Promise<void> {
    const read = (answer: Opened): Promise<EntryPlaylist> => readEntry(answer, client, this.#choice);
    const session = new OriginSession(await read(opened), client, read);
    onOpened();
    try {
      const { ladder } = session.entry;
      this.#readers = ladder.tracks.map((track) => new TrackReader(track, session));
      this.#client = client;
      await Promise.all(this.#readers.filter(({ playlist }) => !playlist).map((reader) => reader.load(signal)));
      for (let cause: "start" | "loop" | "break" = "start"; ;) {
        if (cause !== "start" || !this.#resumePoint || !hasSameTracks(this.#resumePoint.ladder, ladder))
          await this.#begin(ladder, cause, signal);
        cause = await this.#run(signal);
        this.#resumePoint = undefined;
        for (const reader of this.#readers) reader.segments.forgetShared();
        await Promise.all(this.#readers.map((reader) => reader.load(signal)));
      }
    } finally {
      this.#readers = [];
      this.#client = undefined;
    }
  }

  async #begin(ladder: Ladder, cause: "start" | "loop" | "break", signal: AbortSignal): Promise<void> {
    while (!this.#bundlePacer.hasRoomForRun) await sleep(CHECK_MS, undefined, { signal });
    const loaded = this.#readers.flatMap(({ track, playlist, failures }) =>
      playlist && failures === 0 ? [{ track, playlist }] : [],
    );
    const variants = loaded.filter(({ track }) => track.kind === "variant").map(({ playlist }) => playlist);
    if (variants.length === 0) throw new InputError(this.problem);
    if (variants.every(({ isFinished, segments }) => isFinished && segments.length === 0))
      throw new InputError("the playlist is finished, and has no segments.");
    const siblings = loaded.map(({ playlist }) => playlist);
    const cursors = new Map(
      loaded.map(({ track, playlist }) => [track.number, new PlaylistCursor(playlist, siblings, cause === "break")]),
    );
    const targetDurationMs = Math.max(...variants.map((playlist) => playlist.targetDurationMs));
    this.#resumePoint = { ladder, cursors, targetDurationMs };
    this.#grewAtMs.clear();
    this.#bundlePacer.begin({
      starts: new Map([...cursors].map(([track, { next }]) => [track, next])),
      isLoop: cause === "loop",
      isLive: variants.some(({ isFinished }) => !isFinished),
      ladder: ladder.text,
      targetDurationMs,
    });
  }

  async #run(outer: AbortSignal): Promise<"loop" | "break"> {
    const { cursors, targetDurationMs } = this.#resumePoint as ResumePoint;
    outer.throwIfAborted();
    const run = abortScope(outer);
    const tasks = this.#readers.map((reader) => ({
      isNeeded: cursors.has(reader.track.number),
      done: this.#follow(reader, cursors.get(reader.track.number), run.signal),
    }));
    const others = tasks.filter(({ isNeeded }) => !isNeeded).map(({ done }) => done);
    others.push(this.#watch(targetDurationMs, run.signal));
    try {
      await Promise.race([Promise.all(tasks.filter(({ isNeeded }) => isNeeded).map(({ done }) => done)), ...others]);
      return "loop";
    } catch (error) {
      if (error instanceof NumberingBreak) return "break";
      throw error;
    } finally {
      run.end();
      await Promise.allSettled([...tasks.map(({ done }) => done), ...others]);
    }
  }

  /** Follows one track to the end of its recording. A track with no cursor had failed, and starts a new run if it works. */
  async #follow(reader: TrackReader, cursor: PlaylistCursor | undefined, signal: AbortSignal): Promise<void> {
    for (;;) {
      const dueAtMs = now() + reader.pollMs;
      const { playlist, failures } = reader;
      if (playlist && failures === 0) {
        if (!cursor) throw new NumberingBreak();
        await this.#takeNew(reader, playlist, cursor, signal);
        const isOver = cursor.next.segment === playlist.firstSequence + playlist.segments.length;
        if (cursor.isRecording && playlist.isFinished && isOver) return;
      }
      await sleep(Math.max(0, dueAtMs - now()), undefined, { signal });
      await reader.load(signal);
    }
  }

  async #takeNew(
    reader: TrackReader,
    playlist: MediaPlaylist,
    cursor: PlaylistCursor,
    signal: AbortSignal,
  ): Promise<void> {
    const { number } = reader.track;
    const segments = cursor.read(playlist);
    if (!segments) throw new NumberingBreak();
    if (!this.#grewAtMs.has(number) || segments.length > 0) this.#grewAtMs.set(number, now());
    if (segments.length === 0) reader.segments.caughtUp();
    for (const segment of segments) {
      while (!this.#bundlePacer.hasRoom(number)) await sleep(CHECK_MS, undefined, { signal });
      const packed = await reader.bundle(segment.sequence, cursor, signal);
      if (!packed) return;
      this.#bundlePacer.add(number, packed, cursor.pass(segment), now());
      this.#grewAtMs.set(number, now());
      this.#onAdded();
    }
  }

  /** Fails when no variant makes progress. A variant that fails beside working ones is retried on its own. */
  async #watch(targetDurationMs: number, signal: AbortSignal): Promise<never> {
    const patienceMs = REOPEN_TARGETS * targetDurationMs;
    const startedAtMs = now();
    const variants = this.#readers.filter(({ track }) => track.kind === "variant");
    for (;;) {
      await sleep(CHECK_MS, undefined, { signal });
      const isSilent = now() > Math.max(startedAtMs + patienceMs, this.#bundlePacer.liveUntilMs + patienceMs / 2);
      const isStuck = isSilent && variants.every((reader) => this.#isHeldUp(reader));
      if (isStuck || variants.every(({ failures }) => failures >= REOPEN_FAILURES)) throw new InputError(this.problem);
    }
  }

  /** Whether a track makes no progress. A slow recording is waited for, because its segments do not expire. */
  #isHeldUp(reader: TrackReader): boolean {
    return Boolean(reader.failure ?? this.#staleness(reader) ?? (this.#isLive(reader) && reader.slowness));
  }

  #isLive({ track }: TrackReader): boolean {
    return this.#resumePoint?.cursors.get(track.number)?.isRecording === false;
  }

  /** Why a track's playlist is stale, if it is. Only a reload with nothing new counts, not time spent on a download. */
  #staleness(reader: TrackReader): string | undefined {
    const { track, playlist, loaded } = reader;
    if (!playlist || !this.#isLive(reader)) return undefined;
    if (playlist.isFinished) return "the origin has ended its stream.";
    const patienceMs = STALE_TARGETS * playlist.targetDurationMs;
    if (loaded.atMs - (this.#grewAtMs.get(track.number) ?? Infinity) <= patienceMs) return undefined;
    const which = track.label ? ` of the rendition ${track.label}` : "";
    const cause = loaded.ageMs >= patienceMs ? "a cache keeps serving an old copy" : "the origin lists no new segments";
    return `the playlist${which} is stale: ${cause}.`;
  }
}
