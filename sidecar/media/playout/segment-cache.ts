import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import type { SegmentPosition } from "../../../proto/generated/halocast/v1/session.ts";
import { ONLY_TRACK } from "../packaging/marks.ts";
import { variantTracks } from "../hls/ladder.ts";
import { MAX_KEPT_BYTES } from "../../../common/model/hls-retention.ts";
import { renderPlaylist } from "./playlist.ts";
import { RelayedSegments } from "./relayed-segments.ts";
import { bytesIn, partName } from "./segment.ts";
import { StreamSegments } from "./stream-segments.ts";
import { Window } from "./playlist-window.ts";

/** RFC 8216 has a live playlist change within 1.5 target durations. Past these, and the latency, it is not live. */
const STALE_TARGETS = 3;

interface Shelf {
  readonly window: Window;
  readonly relayed: RelayedSegments;
  /** When it last got something to play, on this edge's clock. */
  grewAtMs: number | undefined;
  playlist: string | undefined;
  /** Its playlist ended while players were reloading it. They are refused until the next begins, and so load that afresh. */
  isWithdrawn: boolean;
}

export interface File {
  readonly bytes: Uint8Array;
  readonly isWhole: boolean;
}

/** `early` until a track has its first segment, or its first after an outage. `stale` is a playlist that has stopped or ended. */
export type TrackState = "early" | "live" | "stale";

/** All that an edge has for HLS players. It does no I/O. */
export class Library {
  readonly #shelves = new Map<number, Shelf>();
  readonly #stream = new StreamSegments(this.#shelf(ONLY_TRACK).window);
  #latencyMs = 0;
  #ladder = "";
  /** The variants that list the single stream's segments, because the source says that it stands in for their ladder. */
  #standsInFor: Shelf[] = [];
  #newestTrack = ONLY_TRACK;

  /**
   * The track that grew last. A single stream that stands in for a ladder counts as its first variant.
   * Unless it is the only track, players are given the ladder.
   */
  get newestTrack(): number {
    return this.#newestTrack;
  }

  get ladder(): string {
    return this.#ladder;
  }

  get positions(): SegmentPosition[] {
    return [...this.#shelves.values()].flatMap(({ window: { last, track, targetDurationMs, partTargetMs } }) => {
      if (!last) return [];
      const { epoch, segment, discontinuities } = last;
      return [{ epoch, segment, discontinuities, track, targetDurationMs, partTargetMs }];
    });
  }

  /** Returns true if some playlist has changed. */
  play(block: Block, latencyMs: number, nowMs: number): boolean {
    const { piece } = block;
    this.#latencyMs = latencyMs;
    this.#noteLadder(block);
    const only = this.#shelf(ONLY_TRACK);
    const { last, upcoming } = only.window;
    const isCutOff = last?.isOpen === true && last.epoch !== block.epoch;
    const hasCut = this.#change(only, nowMs, () => this.#stream.play(block));
    if (hasCut || block.segmentStart) only.playlist = undefined;
    if (hasCut || only.window.upcoming !== upcoming) this.#shareSingle(nowMs);
    if (hasCut && !isCutOff) this.#grew(only, nowMs);
    if (!piece) return hasCut;
    const shelf = this.#shelf(piece.track);
    const hasRelayed = this.#change(shelf, nowMs, () => shelf.relayed.play(block, piece));
    if (shelf === only && (hasRelayed || piece.parcel)) this.#shareSingle(nowMs);
    if (hasRelayed) this.#grew(shelf, nowMs);
    return hasCut || hasRelayed;
  }

  lose(): void {
    this.#stream.lose();
  }

  window(track: number): Window | undefined {
    return this.#shelves.get(track)?.window;
  }

  state(track: number, nowMs: number): TrackState {
    const shelf = this.#shelves.get(track);
    if (!shelf?.window.isPlayable || shelf.grewAtMs === undefined) return shelf?.isWithdrawn ? "stale" : "early";
    return this.#hasStopped(shelf, nowMs) ? "stale" : "live";
  }

  playlist(track: number): string {
    const shelf = this.#shelf(track);
    return (shelf.playlist ??= renderPlaylist(shelf.window));
  }

  /** A segment, a part, a key or an initialisation section. The part that is being made is `coming`. */
  find(name: string): File | "coming" | undefined {
    const stem = `${name.split(".", 1)[0]}.`;
    for (const { window } of this.#shelves.values()) {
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

  /** The first block of each of a single stream's segments says which ladder, if any, the stream stands in for. */
  #noteLadder({ segmentStart, piece }: Block): void {
    const start = segmentStart ?? piece?.parcel;
    if (!start) return;
    const { ladder = "" } = start;
    this.#ladder = ladder || this.#ladder;
    if (!piece || piece.track === ONLY_TRACK)
      this.#standsInFor = variantTracks(ladder).map((track) => this.#shelf(track));
  }

  /** Brings the variants that the single stream stands in for up to date with it. */
  #shareSingle(nowMs: number): void {
    const { window } = this.#shelf(ONLY_TRACK);
    for (const variant of this.#standsInFor)
      if (this.#change(variant, nowMs, () => variant.window.continueWith(window))) variant.playlist = undefined;
  }

  /** Gives a shelf a block, and notes whether that ended its playlist. Returns what `play` returns. */
  #change(shelf: Shelf, nowMs: number, play: () => boolean): boolean {
    const { window } = shelf;
    const [endings, hadStopped] = [window.endings, this.#hasStopped(shelf, nowMs)];
    const hasChanged = play();
    if (hasChanged) window.publish();
    if (window.endings > endings) shelf.isWithdrawn = !hadStopped;
    return hasChanged;
  }

  #hasStopped({ window, grewAtMs = -Infinity }: Shelf, nowMs: number): boolean {
    return nowMs - grewAtMs > STALE_TARGETS * window.targetDurationMs + this.#latencyMs;
  }

  #grew(shelf: Shelf, nowMs: number): void {
    const { last, track } = shelf.window;
    shelf.playlist = undefined;
    if (!last?.isOpen && !last?.bytes) return;
    const variants = track === ONLY_TRACK ? this.#standsInFor : [];
    for (const grown of [shelf, ...variants]) grown.grewAtMs = nowMs;
    this.#newestTrack = variants[0]?.window.track ?? track;
    this.#makeRoom();
  }

  #makeRoom(): void {
    const shelves = [...this.#shelves.values()];
    while (bytesIn(shelves.flatMap(({ window }) => window.segments)) > MAX_KEPT_BYTES) {
      const largestFirst = shelves.sort((a, b) => b.window.bytes - a.window.bytes);
      const trimmed = largestFirst.find(({ window }) => window.dropOldest());
      if (!trimmed) return;
      trimmed.playlist = undefined;
    }
  }

  #shelf(track: number): Shelf {
    let shelf = this.#shelves.get(track);
    if (shelf) return shelf;
    const window = new Window(track);
    shelf = {
      window,
      relayed: new RelayedSegments(window),
      grewAtMs: undefined,
      playlist: undefined,
      isWithdrawn: false,
    };
    this.#shelves.set(track, shelf);
    return shelf;
  }
}
