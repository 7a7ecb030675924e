import type { ServerResponse } from "node:http";
import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import type { Catalogue } from "../../../proto/generated/halocast/v1/demand.ts";
import type { PeerConfig } from "../../../proto/generated/halocast/v1/session.ts";
import type { PlayoutAction } from "../../../common/model/playout-action.ts";
import { Alarm, now } from "../../../common/process/alarm.ts";
import type { Guard } from "../../../common/process/guard.ts";
import { defaultAudioTrack, renditionTracks, trackPlaylistName } from "../hls/ladder.ts";
import { isRepackaged, ONLY_TRACK } from "../hls/position.ts";
import type { PlayerDemand, Want } from "../playout/player-demand.ts";
import type { Playout } from "../playout/playout.ts";
import { WANTED_TARGETS } from "./cold-start.ts";
import { RenditionCeiling, type Probe, type Step } from "./rendition-ceiling.ts";
import { StreamSwitch } from "./stream-switch.ts";
import { TakenTrack, type FetchEarlier, type SegmentSink } from "./taken-track.ts";
import { Variants } from "./variants.ts";
import { WantedTracks } from "./wanted-tracks.ts";

/** How often the linger and the link are looked at, while anything is watched. */
const REVIEW_MS = 250;
/** A rendition is silent after this many target durations without media. `usualTargetMs` holds until one is known. */
const SILENCE = { targets: 3, usualTargetMs: 6000 };
/** A probe that has not ended within this time is cut short. */
const PROBE_LIMIT_MS = 2000;
/** Segments that are held back are released this long before their playlist would be stale. */
const STALE_MARGIN_MS = 1000;

/** What the playout of an edge that takes only what is watched needs of the edge's peers. */
export interface Swarms {
  config(): PeerConfig;
  /**
   * Says whether anything is watched, and which renditions to take. With `needsEntry`, the new ones begin at their newest
   * segment's start. Otherwise they begin within it, so that the segments of a first playlist are fetched before it.
   */
  take(isWatched: boolean, renditions: number[], needsEntry: boolean): void;
  canPlay(): boolean;
  /** Is told, at each review, whether players ask for a rendition that brings no media. Fillers would hide that. */
  onSilence(isSilent: boolean): void;
  /** How long ago the source made a block. */
  ageOf(block: Block): number;
  readonly fetchEarlier: FetchEarlier;
  /** Has a cloud pod send some of a track's latest blocks, and resolves when that has ended. */
  probe(track: number, probe: Probe, onBytes: () => void, signal: AbortSignal): Promise<unknown>;
  /** Takes each block of the continuous stream. */
  onStream(block: Block): void;
  onCeiling(ceilingBps: number, hasFallen: boolean): void;
  /** Does work that no peer's event has begun. On a pool's edge, an exception in it fails only this channel. */
  readonly guard: Guard;
}

/**
 * Stands between an edge's peers and its playout, in a channel that is delivered on demand. It turns players' requests
 * into the tracks that the edge takes, and those tracks' blocks into segments and one continuous stream.
 */
export class OnDemandPlayout implements PlayerDemand {
  readonly #playout: Playout;
  readonly #swarms: Swarms;
  readonly #wanted = new WantedTracks();
  readonly #ceiling = new RenditionCeiling();
  readonly #switch = new StreamSwitch();
  readonly #alarm = new Alarm(() => this.#swarms.guard(() => this.review(now())));
  /** Invariant: track 0 is here whenever any other is. */
  readonly #taken = new Map<number, TakenTrack>();
  #catalogue: Catalogue = { ladder: "", tracks: [] };
  #variants = new Variants(this.#catalogue);
  #ceilingBps = Infinity;
  #isClosed = false;

  constructor(playout: Playout, swarms: Swarms) {
    this.#playout = playout;
    this.#swarms = swarms;
    // The channel may have been edited under its viewers.
    for (const { track } of playout.hasHlsViewers ? playout.segments.positions : []) this.#wanted.ask({ track }, now());
    if (playout.viewers > 0) this.#wanted.ask({ track: "stream" }, now());
  }

  get isWatched(): boolean {
    return this.#taken.size > 0;
  }

  get ladder(): string {
    return this.#catalogue.ladder;
  }

  get canPlay(): boolean {
    return this.#swarms.canPlay();
  }

  /** The highest BANDWIDTH of a variant that the edge's link carries. It is Infinity while players get what they ask for. */
  get ceilingBps(): number {
    const isLimited = this.#wants.some((want) => this.#swarmOf(want) !== this.#swarmOf(want, Infinity));
    return isLimited ? this.#ceilingBps : Infinity;
  }

  want(want: Want, response?: ServerResponse): void {
    if (want.track !== "stream" && !this.#exists(want.track)) return;
    const isNew = this.#wanted.ask(want, now());
    const release = response && this.#wanted.hold(want);
    if (release) response.once("close", () => release(now()));
    if (isNew) this.follow();
  }

  wantAny(response: ServerResponse): void {
    const track = defaultAudioTrack(this.ladder) ?? this.#variants.all[0]?.track ?? ONLY_TRACK;
    const isAlone = this.#wanted.all.every((want) => want.track === track || want.track === ONLY_TRACK);
    if (isAlone) this.want({ track }, response);
  }

  readonly takes = (track: number): boolean => this.#taken.has(this.#variants.hasSwarm(track) ? track : ONLY_TRACK);

  isOverCeiling(track: number): boolean {
    return this.#variants.under(this.#ceilingBps, track) !== track;
  }

  reachBack(track: number, segments: number): boolean {
    return this.#taken.get(track)?.reachBack(segments) ?? false;
  }

  isStarting(track: number): boolean {
    return this.#exists(track) && this.#taken.get(this.#swarmOf({ track }))?.isStarting === true;
  }

  onCatalogue(catalogue: Catalogue): void {
    const hasChanged = catalogue.ladder !== this.ladder;
    this.#catalogue = catalogue;
    this.#variants = new Variants(catalogue);
    this.follow();
    if (hasChanged) this.#playout.onLadder(catalogue.ladder);
  }

  /** Counts bytes as they come over the edge's link. Those that it had already are not new. */
  onBytes(bytes: number, isNew = true): void {
    if (this.#variants.all.length <= 1) return;
    if (isNew) this.#ceiling.onBytes(bytes, now());
    else this.#ceiling.onDuplicate(bytes, now());
  }

  onPlayout(action: PlayoutAction, track: number): void {
    const taken = this.#taken.get(track);
    if (action.type === "lose") {
      taken?.lose();
      if (track === ONLY_TRACK || track === this.#switch.current) this.#playout.loseInStream();
      if (taken && track !== ONLY_TRACK) this.#ceiling.onLost(action.blocks, now());
      return;
    }
    const { block, outcome } = action;
    // A peer that wakes soon after it stopped goes on where it was, so the stream takes track 0's blocks to the last.
    if (track === ONLY_TRACK) this.#stream([block]);
    if (!taken) return;
    if (this.#variants.of(track)) this.#stream(this.#switch.play(block));
    taken.play(block);
    if (track !== ONLY_TRACK) this.#ceiling.onPlayed(track, this.#swarms.ageOf(block), outcome === "on_time", now());
  }

  /** Takes and gives up tracks to match what is wanted. Must be called when the peer's config has changed. */
  follow(): void {
    if (this.#isClosed) return;
    const wants = this.#wants;
    const tracks = new Set(wants.length > 0 ? [ONLY_TRACK, ...wants.map((want) => this.#swarmOf(want))] : []);
    const [streamed, leaving] = [this.#swarmOf({ track: "stream" }), this.#switch.current];
    // On a step up, the stream keeps its variant until the better one takes over.
    const mayStay = leaving !== undefined && this.#variants.under(this.#ceilingBps, leaving) === leaving;
    if (mayStay && this.#variants.hasSwarm(leaving) && wants.some(({ track }) => track === "stream"))
      tracks.add(leaving);
    this.#take(tracks);
    const substitutes = new Map<number, number>();
    for (const want of wants) {
      if (want.track === "stream") continue;
      const swarm = this.#swarmOf(want);
      if (swarm !== want.track && swarm !== ONLY_TRACK) substitutes.set(want.track, swarm);
      // A single stream may substitute for the renditions.
      for (const track of [ONLY_TRACK, swarm]) this.#taken.get(track)?.askForSegments();
    }
    const listed = new Set([...tracks, ...wants.map(({ track }) => track)]);
    this.#playout.keepSegments(
      (track) => (this.#variants.hasSwarm(track) ? listed.has(track) : tracks.size > 0),
      substitutes,
    );
    this.#stream(this.#switch.follow(streamed));
    if (this.isWatched) this.#alarm.by(now() + REVIEW_MS);
  }

  /** Ends the linger of tracks, and judges the link. An alarm calls this while anything is watched. */
  review(nowMs: number): void {
    const { onDemand, latencyMs } = this.#swarms.config();
    const { targetDurationMs } = this.#playout.segments;
    if (this.#playout.viewers > 0) this.#wanted.ask({ track: "stream" }, nowMs);
    this.#wanted.expire({ lingerMs: onDemand?.lingerMs ?? 0, targetDurationMs }, nowMs);
    // While only the continuous stream is watched, segments are kept for a first player alone, who needs few.
    if (this.#wanted.all.every(({ track }) => track === "stream")) this.#playout.segments.shortenTo(WANTED_TARGETS);
    const probe = this.#ceiling.review(this.#steps(), latencyMs, nowMs);
    if (probe) void this.#probe(probe);
    const beforeBps = this.#ceilingBps;
    this.#ceilingBps = this.#ceiling.ceilingBps;
    if (this.#ceilingBps !== beforeBps) this.#swarms.onCeiling(this.#ceilingBps, this.#ceilingBps < beforeBps);
    this.follow();
    this.#swarms.onSilence(this.#isSilent(nowMs));
  }

  close(): void {
    this.#isClosed = true;
    this.#alarm.stop();
    this.#take(new Set());
    this.#swarms.onSilence(false);
  }

  get #wants(): Want[] {
    return this.#withPush(this.#wanted.all);
  }

  /** Adds a push to what players want. It is a viewer of the continuous stream that never leaves. */
  #withPush(wants: Want[]): Want[] {
    return this.#swarms.config().pushUrls.length > 0 ? [...wants, { track: "stream" }] : wants;
  }

  /** Whether a player still asks for a silent rendition of the ladder. It has a picture without subtitles. */
  #isSilent(nowMs: number): boolean {
    const { ladder } = this;
    if (ladder === "") return false;
    const { targetDurationMs } = this.#playout.segments;
    const sinceMs = nowMs - SILENCE.targets * (targetDurationMs > 0 ? targetDurationMs : SILENCE.usualTargetMs);
    const hasMedia = (track: number): boolean => (this.#taken.get(track)?.mediaAtMs ?? nowMs) >= sinceMs;
    const isNeeded = ({ track }: Want): boolean =>
      track === "stream" ||
      (ladder.includes(trackPlaylistName(track)) && !renditionTracks(ladder, "SUBTITLES").includes(track));
    // A single stream on track 0 may substitute for the renditions.
    const lacksMedia = (want: Want): boolean => ![ONLY_TRACK, this.#swarmOf(want)].some(hasMedia);
    return this.#withPush(this.#wanted.askedSince(sinceMs)).some((want) => lacksMedia(want) && isNeeded(want));
  }

  #exists(track: number): boolean {
    const { ladder } = this;
    return track === ONLY_TRACK || isRepackaged(track) || ladder === "" || ladder.includes(trackPlaylistName(track));
  }

  /** The track whose swarm carries what a player wants, or what substitutes for that under a ceiling. */
  #swarmOf({ track }: Want, ceilingBps = this.#ceilingBps): number {
    const named = track === "stream" ? this.#catalogue.tracks.find(({ leads }) => leads)?.track : track;
    if (named === undefined || !this.#variants.hasSwarm(named)) return ONLY_TRACK;
    return this.#variants.under(ceilingBps, named);
  }

  #take(tracks: ReadonlySet<number>): void {
    const taken = this.#taken;
    if (tracks.size === taken.size && [...tracks].every((track) => taken.has(track))) return;
    for (const [track, one] of taken) {
      if (tracks.has(track)) continue;
      one.close();
      taken.delete(track);
      this.#switch.forget(track);
    }
    const fresh = [...tracks].filter((track) => !taken.has(track));
    for (const track of fresh) taken.set(track, new TakenTrack(track, this.#sinkOf(track), this.#fetchEarlier));
    this.#ceiling.onTracksChanged();
    const renditions = [...tracks].filter((track) => track !== ONLY_TRACK);
    const isStreamed = this.#wants.some(({ track }) => track === "stream");
    const goesOn = fresh.some((track) => this.#nextSegmentOf(track) !== undefined);
    this.#swarms.take(tracks.size > 0, renditions, isStreamed || goesOn);
  }

  /** After a step down, the segments that the old variant missed are skipped. They would make the new one late as well. */
  readonly #fetchEarlier: FetchEarlier = (...request) =>
    this.#ceiling.isCatchingUp(now()) ? Promise.resolve([]) : this.#swarms.fetchEarlier(...request);

  #sinkOf(track: number): SegmentSink {
    return {
      play: (blocks, announces) => this.#playout.playSegments(blocks, this.#swarms.config(), announces),
      playEarlier: (blocks) => this.#playout.playEarlier(track, blocks),
      lose: () => track === ONLY_TRACK && this.#playout.segments.lose(),
      guard: this.#swarms.guard,
      nextSegment: () => this.#nextSegmentOf(track),
      awaitedSegment: () =>
        this.#ceiling.isCatchingUp(now()) ? this.#nextSegmentOf(track, now() + STALE_MARGIN_MS) : undefined,
      onStarted: (blocks) => this.#variants.of(track) && this.#stream(this.#switch.begin(blocks)),
    };
  }

  #nextSegmentOf(track: number, atMs = now()): number | undefined {
    const { segments } = this.#playout;
    const listing = this.#wants.flatMap((want) =>
      want.track !== "stream" && this.#swarmOf(want) === track ? want.track : [],
    );
    const live = [track, ...listing].filter((one) => segments.state(one, atMs) === "live");
    return live.length > 0 ? 1 + Math.min(...live.map((one) => segments.window(one)?.last?.segment ?? 0)) : undefined;
  }

  #stream(blocks: readonly Block[]): void {
    for (const block of blocks) {
      this.#playout.playStream(block, this.#swarms.config());
      this.#swarms.onStream(block);
    }
  }

  #tracksUnder(ceilingBps: number): number[] {
    return [...new Set(this.#wants.map((want) => this.#swarmOf(want, ceilingBps)))].sort();
  }

  /** The ceilings at which the edge would take other tracks than under the one before. The best variant's is no limit. */
  #steps(): Step[] {
    const ceilings = this.#variants.all.map(({ bandwidthBps }, index, all) =>
      all[index + 1] ? bandwidthBps : Infinity,
    );
    return ceilings
      .map((ceilingBps) => ({ ceilingBps, tracks: this.#tracksUnder(ceilingBps) }))
      .filter(({ tracks }, index, all) => tracks.join() !== all[index - 1]?.tracks.join())
      .map(({ ceilingBps, tracks }) => ({ ceilingBps, needBps: this.#variants.bitrateOf(tracks) }));
  }

  async #probe(probe: Probe): Promise<void> {
    const track = this.#tracksUnder(probe.ceilingBps).find((one) => !this.#taken.has(one));
    const onBytes = (): void => this.#ceiling.onProbeBytes(now());
    const limit = new AbortController();
    const timer = setTimeout(() => limit.abort(), PROBE_LIMIT_MS).unref();
    if (track !== undefined) await this.#swarms.probe(track, probe, onBytes, limit.signal);
    clearTimeout(timer);
    this.#ceiling.onProbed(now());
  }
}
