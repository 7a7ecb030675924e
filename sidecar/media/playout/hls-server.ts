import type { IncomingMessage, ServerResponse } from "node:http";
import { carrierOf, onStall, type Carrier } from "../../../common/http/carrier.ts";
import { now } from "../../../common/process/alarm.ts";
import { trackPlaylistName } from "../hls/ladder.ts";
import { fileContent, meetsPreconditions, playlistContent, refuse, send, type Content } from "./answers.ts";
import { MAX_SEGMENTS_AHEAD, type SegmentCache } from "./segment-cache.ts";
import { acceptsGzip, negotiated } from "./compression.ts";
import { HeldRequests } from "./held-requests.ts";
import { renderIframePlaylist } from "./iframe-playlist.ts";
import { TAKES_ALL, type PlayerDemand } from "./player-demand.ts";
import { parseName } from "./segment.ts";
import type { PlaylistWindow } from "./playlist-window.ts";
import { rewinding, type RewindServer } from "./rewind-server.ts";
import type { SlatePlaylists } from "./slate-playlists.ts";
import { FMP4_TRACKS, ONLY_TRACK } from "../hls/position.ts";

/** A request for the first playlist waits this long for a segment, because most players give up on an error. */
export const FIRST_SEGMENT_WAIT_MS = 25_000;
/** A request waits this long for a track that lags the others. That track is failing, so the player should switch. */
const TRACK_WAIT_MS = 5000;
/** A blocking request waits this many target durations (RFC 8216bis, 6.2.5.2). */
export const BLOCKING_TARGETS = 3;
/** A download is cut off after this long without progress, or it would hold its segment in memory for ever. */
const STALL_MS = 10_000;
/** Any download is cut off after this long. No player can use a live segment that takes so long. */
const MAX_DOWNLOAD_MS = 60_000;

export const NOT_YET = "No segment has arrived yet. Check the channel's status.";
export const STALE = "The stream has stopped, or is starting afresh. Check the channel's status.";

/** What a blocking request waits for. */
interface Awaited {
  readonly segment: number;
  readonly part: number | undefined;
}

/** Answers the requests of HLS players from the segment cache. */
export class HlsServer {
  /** Serves what has left the cache, in a channel that has a rewind. */
  rewind: RewindServer | undefined;
  demand: PlayerDemand = TAKES_ALL;
  /** Present while a slate plays, and afterwards for as long as players stay. */
  slate: SlatePlaylists | undefined;
  readonly #cache: SegmentCache;
  readonly #drop: (carrier: Carrier) => void;
  /** Requests that wait for a playlist to begin. */
  readonly #starting = new HeldRequests((response) => refuse(response, 503, NOT_YET));
  /** Requests that wait for the next part or segment. */
  readonly #blocked = new HeldRequests((response) => refuse(response, 503, STALE));

  constructor(cache: SegmentCache, drop: (carrier: Carrier) => void) {
    this.#cache = cache;
    this.#drop = drop;
  }

  /** Retries the held requests. Must be called when a playlist has changed. */
  wake(): void {
    this.#blocked.wake();
    this.#starting.wake();
    this.rewind?.wake();
  }

  /** Serves `/live.m3u8`: the ladder, or the media playlist if there is only one. With a rewind, either spans its window. */
  serveEntry(request: IncomingMessage, response: ServerResponse): void {
    const cache = this.#cache;
    this.#starting.hold(response, FIRST_SEGMENT_WAIT_MS, () => {
      const ofSlate = this.slate?.entry(now());
      if (ofSlate !== undefined) return this.#serveSlateEntry(request, response, ofSlate);
      const track = cache.newestTrack;
      const state = cache.state(track, now());
      const rewind = this.rewind?.isOn ? this.rewind : undefined;
      if (rewind?.isLoading) return false;
      if (rewind?.serveStopped(request, response)) return true;
      if (
        this.#serveCatalogued(response, (ladder) =>
          send(response, playlistContent(rewind ? rewinding(ladder) : ladder)),
        )
      )
        return true;
      if (this.#serveHead(response, track)) return true;
      if (state === "early" || (track !== ONLY_TRACK && cache.ladder === "")) return false;
      if (track === ONLY_TRACK) this.#serveMedia(request, response, track, rewind?.sendLive ?? send);
      else if (state === "stale") refuse(response, 503, STALE);
      else send(response, playlistContent(rewind ? rewinding(cache.ladder) : cache.ladder));
      return true;
    });
  }

  /** The multivariant playlist, while the stream is live. */
  get multivariant(): string | undefined {
    const cache = this.#cache;
    return (cache.state(cache.newestTrack, now()) === "live" && cache.multivariant) || undefined;
  }

  /** Serves `/multivariant.m3u8`: the ladder, or a playlist that describes the single stream. */
  serveMultivariant(response: ServerResponse): void {
    this.#starting.hold(response, FIRST_SEGMENT_WAIT_MS, () => {
      const ofSlate = this.slate?.entry(now());
      const isDescribed = ofSlate === "" && !this.slate?.isOn && this.multivariant;
      if (ofSlate !== undefined && !isDescribed) return this.#serveSlateEntry(response.req, response, ofSlate);
      if (this.#serveCatalogued(response, (ladder) => sendCompressed(response, playlistContent(ladder)))) return true;
      if (this.#serveHead(response, ONLY_TRACK)) return true;
      const { multivariant } = this;
      if (multivariant) sendCompressed(response, playlistContent(multivariant));
      else if (this.#cache.state(this.#cache.newestTrack, now()) === "stale") refuse(response, 503, STALE);
      else return false;
      return true;
    });
  }

  serveTrack(request: IncomingMessage, response: ServerResponse, track: number): void {
    const { ladder } = this.#cache;
    const isKnown = ladder === "" || ladder.includes(trackPlaylistName(track)) || this.#cache.window(track)?.last;
    if (!isKnown) return refuse(response, 404, "The channel has no such rendition.");
    if (this.#serveHead(response, track)) return;
    const isFirst = ladder === "" || this.demand.isStarting(track);
    this.#starting.hold(response, isFirst ? FIRST_SEGMENT_WAIT_MS : TRACK_WAIT_MS, () => {
      if (this.#playlistsOf(track).state(track, now()) === "early") return false;
      this.#serveMedia(request, response, track, sendCompressed);
      return true;
    });
  }

  /** Serves a track's I-frame playlist. Only the tracks that hold a single stream's picture have one. */
  serveIframes(response: ServerResponse, track: number): void {
    const hasIframes = [ONLY_TRACK, FMP4_TRACKS.muxed, FMP4_TRACKS.picture].includes(track);
    this.#starting.hold(response, FIRST_SEGMENT_WAIT_MS, () => {
      if (hasIframes && this.#isComing(track)) return false;
      this.#sendIframes(response, hasIframes ? this.#cache.window(track) : undefined);
      return true;
    });
  }

  #sendIframes(response: ServerResponse, window: PlaylistWindow | undefined): void {
    if (!window) return refuse(response, 404, "The channel has no such rendition.");
    const state = this.#cache.state(window.track, now());
    if (state === "live") sendCompressed(response, playlistContent(renderIframePlaylist(window)));
    else refuse(response, 503, state === "early" ? NOT_YET : STALE);
  }

  serveFile(response: ServerResponse, name: string): void {
    const { rewind } = this;
    const answer = (content: Content): void => {
      send(response, content);
      this.limitAnswer(response);
    };
    const isComing = (): boolean => rewind?.isLoading === true || this.#isComing(parseName(name)?.track);
    const waitMs = isComing() ? FIRST_SEGMENT_WAIT_MS : BLOCKING_TARGETS * this.#cache.targetDurationMs;
    this.#blocked.hold(response, waitMs, () => {
      const content = this.fileContent(name);
      if (typeof content === "object") answer(content);
      else if (rewind?.serveFile(response, name, answer)) return true;
      else if (content === "later" || isComing()) return false;
      else refuse(response, 404, "This edge does not have that segment.");
      return true;
    });
  }

  /** A segment, a part, a key or an initialisation section; "later" for a part or a segment that is about to come. */
  fileContent(name: string): Content | "later" | undefined {
    const file = this.#cache.find(name) ?? this.slate?.find(name);
    if (typeof file === "object") return fileContent(name, file);
    return file === "coming" || this.#cache.isAhead(name, now()) ? "later" : undefined;
  }

  /**
   * The answer to a blocking reload of a track, or of `/live.m3u8` if no track is given. There is one only if that is a
   * live media playlist and the request is in order.
   */
  reloadContent(named: number | undefined, awaited: Awaited): Content | "later" | undefined {
    const cache = this.#cache;
    const track = named ?? ONLY_TRACK;
    if (this.slate) return undefined;
    if (named === undefined && this.rewind?.isOn) return undefined;
    if ((named ?? cache.newestTrack) !== track || cache.state(track, now()) !== "live") return undefined;
    const window = cache.window(track) as PlaylistWindow;
    if (isTooFarAhead(window, awaited)) return undefined;
    return has(window, awaited) ? this.#reloaded(window) : "later";
  }

  /** As `limitDownload`, for an answer that has just been sent. The kernel takes most whole, and those need no timer. */
  limitAnswer(response: ServerResponse): void {
    const carrier = carrierOf(response.req);
    if (response.writableLength > 0 && !carrier.destroyed)
      response.prependListener("finish", this.limitDownload(carrier));
  }

  /** Cuts off a download that stalls or crawls. Returns what to call when the download has ended. */
  limitDownload(carrier: Carrier): () => void {
    const drop = (): void => this.#drop(carrier);
    const stopWatching = onStall(carrier, STALL_MS, drop);
    const timer = setTimeout(drop, MAX_DOWNLOAD_MS);
    const end = (): void => {
      clearTimeout(timer);
      stopWatching();
      carrier.off("close", end);
    };
    carrier.once("close", end);
    return end;
  }

  /** Answers a HEAD for a playlist of a track that is not taken. Returns false for any other request. */
  #serveHead(response: ServerResponse, track: number): boolean {
    const isCold = this.demand !== TAKES_ALL && this.#playlistsOf(track).state(track, now()) === "early";
    if (response.req.method !== "HEAD" || !isCold) return false;
    answerIdleHead(response, this.demand, playlistContent("").headers);
    return true;
  }

  /** Whether a track has no segments only because the edge has just begun to take it. */
  #isComing(track: number | undefined): boolean {
    return track !== undefined && this.demand.isStarting(track) && this.#cache.state(track, now()) === "early";
  }

  /** Answers with the ladder of a channel that is delivered on demand, which needs no segment. Returns false if it has none. */
  #serveCatalogued(response: ServerResponse, answer: (ladder: string) => void): boolean {
    const { ladder, canPlay } = this.demand;
    if (ladder === "") return false;
    if (canPlay) answer(ladder);
    else refuse(response, 503, STALE);
    return true;
  }

  /** The answer to a blocking reload. Its URL names a moment, so a cache may share it among those who wait for it. */
  #reloaded({ track, targetDurationMs }: PlaylistWindow): Content {
    return playlistContent(this.#playlistsOf(track).playlist(track), `max-age=${Math.ceil(targetDurationMs / 1000)}`);
  }

  #playlistsOf(track: number): Pick<SegmentCache, "window" | "state" | "playlist"> {
    return this.slate?.window(track) ? this.slate : this.#cache;
  }

  /** Answers with the ladder that lists a slate, or else its one playlist. Returns false while that has no segment. */
  #serveSlateEntry(request: IncomingMessage, response: ServerResponse, ladder: string): boolean {
    if (ladder) send(response, playlistContent(ladder));
    else if (this.slate?.state(ONLY_TRACK, now()) === "early") return false;
    else this.#serveMedia(request, response, ONLY_TRACK, send);
    return true;
  }

  #serveMedia(request: IncomingMessage, response: ServerResponse, track: number, answer: typeof send): void {
    const cache = this.#playlistsOf(track);
    const window = cache.window(track) as PlaylistWindow;
    if (cache.state(track, now()) === "stale") return refuse(response, 503, STALE);
    const awaited = awaitedBy(request);
    if (awaited === undefined) return answer(response, playlistContent(cache.playlist(track)));
    if (awaited === "malformed")
      return refuse(response, 400, "_HLS_msn and _HLS_part are whole numbers, in that order.");
    if (isTooFarAhead(window, awaited)) return refuse(response, 400, "_HLS_msn is too far ahead of this playlist.");
    this.#blocked.hold(response, BLOCKING_TARGETS * window.targetDurationMs, () => {
      // A slate may begin while the request waits.
      const playlists = this.#playlistsOf(track);
      const latest = playlists.window(track) ?? window;
      if (!has(latest, awaited) || playlists.state(track, now()) !== "live") return false;
      answer(response, this.#reloaded(latest));
      return true;
    });
  }
}

function sendCompressed(response: ServerResponse, content: Content): void {
  send(response, negotiated(content, acceptsGzip(response.req.headers["accept-encoding"])));
}

function awaitedBy({ url = "" }: IncomingMessage): Awaited | "malformed" | undefined {
  const query = new URLSearchParams(/\?(.*)/s.exec(url)?.[1]);
  const [segment, part] = [query.getAll("_HLS_msn"), query.getAll("_HLS_part")].map((values) => {
    if (values.length === 0) return undefined;
    return /^\d{1,15}$/.test(values.join()) ? Number(values[0]) : NaN;
  });
  if (segment === undefined) return part === undefined ? undefined : "malformed";
  return Number.isNaN(segment + (part ?? 0)) ? "malformed" : { segment, part };
}

/** Answers a HEAD with the status that a GET would come to. A HEAD is a probe, which must not wake an idle edge. */
export function answerIdleHead(response: ServerResponse, demand: PlayerDemand, headers: Content["headers"]): void {
  if (!demand.canPlay) refuse(response, 503, STALE);
  else if (meetsPreconditions(response, headers)) response.writeHead(200, headers).end();
}

function isTooFarAhead(window: PlaylistWindow, { segment }: Awaited): boolean {
  return segment > (window.last?.segment ?? 0) + MAX_SEGMENTS_AHEAD;
}

/** Whether the playlist has what a request waits for. A part beyond a segment's last means the next one's first. */
function has(window: PlaylistWindow, { segment, part }: Awaited): boolean {
  const { last, partTargetMs } = window;
  if (last?.segment !== segment) return (last?.segment ?? 0) > segment;
  return part === undefined || partTargetMs === 0
    ? window.isComplete(last)
    : window.listsParts && last.parts.length > part;
}
