import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import { hasSeparateRenditions, variantTracks } from "../hls/ladder.ts";
import { ONLY_TRACK } from "../hls/position.ts";
import { PlaylistWindow } from "./playlist-window.ts";
import { renderPlaylist } from "./playlist.ts";
import type { File, SegmentCache, TrackState } from "./segment-cache.ts";
import type { Segment } from "./segment.ts";
import { StreamSegments } from "./stream-segments.ts";

/** A playlist is stale after this many target durations, and this long, without a new segment. */
const STALE = { targets: 3, ms: 10_000 };

/** The form of a channel's playlists, which a slate takes on so that players can go from one to the other. */
export interface PlaylistShape {
  /** The multivariant playlist whose variants can list the slate's segments. It is empty if there is none. */
  readonly ladder: string;
  /** The longest target duration of the playlists, or 0 if it is not known. */
  readonly targetDurationMs: number;
}

interface Playlist {
  readonly window: PlaylistWindow;
  /** The segment that was listed last, with the numbers that it has in the channel or in the slate. */
  original: Segment | undefined;
  /** The last numbers that players may have seen before the playlist's first segment. */
  readonly after: Pick<Segment, "segment" | "discontinuities">;
  grewAtMs: number;
  text: string | undefined;
}

/** The shape of the playlists that are live now, if any are. */
export function shapeOf(live: SegmentCache, nowMs: number): PlaylistShape | undefined {
  const { ladder, newestTrack, targetDurationMs } = live;
  if (live.state(newestTrack, nowMs) !== "live") return undefined;
  const hasMap = (track: number): boolean => live.window(track)?.segments.some(({ lines }) => lines.map) === true;
  const isMuxed = newestTrack !== ONLY_TRACK && !hasSeparateRenditions(ladder) && !variantTracks(ladder).some(hasMap);
  return { ladder: isMuxed ? ladder : "", targetDurationMs };
}

/**
 * The media playlists of an edge that plays a slate. They list the last live segments, then the slate's, and then the
 * live ones again, under numbers of their own that only rise. The live cache keeps the source's numbers, on which the
 * rewind, the other edges and a new source depend. It does no I/O.
 */
export class SlatePlaylists {
  readonly shape: PlaylistShape;
  readonly #live: SegmentCache;
  readonly #playlists = new Map<number, Playlist>();
  /** The live segments that have been listed here, or that began before the slate ended. */
  readonly #passed = new WeakSet<Segment>();
  /** Builds the slate's segments. It is present while the slate plays. */
  #builder: StreamSegments | undefined;

  /** With `goesOn`, the playlists begin with what the live ones list, since players are still in those. */
  constructor(live: SegmentCache, shape: PlaylistShape, goesOn: boolean, nowMs: number) {
    this.shape = shape;
    this.#live = live;
    for (const track of shape.ladder ? variantTracks(shape.ladder) : [ONLY_TRACK]) {
      const before = live.window(track);
      const after = before?.last ?? { segment: 0, discontinuities: -1 };
      const window = new PlaylistWindow(track);
      this.#playlists.set(track, { window, after, original: undefined, grewAtMs: nowMs, text: undefined });
      if (!goesOn || !before || before.segments.some(({ lines }) => lines.map)) continue;
      for (const { segment } of before.listed())
        if (!segment.isOpen || segment.parts.length > 0)
          window.add(closed(segment), before.targetDurationMs, before.partTargetMs);
      window.publish();
    }
  }

  /** Whether the slate is being listed. */
  get isOn(): boolean {
    return this.#builder !== undefined;
  }

  /** The duration at which the slate is to be cut, so that its segments fit every playlist. */
  get targetDurationMs(): number {
    const declared = [...this.#playlists.values()].map(({ window }) => window.targetDurationMs).filter(Boolean);
    return declared.length > 0 ? Math.min(...declared) : this.shape.targetDurationMs;
  }

  /** What `/live.m3u8` is: the ladder, "" for the single playlist, or nothing once the live ladder is back. */
  entry(nowMs: number): string | undefined {
    const { newestTrack } = this.#live;
    const isBack = !this.#builder && newestTrack !== ONLY_TRACK && this.#live.state(newestTrack, nowMs) === "live";
    return isBack ? undefined : this.shape.ladder;
  }

  window(track: number): PlaylistWindow | undefined {
    return this.#playlists.get(track)?.window;
  }

  state(track: number, nowMs: number): TrackState {
    const playlist = this.#playlists.get(track);
    if (!playlist?.window.isPlayable) return "early";
    const { grewAtMs, window } = playlist;
    if (nowMs - grewAtMs <= STALE.targets * window.targetDurationMs + STALE.ms) return "live";
    // An edge that takes only what is watched has no segments of a variant until somebody asks for it.
    return this.#live.state(track, nowMs) === "early" ? "early" : "stale";
  }

  /** Whether no playlist has grown for long, as when the channel has come back in another shape. */
  hasStopped(nowMs: number): boolean {
    return [...this.#playlists.keys()].every((track) => this.state(track, nowMs) !== "live");
  }

  playlist(track: number): string {
    const playlist = this.#playlists.get(track) as Playlist;
    return (playlist.text ??= renderPlaylist(playlist.window));
  }

  find(name: string): File | undefined {
    for (const { window } of this.#playlists.values()) {
      const { bytes, isWhole = false } = window.segments.find((segment) => segment.name === name) ?? {};
      if (bytes) return { bytes, isWhole };
    }
    return undefined;
  }

  /** Lists the slate from now on. `nowMs` tells the time when one of its segments ends. */
  beginSlate(nowMs: () => number): void {
    const own = new PlaylistWindow(ONLY_TRACK);
    let open: Segment | undefined;
    const end = (): void => {
      own.publish();
      if (!open?.bytes) return;
      for (const playlist of this.#playlists.values()) {
        const targetMs = playlist.window.targetDurationMs || this.shape.targetDurationMs || own.targetDurationMs;
        this.#append(playlist, open, `slate-${open.name}`, targetMs, nowMs());
      }
    };
    this.#builder = new StreamSegments(own, {
      begin: (one) => (open = one),
      end,
      append() {},
      endPart() {},
      lose() {},
    });
  }

  /** Takes a block of the slate. Returns true if the playlists have changed. */
  playSlate(block: Block): boolean {
    return this.#builder?.play(block) ?? false;
  }

  /** Lists the live segments that begin from now on. */
  endSlate(): void {
    this.#builder = undefined;
    for (const track of this.#playlists.keys())
      for (const segment of this.#live.window(track)?.segments ?? []) this.#passed.add(segment);
  }

  /** Must be called when a live playlist has changed. */
  followLive(nowMs: number): void {
    if (this.#builder) return;
    for (const [track, playlist] of this.#playlists) {
      const window = this.#live.window(track);
      for (const { segment } of window?.listed() ?? []) {
        if (!window || !segment.bytes || this.#passed.has(segment)) continue;
        this.#passed.add(segment);
        this.#append(playlist, segment, segment.name, window.targetDurationMs, nowMs);
      }
    }
  }

  #append(playlist: Playlist, original: Segment, name: string, targetDurationMs: number, nowMs: number): void {
    const { window, original: before, after } = playlist;
    const { last } = window;
    const follows =
      before?.epoch === original.epoch &&
      before.segment + 1 === original.segment &&
      before.discontinuities === original.discontinuities;
    const place = {
      segment: (last ?? after).segment + 1,
      discontinuities: (last ?? after).discontinuities + Number(!follows),
      // The window would end the playlist at a long pause, which is just what players are to sit through here.
      beganAtMs: last ? last.beganAtMs + last.durationMs : nowMs,
    };
    window.prepare({ ...place, targetDurationMs, lacksMap: !original.lines.map });
    window.add({ ...original, ...place, name, parts: [] }, targetDurationMs, window.partTargetMs);
    window.publish();
    Object.assign(playlist, { original, grewAtMs: nowMs, text: undefined });
  }
}

/** A live segment as it stands. An open one ends with its last part, under a name that the live cache never uses. */
function closed(segment: Segment): Segment {
  if (!segment.isOpen) return segment;
  const { name, parts } = segment;
  const bytes = Buffer.concat(parts.flatMap(({ chunks }) => chunks));
  const durationMs = parts.reduce((sum, part) => sum + part.durationMs, 0);
  return { ...segment, name: `cut-${name}`, parts: [], isOpen: false, isWhole: false, bytes, durationMs };
}
