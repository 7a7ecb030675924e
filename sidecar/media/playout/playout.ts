import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import type { SegmentPosition, PeerConfig } from "../../../proto/generated/halocast/v1/session.ts";
import { now } from "../../../common/process/alarm.ts";
import { reset, type Carrier } from "../../../common/http/carrier.ts";
import type { Handler } from "../../../common/http/routing.ts";
import { UNGUARDED, type Guard } from "../../../common/process/guard.ts";
import { OBSTACLE_INTERVAL_MS } from "../packaging/block-cutter.ts";
import { renditionTracks } from "../hls/ladder.ts";
import type { SlatePlaylists } from "./slate-playlists.ts";
import type { PlayerDemand } from "./player-demand.ts";
import { ViewerAdmission } from "./admission.ts";
import { ViewerCounter } from "./viewer-counter.ts";
import { GONE_MS, ViewerTable } from "./viewer-table.ts";
import type { Shortage } from "./capacity.ts";
import { CpuMeter } from "./cpu-meter.ts";
import { DASH_ONLY, DashServer } from "./dash-server.ts";
import { HlsServer } from "./hls-server.ts";
import { HlsShortcut } from "./hls-shortcut.ts";
import { mediaRoutes } from "./media-routes.ts";
import { RewindServer, type Archive } from "./rewind-server.ts";
import { SegmentCache } from "./segment-cache.ts";
import { isInStream } from "./live-stream.ts";
import { StreamServer } from "./stream-server.ts";

/** How often the edge's load and its viewers' progress are looked at. */
const REVIEW_MS = 500;
/** A player reloads its playlist once in each target duration. One that has not for this many has gone elsewhere. */
const RELOAD_TARGETS = 1.5;

type Config = Pick<PeerConfig, "latencyMs" | "bitrateBps" | "channelBitrateBps">;

export interface PlayoutOptions {
  readonly onViewerDropped?: () => void;
  readonly onViewerRefused?: (shortage: Shortage) => void;
  /** Runs the work that neither a block nor a request's handler calls for, such as that of timers. */
  readonly guard?: Guard;
}

/** Serves an edge's blocks to players, as one continuous stream, as HLS and as DASH. */
export class Playout {
  readonly counter = new ViewerCounter(now());
  /** Says whether a live block goes into the continuous stream. None does while a slate plays there. */
  admitsLive: (block: Block) => boolean = () => true;
  readonly routes: Handler;
  readonly #continuous: StreamServer;
  readonly #cache = new SegmentCache();
  readonly #hls = new HlsServer(this.#cache, (carrier) => this.#drop(carrier));
  readonly #dash = new DashServer(this.#cache, () => this.#hls.demand);
  readonly #viewerTable = new ViewerTable(() => this.#continuous.stream.viewers, now());
  readonly #shortcut: HlsShortcut;
  readonly #meter = new CpuMeter();
  readonly #admission: ViewerAdmission;
  readonly #onViewerDropped: PlayoutOptions["onViewerDropped"];
  readonly #guard: Guard;
  /** Absent while the edge has been idle for so long that no viewer is left to forget. */
  #reviewing: NodeJS.Timeout | undefined = this.#startReviews();
  /** When the last request or block came. */
  #usedAtMs = now();
  #config: Config = { latencyMs: 0, bitrateBps: 0 };
  #cutOff = 0;
  #obstacle: { text: string; heardAtMs: number } | undefined;

  constructor({ onViewerDropped, onViewerRefused = () => undefined, guard = UNGUARDED }: PlayoutOptions = {}) {
    this.#onViewerDropped = onViewerDropped;
    this.#guard = guard;
    this.#admission = new ViewerAdmission(this.#viewerTable, onViewerRefused);
    this.#shortcut = new HlsShortcut(this.#hls, this.#dash, this.#viewerTable, this.counter, guard);
    this.#continuous = new StreamServer({
      counter: this.counter,
      guard,
      drop: (carrier) => this.#drop(carrier),
      refuseAsFull: (response, text) => this.#admission.refuse(response, "count", text),
    });
    this.routes = mediaRoutes({
      hls: this.#hls,
      dash: this.#dash,
      continuous: this.#continuous,
      shortcut: this.#shortcut,
      admission: this.#admission,
      counter: this.counter,
      onRequest: () => this.#resume(),
    });
  }

  /** The text of `/multivariant.m3u8`, or nothing while that cannot be served. Its URIs are relative. */
  get multivariant(): string | undefined {
    return this.#hls.multivariant;
  }

  /**
   * Whether a player can be sent to `/live.ts` for both picture and sound. An idle edge cannot tell that of a ladder, and a
   * ladder's stream lacks the audio that is a rendition apart.
   */
  get hasStream(): boolean {
    return this.#continuous.hasStream === true && renditionTracks(this.#cache.ladder, "AUDIO").length === 0;
  }

  /** Whether a viewer of the continuous stream would start at once. */
  get hasKeyframe(): boolean {
    return this.#continuous.stream.hasKeyframe;
  }

  /** Whether a player that comes from another edge finds all that the other's playlists list. */
  get hasFullPlaylists(): boolean {
    return this.#cache.hasFullPlaylists(now());
  }

  /** Whether an HLS player has lately asked for anything. */
  get hasHlsViewers(): boolean {
    return now() - this.#viewerTable.askedAtMs < GONE_MS;
  }

  /** Whether some HLS player has asked so recently that its next request may still come here. */
  get expectsHlsRequest(): boolean {
    return now() - this.#viewerTable.askedAtMs < RELOAD_TARGETS * this.#cache.targetDurationMs + 2 * REVIEW_MS;
  }

  get viewers(): number {
    return this.#continuous.stream.viewers;
  }

  /** Whether a viewer waits to learn if there is a continuous stream. */
  get awaitsStream(): boolean {
    return this.#continuous.isAwaited;
  }

  /** An estimate of how many more viewers this edge can take. */
  get room(): number {
    return this.#admission.room;
  }

  /** How many viewers of the continuous stream are now 5 s or more behind what this edge has played. */
  get viewersFarBehind(): number {
    return this.#continuous.stream.farBehind;
  }

  /** How many viewers, of the continuous stream or of segments, this edge has cut off since it started. */
  get viewersCutOff(): number {
    return this.#cutOff;
  }

  /** Why a new viewer would miss the picture or the sound, as the source has lately said. */
  get obstacle(): string | undefined {
    if (this.#dash.isDashOnly) return DASH_ONLY;
    const { text, heardAtMs = -Infinity } = this.#obstacle ?? {};
    return now() - heardAtMs < 2.5 * OBSTACLE_INTERVAL_MS ? text : undefined;
  }

  /** Each track's position, for a new source to go on from. */
  get listed(): SegmentPosition[] {
    return this.#cache.listedAt(now());
  }

  get segments(): SegmentCache {
    return this.#cache;
  }

  /** The text of `/rewind.m3u8`, or nothing while that cannot be served. Its URIs are relative. */
  get rewindMultivariant(): string | undefined {
    return this.#hls.rewind?.multivariant;
  }

  /**
   * Lets players reach back into an archive, which from now on is told of each finished segment. `onChange` is called when
   * the archive may have changed `rewindMultivariant`.
   */
  rewindFrom(archive: Archive, onChange?: () => void): void {
    this.#hls.rewind = new RewindServer(this.#cache, archive, (response) => this.#hls.limitAnswer(response));
    archive.onChange(() => {
      this.#hls.wake();
      onChange?.();
    });
  }

  /** Has the routes tell `demand` what players ask for. */
  setDemand(demand: PlayerDemand): void {
    this.#hls.demand = demand;
    this.#resume();
  }

  /** Takes the ladder of the channel's catalogue, which is empty for a single stream. */
  onLadder(ladder: string): void {
    this.#cache.setLadder(ladder);
    if (ladder && this.#hls.rewind) this.#hls.rewind.archive.index.multivariant = ladder;
    this.#continuous.hasStream = ladder === "" || (this.viewers > 0 && this.#continuous.hasStream) || undefined;
    this.#continuous.wake();
    this.#hls.wake();
    this.#dash.wake();
  }

  /** Frees the segments of the other tracks, and has some variants list the segments of lower ones. */
  keepSegments(isKept: (track: number) => boolean, substitutes: ReadonlyMap<number, number>): void {
    if (this.#cache.keepOnly(isKept)) this.#shortcut.forget();
    if (this.#cache.substitute(substitutes, now())) this.#onPlaylistChange();
  }

  play(block: Block, config: Config): void {
    this.playStream(block, config);
    this.playSegments([block], config);
  }

  /** Gives a block to the continuous stream only. */
  playStream(block: Block, { latencyMs, bitrateBps = 0, channelBitrateBps }: Config): void {
    this.#resume();
    this.#config = { latencyMs, bitrateBps: channelBitrateBps ?? bitrateBps };
    const bundle = block.chunk?.bundle;
    const nowMs = now();
    if (block.obstacle) this.#obstacle = { text: block.obstacle, heardAtMs: nowMs };
    if (!block.chunk || (bundle?.leads && !bundle.gap)) this.#continuous.hasStream = isInStream(block);
    if (isInStream(block) && this.admitsLive(block)) this.#continuous.stream.play(block, nowMs);
    this.#continuous.wake();
  }

  /** Gives a slate's block to the continuous stream, and to the slate's playlists. */
  playSlate(block: Block): void {
    this.#resume();
    this.#continuous.hasStream ??= true;
    this.#continuous.stream.play(block, now());
    this.#continuous.wake();
    if (this.#hls.slate?.playSlate(block)) this.#wakePlayers();
  }

  /** Has players get these playlists in place of the live ones, or the live ones again. */
  setSlatePlaylists(playlists: SlatePlaylists | undefined): void {
    this.#hls.slate = playlists;
    this.#wakePlayers();
  }

  /**
   * Gives blocks to the segment cache only. No player sees a playlist with only some of them. With `announces`, the playlist
   * also lists the segment in which they end.
   */
  playSegments(blocks: readonly Block[], { latencyMs }: Config, announces = false): void {
    this.#resume();
    this.#shortcut.forget();
    let hasChanged = false;
    for (const block of blocks) {
      if (this.#cache.play(block, latencyMs, now())) hasChanged = true;
      this.#dash.play(block);
    }
    const chunk = blocks.at(-1)?.chunk;
    if (announces && chunk) this.#cache.announce(chunk.track, now());
    if (hasChanged) this.#onPlaylistChange();
  }

  /** Takes a track's blocks that lead up to those that the segment cache has had. */
  playEarlier(track: number, blocks: readonly Block[]): void {
    this.#dash.playEarlier(track, blocks);
  }

  loseInStream(): void {
    this.#continuous.stream.lose();
  }

  lose(): void {
    this.#continuous.stream.lose();
    this.#cache.lose();
  }

  close(): void {
    clearInterval(this.#reviewing);
    this.#continuous.close();
  }

  #onPlaylistChange(): void {
    this.#hls.rewind?.archive.record();
    this.#hls.slate?.followLive(now());
    this.#wakePlayers();
  }

  #wakePlayers(): void {
    this.#shortcut.forget();
    this.#shortcut.wake();
    this.#hls.wake();
  }

  /** Notes that the edge is in use. If the reviews have stopped for idleness, this starts them again, with one at once. */
  #resume(): void {
    this.#usedAtMs = now();
    if (this.#reviewing) return;
    this.#reviewing = this.#startReviews();
    this.#review();
  }

  #startReviews(): NodeJS.Timeout {
    return setInterval(() => this.#guard(() => this.#review()), REVIEW_MS).unref();
  }

  #review(): void {
    this.#continuous.stream.review(now(), this.#config);
    this.#shortcut.review();
    this.#viewerTable.expire(now());
    this.counter.review(now(), this.#cache);
    this.#admission.review(this.#meter.take());
    if (this.#hls.demand.isWatched || now() - this.#usedAtMs <= GONE_MS + 2 * REVIEW_MS) return;
    clearInterval(this.#reviewing);
    this.#reviewing = undefined;
    this.#continuous.stream.clear();
  }

  /** Cuts a viewer off, and counts that. */
  #drop(carrier: Carrier): void {
    if (carrier.destroyed) return;
    reset(carrier);
    this.#cutOff++;
    this.#onViewerDropped?.();
  }
}
