import type { ServerResponse } from "node:http";
import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import { now } from "../../../common/process/alarm.ts";
import { refuse, send } from "./answers.ts";
import { renderClock, renderManifest } from "./dash-manifest.ts";
import { isSameTime, type Place } from "./dash-offers.ts";
import { DashPresentation } from "./dash-presentation.ts";
import { HeldRequests } from "./held-requests.ts";
import { answerIdleHead, BLOCKING_TARGETS, FIRST_SEGMENT_WAIT_MS, NOT_YET, STALE } from "./hls-server.ts";
import type { PlayerDemand } from "./player-demand.ts";
import { PlaylistWindow } from "./playlist-window.ts";
import { RelayedSegments } from "./relayed-segments.ts";
import type { SegmentCache } from "./segment-cache.ts";
import { parseName, type Segment } from "./segment.ts";

const FILE = /^(\d{1,2})-([\da-f]{12})-(?:init\.mp4|(\d{1,20})\.m4s)$/;
const HEADERS = { "content-type": "application/dash+xml", "cache-control": "no-store" };

const NO_SEGMENT = "This edge does not have that segment.";
const TOO_THIN = "This edge's link is too thin for that representation. Play a lower one.";
const NOT_DASH = "The channel's input is not DASH, so it has no MPD. Play /live.m3u8.";
export const DASH_ONLY =
  "the origin's segments are encrypted or are WebM, so only a DASH player can play them, at /live.mpd.";

/** A segment that an MPD names, or with no time an initialisation segment. */
interface DashFile extends Place {
  readonly track: number;
}

/** Answers the requests of DASH players. The segments are those in the segment cache, under names made of their times. */
export class DashServer {
  readonly #cache: SegmentCache;
  readonly #demand: () => PlayerDemand;
  readonly #presentation = new DashPresentation();
  readonly #starting = new HeldRequests((response) => refuse(response, 503, NOT_YET));
  readonly #blocked = new HeldRequests((response) => refuse(response, 503, STALE));
  /** The segments that the presentation has taken. */
  readonly #added = new WeakSet<Segment>();
  /** The MPD up to its clock. Invariant: it is cleared whenever the presentation has changed. */
  #manifest: string | undefined;
  /** Whether the input on the air is DASH. It is absent until a segment has begun. */
  #isDash: boolean | undefined;

  constructor(cache: SegmentCache, demand: () => PlayerDemand) {
    this.#demand = demand;
    this.#cache = cache;
  }

  /** Whether the stream on the air cannot be played as HLS. */
  get isDashOnly(): boolean {
    return this.#isDash === true && this.#presentation.outline?.isDashOnly === true;
  }

  /** Takes a block that the segment cache has taken. */
  play({ chunk, segmentStart }: Block): void {
    const wasDash = this.#isDash;
    if (segmentStart ?? chunk?.bundle) this.#isDash = chunk?.bundle?.dash !== undefined;
    // Of an input that is not DASH, any block may be the one that lets a held request be refused.
    if (this.#isDash !== wasDash || (this.#isDash === false && this.#starting.size > 0)) this.#starting.wake();
    const segment = this.#isDash && chunk && this.#cache.window(chunk.track)?.last;
    if (segment && !this.#added.has(segment)) this.#add(chunk.track, [segment]);
  }

  /** Takes the blocks that a cloud pod has sent for `reachBack`, and adds their segments to the cache. */
  playEarlier(track: number, blocks: readonly Block[]): void {
    const earlier = new PlaylistWindow(track);
    const relayed = new RelayedSegments(earlier);
    for (const block of blocks) if (block.chunk) relayed.play(block, block.chunk);
    this.#cache.window(track)?.keepEarlier(earlier.segments);
    this.#add(track, earlier.segments);
  }

  /** Retries the requests for the MPD. Must be called when the ladder has changed. */
  wake(): void {
    this.#starting.wake();
  }

  serveManifest(response: ServerResponse): void {
    const [presentation, demand] = [this.#presentation, this.#demand()];
    if (response.req.method === "HEAD" && !demand.isWatched) return answerIdleHead(response, demand, HEADERS);
    let ladder: string | undefined;
    this.#starting.hold(response, FIRST_SEGMENT_WAIT_MS, () => {
      // The request may come before the ladder does, and only the ladder says which renditions there are to take.
      if (ladder !== demand.ladder && response.req.method === "GET") demand.wantAny(response);
      ladder = demand.ladder;
      const states = this.#cache.positions.map(({ track }) => this.#cache.state(track, now()));
      const hasBegun = presentation.periods.length > 0;
      if (this.#isDash === false && states.length > 0) refuse(response, hasBegun ? 503 : 404, NOT_DASH);
      else if (hasBegun && states.includes("live")) {
        this.#manifest ??= renderManifest(presentation);
        const body = Buffer.from(this.#manifest + renderClock(presentation.clockMs(now())));
        send(response, { headers: HEADERS, body });
      } else if (states.length > 0 && states.every((state) => state === "stale")) refuse(response, 503, STALE);
      else return false;
      return true;
    });
  }

  /** Finds a file of the MPD, and calls `serve` with the name that the file has in the segment cache. */
  serveFile(response: ServerResponse, name: string, serve: (cachedName: string) => void): void {
    const [file, demand] = [fileNamed(name), this.#demand()];
    if (!file) return refuse(response, 404, NO_SEGMENT);
    const { track } = file;
    if (response.req.method === "GET") demand.want({ track }, response);
    const waitMs = demand.isStarting(track) ? FIRST_SEGMENT_WAIT_MS : BLOCKING_TARGETS * this.#cache.targetDurationMs;
    this.#blocked.hold(response, waitMs, () => {
      const cachedName = this.cachedName(name);
      if (cachedName) serve(cachedName);
      // Another variant's segment would be decoded with the wrong parameters, so the player must step down itself.
      else if (demand.isOverCeiling(track)) refuse(response, 503, TOO_THIN);
      else if (this.#isComing(file)) return false;
      else refuse(response, 404, NO_SEGMENT);
      return true;
    });
  }

  /** The name that a file of the MPD has in the segment cache, if it is there. */
  cachedName(name: string): string | undefined {
    const file = fileNamed(name);
    if (!file) return undefined;
    const { track, period, time } = file;
    const isMatch = (segment: Segment): boolean =>
      segment.dash?.period === period &&
      (time === undefined || isSameTime(segment.dash.time, time)) &&
      isOwn(segment, track);
    const segment = this.#cache.window(track)?.segments.findLast(isMatch);
    return time === undefined ? [...(segment?.attachments.keys() ?? [])][0] : segment?.name;
  }

  #add(track: number, segments: readonly Segment[]): void {
    for (const segment of segments) {
      this.#added.add(segment);
      if (isOwn(segment, track)) this.#presentation.add(track, segment, now(), this.#demand().takes);
    }
    this.#manifest = undefined;
    this.#starting.wake();
    this.#blocked.wake();
  }

  /**
   * Whether a file that the cache lacks is on its way. The MPD lists a track before the edge takes it, so it may list
   * segments on both sides of those that the edge then has. The earlier ones are sent for.
   */
  #isComing(file: DashFile): boolean {
    const { track, period, time } = file;
    const [demand, { offers }] = [this.#demand(), this.#presentation];
    const held = this.#cache.window(track)?.segments.filter((segment) => isOwn(segment, track)) ?? [];
    const [first, last] = [held[0]?.dash, held.at(-1)?.dash];
    if (!first || !last) return demand.isStarting(track);
    const back = offers.segmentsBetween(track, file, first);
    if (back > 0) return demand.reachBack(track, back);
    return offers.segmentsBetween(track, last, file) > 0 || this.#presentation.awaits(track, period, time);
  }
}

/** Whether a segment has the track's own media. An HLS playlist may list a lower variant's segments in their place. */
function isOwn({ name, bytes }: Segment, track: number): boolean {
  return bytes !== undefined && parseName(name)?.track === track;
}

function fileNamed(name: string): DashFile | undefined {
  const [, track, period, time] = FILE.exec(name) ?? [];
  return period ? { track: Number(track), period, time: time === undefined ? undefined : Number(time) } : undefined;
}
