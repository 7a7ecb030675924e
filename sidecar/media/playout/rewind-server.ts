import type { IncomingMessage, ServerResponse } from "node:http";
import { Counts } from "../../../common/base/counts.ts";
import { now } from "../../../common/process/alarm.ts";
import { variantTracks } from "../hls/ladder.ts";
import { isRepackaged, ONLY_TRACK } from "../hls/position.ts";
import { fileContent, playlistContent, refuse, send, type Content } from "./answers.ts";
import { acceptsGzip } from "./compression.ts";
import { HeldRequests } from "./held-requests.ts";
import type { RewindIndex } from "./rewind-index.ts";
import { RewindPlaylists } from "./rewind-playlists.ts";
import type { SegmentCache } from "./segment-cache.ts";

/** A request for a playlist waits this long for a first segment, because most players give up on an error. */
const FIRST_SEGMENT_WAIT_MS = 25_000;
/** The most that the different files of all answers in progress may take together. Each is whole in memory. */
const MAX_SENDING_BYTES = 128 * 2 ** 20;

const WANTS_DELTA = /[?&]_HLS_skip=(?:YES|v2)(?:&|$)/;
/** An I-frame playlist spans only the live window. */
const IFRAME_LINE = /^#EXT-X-I-FRAME-STREAM-INF:.*\n/m;
const LIVE_TRACK = /(?<=^|URI=")live-(?=\d+\.m3u8)/gm;

const NOT_YET = "There is nothing to rewind yet. Check the channel's status.";
export const NO_REWIND = "This channel keeps nothing to rewind. Set spec.playout.rewind.";

/** What a pod keeps of the rewind window, and can get. */
export interface Archive {
  readonly index: RewindIndex;
  /** False until the pod knows whether the channel has a rewind, and has had the time to learn what came before it. */
  readonly isLoaded: boolean;
  /** Whether the input has been away for so long that the event seems to be over. */
  readonly hasEnded: boolean;
  /** Whether the source says that it has no input. */
  readonly lacksInput: boolean;
  /** Takes the segments that the cache has finished. */
  record(): void;
  /** Resolves with an indexed file's verified bytes, from memory, the disk or another pod; or with nothing. */
  obtain(name: string): Promise<Buffer | undefined>;
  /** Sets what is called when the index has changed, or has been loaded. */
  onChange(listener: () => void): void;
}

/** Answers the requests of HLS players that reach back beyond the live playlist. */
export class RewindServer {
  readonly archive: Archive;
  readonly #cache: SegmentCache;
  readonly #playlists: RewindPlaylists;
  readonly #limitAnswer: (response: ServerResponse) => void;
  readonly #held = new HeldRequests((response) => refuse(response, 503, NOT_YET));
  /** The answers in progress, by file name. Invariant: `#sendingBytes` is the size of those files. */
  readonly #sending = new Counts();
  #sendingBytes = 0;

  /** `limitAnswer` cuts off an answer that has been sent, if its download stalls or crawls. */
  constructor(cache: SegmentCache, archive: Archive, limitAnswer: (response: ServerResponse) => void) {
    this.#limitAnswer = limitAnswer;
    this.archive = archive;
    this.#cache = cache;
    this.#playlists = new RewindPlaylists(cache, archive.index);
  }

  get isOn(): boolean {
    return this.archive.index.windowMs > 0;
  }

  /** Whether the channel has a rewind, and this pod has yet to learn what came before it. */
  get isLoading(): boolean {
    return this.isOn && !this.archive.isLoaded;
  }

  /** The text of `/rewind.m3u8`, which tells a player to begin at the beginning. */
  get multivariant(): string | undefined {
    return this.#variants?.replace("\n", "\n#EXT-X-START:TIME-OFFSET=0\n");
  }

  /** Retries the held requests. Must be called when a playlist or the index has changed. */
  wake(): void {
    this.#held.wake();
  }

  /** Serves `/rewind.m3u8`. */
  serveMultivariant(response: ServerResponse): void {
    this.#hold(response, () => {
      const { multivariant } = this;
      if (multivariant) send(response, playlistContent(multivariant));
      return multivariant !== undefined;
    });
  }

  /** Serves `/rewind-N.m3u8`. */
  serveTrack(request: IncomingMessage, response: ServerResponse, track: number): void {
    this.#hold(response, () => {
      if (this.#playlists.has(track)) this.#sendPlaylist(request, response, track, false);
      else if (this.#variants?.includes(`rewind-${track}.m3u8`) !== false) return false;
      else refuse(response, 404, "The channel has no such rendition.");
      return true;
    });
  }

  /** Serves `/live.m3u8` after the input has stopped, for those who are behind. Returns false if it has not. */
  serveStopped(request: IncomingMessage, response: ServerResponse): boolean {
    const variants = this.archive.lacksInput && this.#variants;
    if (!variants) return false;
    const tracks = variantTracks(this.archive.index.multivariant);
    const isSingle = tracks.some((track) => track === ONLY_TRACK || isRepackaged(track));
    if (isSingle) this.#sendPlaylist(request, response, ONLY_TRACK, false);
    else send(response, playlistContent(variants));
    return true;
  }

  /** Sends the single stream's playlist of the whole window, with its parts, in place of the live playlist. */
  readonly sendLive = (response: ServerResponse, { headers }: Content): void =>
    this.#sendPlaylist(response.req, response, ONLY_TRACK, true, headers["cache-control"]);

  /** Sends a track's playlist of the whole window, as a delta update and compressed if the request asks for that. */
  #sendPlaylist(
    request: IncomingMessage,
    response: ServerResponse,
    track: number,
    hasParts: boolean,
    cacheControl?: string,
  ): void {
    const isDelta = WANTS_DELTA.test(request.url ?? "");
    const hasEnded = this.archive.hasEnded && this.#cache.state(track, now()) !== "live";
    const playlist = this.#playlists.get({ track, hasParts, isDelta, hasEnded });
    const headers = { ...playlistContent("", cacheControl).headers, vary: "accept-encoding" };
    const answer = (content: Content): void => {
      send(response, content);
      // Each version may take a megabyte, which a slow reader would keep in memory.
      this.#limitAnswer(response);
    };
    const sendPlain = (): void => answer({ headers, body: playlist.plain });
    if ((isDelta && !hasEnded) || !acceptsGzip(request.headers["accept-encoding"])) return sendPlain();
    const sendGzipped = (body: Buffer): void => answer({ headers: { ...headers, "content-encoding": "gzip" }, body });
    playlist
      .gzipped()
      .then(sendGzipped, sendPlain)
      .catch(() => response.destroy());
  }

  /** Gets a file of the window, and gives it to `answer`. Returns false if the index does not have the name. */
  serveFile(response: ServerResponse, name: string, answer: (content: Content) => void): boolean {
    const size = this.archive.index.find(name)?.file.size;
    if (size === undefined) return false;
    const isFirst = this.#sending.of(name) === 0;
    if (isFirst && this.#sendingBytes > 0 && this.#sendingBytes + size > MAX_SENDING_BYTES) {
      refuse(
        response,
        503,
        "This edge is sending all the earlier segments that it can. Try again, or use another edge.",
      );
      return true;
    }
    if (isFirst) this.#sendingBytes += size;
    this.#sending.add(name, 1);
    let isClosed = false;
    response.once("close", () => {
      isClosed = true;
      this.#sending.add(name, -1);
      if (this.#sending.of(name) === 0) this.#sendingBytes -= size;
    });
    const finish = (bytes: Buffer | undefined): void => {
      if (isClosed) return;
      if (bytes) answer(fileContent(name, { bytes, isWhole: true }));
      else refuse(response, 503, "Neither this edge, its peers nor the store could supply that segment. Try again.");
    };
    this.archive
      .obtain(name)
      .then(finish)
      .catch(() => response.destroy());
    return true;
  }

  /** The multivariant playlist that was last live, with the playlists of the whole window in place of the live ones. */
  get #variants(): string | undefined {
    const { isLoaded, index } = this.archive;
    return isLoaded && index.multivariant ? rewinding(index.multivariant) : undefined;
  }

  #hold(response: ServerResponse, answer: () => boolean): void {
    this.#held.hold(response, FIRST_SEGMENT_WAIT_MS, () => {
      if (!this.archive.isLoaded) return false;
      if (this.isOn) return answer();
      refuse(response, 404, NO_REWIND);
      return true;
    });
  }
}

/** Makes a multivariant playlist name the playlists of the whole window. */
export function rewinding(multivariant: string): string {
  return multivariant.replace(IFRAME_LINE, "").replace(LIVE_TRACK, "rewind-");
}
