import type { ServerResponse } from "node:http";
import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import { now } from "../../../common/process/alarm.ts";
import { refuse, send } from "./answers.ts";
import { renderClock, renderManifest } from "./dash-manifest.ts";
import { DashPresentation, isSameTime } from "./dash-presentation.ts";
import { HeldRequests } from "./held-requests.ts";
import { BLOCKING_TARGETS, FIRST_SEGMENT_WAIT_MS, NOT_YET, STALE } from "./hls-server.ts";
import type { SegmentCache } from "./segment-cache.ts";
import type { Segment } from "./segment.ts";

const FILE = /^(\d{1,2})-([\da-f]{12})-(?:init\.mp4|(\d{1,20})\.m4s)$/;
const HEADERS = { "content-type": "application/dash+xml", "cache-control": "no-store" };

const NOT_DASH = "The channel's input is not DASH, so it has no MPD. Play /live.m3u8.";
export const DASH_ONLY =
  "the origin's segments are encrypted or are WebM, so only a DASH player can play them, at /live.mpd.";

/** A segment that an MPD names, or with no time an initialisation segment. */
interface DashFile {
  readonly track: number;
  readonly period: string;
  readonly time: number | undefined;
}

/** Answers the requests of DASH players. The segments are those in the segment cache, under names made of their times. */
export class DashServer {
  readonly #cache: SegmentCache;
  readonly #presentation = new DashPresentation();
  readonly #starting = new HeldRequests((response) => refuse(response, 503, NOT_YET));
  readonly #blocked = new HeldRequests((response) => refuse(response, 503, STALE));
  /** The segments that the presentation has taken. */
  readonly #taken = new WeakSet<Segment>();
  /** The MPD up to its clock. Invariant: it is cleared whenever the presentation has changed. */
  #manifest: string | undefined;
  /** Whether the input on the air is DASH. It is absent until a segment has begun. */
  #isDash: boolean | undefined;

  constructor(cache: SegmentCache) {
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
    if (this.#isDash !== wasDash) this.#starting.wake();
    const segment = this.#isDash && chunk && this.#cache.window(chunk.track)?.last;
    if (!segment || this.#taken.has(segment)) return;
    this.#taken.add(segment);
    this.#presentation.add(chunk.track, segment, () => false, now());
    this.#manifest = undefined;
    this.#starting.wake();
    this.#blocked.wake();
  }

  serveManifest(response: ServerResponse): void {
    const presentation = this.#presentation;
    this.#starting.hold(response, FIRST_SEGMENT_WAIT_MS, () => {
      const hasBegun = presentation.periods.length > 0;
      if (this.#isDash === false) refuse(response, hasBegun ? 503 : 404, NOT_DASH);
      else if (!hasBegun) return false;
      else if (this.#cache.state(this.#cache.newestTrack, now()) === "stale") refuse(response, 503, STALE);
      else {
        this.#manifest ??= renderManifest(presentation);
        send(response, {
          headers: HEADERS,
          body: Buffer.from(this.#manifest + renderClock(presentation.clockMs(now()))),
        });
      }
      return true;
    });
  }

  /** Finds a file of the MPD, and calls `serve` with the name that the file has in the segment cache. */
  serveFile(response: ServerResponse, name: string, serve: (cachedName: string) => void): void {
    const file = fileNamed(name);
    this.#blocked.hold(response, BLOCKING_TARGETS * this.#cache.targetDurationMs, () => {
      const cachedName = file && this.#cachedName(file);
      if (cachedName) serve(cachedName);
      else if (file && this.#presentation.awaits(file.track, file.period, file.time)) return false;
      else refuse(response, 404, "This edge does not have that segment.");
      return true;
    });
  }

  #cachedName({ track, period, time }: DashFile): string | undefined {
    const isMatch = ({ bytes, dash }: Segment): boolean =>
      bytes !== undefined && dash?.period === period && (time === undefined || isSameTime(dash.time, time));
    const segment = this.#cache.window(track)?.segments.findLast(isMatch);
    return time === undefined ? [...(segment?.attachments.keys() ?? [])][0] : segment?.name;
  }
}

function fileNamed(name: string): DashFile | undefined {
  const [, track, period, time] = FILE.exec(name) ?? [];
  return period ? { track: Number(track), period, time: time === undefined ? undefined : Number(time) } : undefined;
}
