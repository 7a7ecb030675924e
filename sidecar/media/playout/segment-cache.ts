import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import type { SegmentPosition } from "../../../proto/generated/halocast/v1/session.ts";
import { BandwidthMeter } from "../hls/bandwidth-meter.ts";
import { variantTracks } from "../hls/ladder.ts";
import { renderMultivariant } from "../hls/multivariant.ts";
import { MAX_KEPT_BYTES } from "../../../common/model/hls-retention.ts";
import { renderPlaylist, renditionReports } from "./playlist.ts";
import { RelayedSegments } from "./relayed-segments.ts";
import { bytesIn, parseName, partName } from "./segment.ts";
import { Repackager } from "./repackager.ts";
import { describeSingleStream } from "./single-stream.ts";
import { StreamSegments } from "./stream-segments.ts";
import { PlaylistWindow } from "./playlist-window.ts";
import { isRepackaged, ONLY_TRACK } from "../hls/position.ts";

/** A playlist is stale after this many target durations, and the latency, without a change. RFC 8216 allows 1.5. */
const STALE_TARGETS = 3;
/** A request may be this many segments ahead of a playlist, as a blocking reload may (RFC 8216bis, 6.2.5.2). */
export const MAX_SEGMENTS_AHEAD = 2;

/** What the cache keeps for one track. */
class TrackCache {
  readonly window: PlaylistWindow;
  readonly relayed: RelayedSegments;
  /** When the track last got something to play, on this edge's clock. */
  grewAtMs: number | undefined;
  /** The rendered playlist. Invariant: it is cleared whenever the text of a live playlist would change. */
  playlist: string | undefined;
  /** Whether the playlist ended under its players. They are refused until the next begins, and so load that afresh. */
  isWithdrawn = false;

  constructor(track: number) {
    this.window = new PlaylistWindow(track);
    this.relayed = new RelayedSegments(this.window);
  }
}

export interface File {
  readonly bytes: Uint8Array;
  readonly isWhole: boolean;
}

/** A track is `early` until its first segment, also after an outage, and `stale` if its playlist stopped or ended. */
export type TrackState = "early" | "live" | "stale";

/**
 * Builds and keeps the segments and playlists that an edge serves to HLS players. It does no I/O.
 *
 * Invariant: once `find` has given bytes for a name, it never gives others for that name.
 * Invariant: the finished segments take at most `MAX_KEPT_BYTES`, unless each track is down to its last two.
 */
export class SegmentCache {
  readonly #tracks = new Map<number, TrackCache>();
  #repackager = new Repackager((track) => this.#trackCache(track).window);
  #stream = new StreamSegments(this.#trackCache(ONLY_TRACK).window, this.#repackager);
  #bandwidth = new BandwidthMeter();
  /** Where the tracks that have been forgotten had got to, so that a new source still numbers on from there. */
  readonly #forgotten = new Map<number, SegmentPosition>();
  /** For each variant that the edge's link cannot carry, the lower one whose segments it lists. */
  #substitutes: ReadonlyMap<number, number> = new Map();
  /** The single stream's multivariant playlist. Invariant: it is cleared whenever a playlist has changed. */
  #multivariant: string | undefined;
  #latencyMs = 0;
  #ladder = "";
  /** The variants that list the single stream's segments, because the source says that it substitutes for them. */
  #substitutedVariants: TrackCache[] = [];
  #newestTrack = ONLY_TRACK;

  /**
   * The track that grew last. A single stream that substitutes for a ladder counts as the ladder's first variant.
   * Players are given the ladder unless this is `ONLY_TRACK`.
   */
  get newestTrack(): number {
    return this.#newestTrack;
  }

  get ladder(): string {
    return this.#ladder;
  }

  /** The ladder, or a multivariant playlist for the single stream. It is empty while neither is known. */
  get multivariant(): string {
    if (this.#newestTrack !== ONLY_TRACK) return this.#ladder;
    if (this.#multivariant !== undefined) return this.#multivariant;
    const stream = describeSingleStream((track) => this.window(track), this.#repackager, this.#bandwidth.figures);
    return (this.#multivariant = stream ? renderMultivariant(stream) : "");
  }

  get positions(): SegmentPosition[] {
    return [...this.#tracks.values()].flatMap(({ window: { last, track, targetDurationMs, partTargetMs } }) => {
      if (!last) return [];
      const { epoch, segment, discontinuities } = last;
      return [{ epoch, segment, discontinuities, track, targetDurationMs, partTargetMs }];
    });
  }

  /** Each track's position, for a new source to go on from. A stale playlist does not bind it to a target duration. */
  listedAt(nowMs: number): SegmentPosition[] {
    const logged = this.positions.filter(({ track }) => !isRepackaged(track));
    const forgotten = [...this.#forgotten.values()].filter(({ track }) => !this.window(track)?.last);
    return [...logged, ...forgotten].map((position) =>
      this.state(position.track, nowMs) === "stale" ? { ...position, targetDurationMs: 0 } : position,
    );
  }

  /** The longest target duration of any track, or 0 before the first segment. */
  get targetDurationMs(): number {
    return Math.max(...[...this.#tracks.values()].map(({ window }) => window.targetDurationMs));
  }

  /** Whether each live playlist lists all that it would if this edge had always run, and one earlier segment is kept. */
  hasFullPlaylists(nowMs: number): boolean {
    const begun = [...this.#tracks.values()].filter(({ window }) => window.last);
    const live = begun.filter(({ window }) => this.state(window.track, nowMs) !== "stale");
    return live.length > 0 && live.every(({ window }) => window.hasSlid);
  }

  /** Keeps only some target durations of each track. No player may know a playlist, since it would lose its start. */
  shortenTo(targets: number): void {
    for (const trackCache of this.#tracks.values())
      if (trackCache.window.shortenTo(targets)) trackCache.playlist = undefined;
  }

  /** Takes the next block. Returns true if some playlist has changed. */
  play(block: Block, latencyMs: number, nowMs: number): boolean {
    const { chunk } = block;
    this.#latencyMs = latencyMs;
    this.#noteLadder(block);
    const only = this.#trackCache(ONLY_TRACK);
    const { last, upcoming } = only.window;
    const isCutOff = last?.isOpen === true && last.epoch !== block.epoch;
    const hasCut = this.#change(only, nowMs, () => this.#stream.play(block));
    if (hasCut || block.segmentStart) only.playlist = undefined;
    if (hasCut || only.window.upcoming !== upcoming) this.#shareSingle(nowMs);
    if (hasCut && !isCutOff) this.#grew(only, nowMs);
    const hasChanged = this.#publishRepackaged() || hasCut;
    this.#bandwidth.read(block);
    if (hasChanged || chunk || block.segmentStart) this.#multivariant = undefined;
    if (!chunk) return hasChanged;
    const trackCache = this.#trackCache(chunk.track);
    const hasRelayed = this.#change(trackCache, nowMs, () => trackCache.relayed.play(block, chunk));
    if (trackCache === only && (hasRelayed || chunk.bundle)) this.#shareSingle(nowMs);
    if (hasRelayed) this.#grew(trackCache, nowMs);
    if (hasRelayed) this.#shareSubstitutes(nowMs);
    return hasChanged || hasRelayed;
  }

  /** Lists a track's segment that is arriving. A request for it is `isAhead` until it is whole. */
  announce(track: number, nowMs: number): void {
    const trackCache = this.#trackCache(track);
    trackCache.relayed.announce();
    trackCache.playlist = undefined;
    this.#shareSubstitutes(nowMs);
  }

  lose(): void {
    this.#stream.lose();
  }

  /** Takes the ladder from the channel's catalogue. Only one bundle in each round has it, and that may not be taken. */
  setLadder(ladder: string): void {
    this.#ladder = ladder || this.#ladder;
  }

  /** Frees the tracks that are no longer wanted. The single stream's tracks go together. Returns true if any went. */
  keepOnly(isKept: (track: number) => boolean): boolean {
    const unwanted = [...this.#tracks].filter(([track, { window }]) => window.upcoming && !isKept(track));
    for (const position of this.positions)
      if (!isKept(position.track) && !isRepackaged(position.track))
        this.#forgotten.set(position.track, { ...position, targetDurationMs: 0 });
    for (const [track] of unwanted) if (!this.#isSubstituted(track) || !isKept(ONLY_TRACK)) this.#tracks.delete(track);
    if (!this.#tracks.has(ONLY_TRACK)) this.#restartSingle();
    return unwanted.length > 0;
  }

  /** Has variants list the segments of lower ones from now on. Returns true if some playlist has changed. */
  substitute(substitutes: ReadonlyMap<number, number>, nowMs: number): boolean {
    this.#substitutes = substitutes;
    return this.#shareSubstitutes(nowMs);
  }

  window(track: number): PlaylistWindow | undefined {
    return this.#tracks.get(track)?.window;
  }

  state(track: number, nowMs: number): TrackState {
    const trackCache = this.#tracks.get(track);
    if (!trackCache?.window.isPlayable || trackCache.grewAtMs === undefined)
      return trackCache?.isWithdrawn ? "stale" : "early";
    return this.#hasStopped(trackCache, nowMs) ? "stale" : "live";
  }

  playlist(track: number): string {
    const trackCache = this.#trackCache(track);
    trackCache.playlist ??= renderPlaylist(trackCache.window) + renditionReports(this.#repackager.companionsOf(track));
    return trackCache.playlist;
  }

  /** Finds a segment, a part, a key or an initialisation section. The part that is being made is `coming`. */
  find(name: string): File | "coming" | undefined {
    const stem = `${name.split(".", 1)[0]}.`;
    for (const { window } of this.#tracks.values()) {
      for (const segment of window.segments.reverse()) {
        const { bytes, isWhole, attachments, parts, isOpen } = segment;
        const attached = attachments.get(name);
        if (attached) return { bytes: attached, isWhole: true };
        if (segment.name === name) return bytes && { bytes, isWhole };
        if (!segment.name.startsWith(stem)) continue;
        if (isOpen && window.partTargetMs > 0 && name === partName(segment, parts.length)) return "coming";
        const part = parts.find((_part, index) => partName(segment, index) === name);
        if (!part) continue;
        if (part.chunks.length > 1) part.chunks = [Buffer.concat(part.chunks)];
        return part.chunks[0] && { bytes: part.chunks[0], isWhole: part.isWhole };
      }
    }
    return undefined;
  }

  /**
   * Whether a name that `find` lacks is of a segment or a part that is about to come. Edges do not play a block at the
   * same instant, so a player may have it from the playlist of an edge that is a little ahead.
   */
  isAhead(name: string, nowMs: number): boolean {
    const named = parseName(name);
    const last = named && this.window(named.track)?.last;
    if (!last || named.epoch < last.epoch || this.state(named.track, nowMs) !== "live") return false;
    const ahead = named.segment - last.segment;
    return ahead === 0 ? last.isOpen : ahead > 0 && ahead <= MAX_SEGMENTS_AHEAD;
  }

  /** Learns the ladder from a segment's first block. In a single stream, that is the ladder which it substitutes for. */
  #noteLadder({ segmentStart, chunk }: Block): void {
    const start = segmentStart ?? chunk?.bundle;
    if (!start) return;
    const { ladder = "" } = start;
    this.#ladder = ladder || this.#ladder;
    if (!chunk || chunk.track === ONLY_TRACK)
      this.#substitutedVariants = variantTracks(ladder).map((track) => this.#trackCache(track));
  }

  /** Brings the variants that the single stream substitutes for up to date with it. */
  #shareSingle(nowMs: number): void {
    const { window } = this.#trackCache(ONLY_TRACK);
    for (const variant of this.#substitutedVariants)
      if (this.#change(variant, nowMs, () => variant.window.continueWith(window))) variant.playlist = undefined;
  }

  #isSubstituted(track: number): boolean {
    return this.#substitutedVariants.some(({ window }) => window.track === track);
  }

  #restartSingle(): void {
    for (const track of this.#tracks.keys()) if (isRepackaged(track)) this.#tracks.delete(track);
    this.#repackager = new Repackager((track) => this.#trackCache(track).window);
    this.#stream = new StreamSegments(this.#trackCache(ONLY_TRACK).window, this.#repackager);
    this.#bandwidth = new BandwidthMeter();
    this.#substitutedVariants = [];
    this.#multivariant = undefined;
    this.#newestTrack = ONLY_TRACK;
  }

  #shareSubstitutes(nowMs: number): boolean {
    const grown = [...this.#substitutes].filter(([track, lower]) => {
      const [variant, { window, grewAtMs }] = [this.#trackCache(track), this.#trackCache(lower)];
      if (!this.#change(variant, nowMs, () => variant.window.continueWith(window))) return false;
      Object.assign(variant, { playlist: undefined, grewAtMs });
      return true;
    });
    return grown.length > 0;
  }

  /** Brings the tracks in fMP4 up to date with what the repackager has made. Returns true if any has changed. */
  #publishRepackaged(): boolean {
    const changed = this.#repackager.takeChanged();
    const { grewAtMs, isWithdrawn } = this.#trackCache(ONLY_TRACK);
    for (const track of changed) {
      const trackCache = this.#trackCache(track);
      trackCache.window.publish();
      Object.assign(trackCache, { playlist: undefined, grewAtMs, isWithdrawn });
    }
    return changed.length > 0;
  }

  /** Runs `play`, which may change a track, and notes whether that ended its playlist. Returns what `play` returns. */
  #change(trackCache: TrackCache, nowMs: number, play: () => boolean): boolean {
    const { window } = trackCache;
    const [endings, hadStopped] = [window.endings, this.#hasStopped(trackCache, nowMs)];
    const hasChanged = play();
    if (hasChanged) window.publish();
    if (window.endings > endings) trackCache.isWithdrawn = !hadStopped;
    return hasChanged;
  }

  #hasStopped({ window, grewAtMs = -Infinity }: TrackCache, nowMs: number): boolean {
    return nowMs - grewAtMs > STALE_TARGETS * window.targetDurationMs + this.#latencyMs;
  }

  #grew(trackCache: TrackCache, nowMs: number): void {
    const { last, track } = trackCache.window;
    trackCache.playlist = undefined;
    if (!last?.isOpen && !last?.bytes) return;
    const variants = track === ONLY_TRACK ? this.#substitutedVariants : [];
    for (const grown of [trackCache, ...variants]) grown.grewAtMs = nowMs;
    this.#newestTrack = variants[0]?.window.track ?? track;
    this.#makeRoom();
  }

  #makeRoom(): void {
    const tracks = [...this.#tracks.values()];
    while (bytesIn(tracks.flatMap(({ window }) => window.segments)) > MAX_KEPT_BYTES) {
      const largestFirst = tracks.sort((a, b) => b.window.bytes - a.window.bytes);
      const trimmed = largestFirst.find(({ window }) => window.dropOldest());
      if (!trimmed) return;
      trimmed.playlist = undefined;
    }
  }

  #trackCache(track: number): TrackCache {
    const trackCache = this.#tracks.get(track) ?? new TrackCache(track);
    this.#tracks.set(track, trackCache);
    return trackCache;
  }
}
