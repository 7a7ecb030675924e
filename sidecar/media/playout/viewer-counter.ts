import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { SiteService } from "../../../proto/generated/halocast/v1/audience.ts";
import { LruMap } from "../../../common/base/lru-map.ts";
import { isProbe, type Handler } from "../../../common/http/routing.ts";
import { NO_SITE, siteWithin } from "../../../common/model/audience.ts";
import { renditionTracks } from "../hls/ladder.ts";
import { FMP4_TRACKS } from "../hls/position.ts";
import { parseName } from "./segment.ts";
import type { Place } from "./playheads.ts";
import { SiteViewers, type Carrying, type TrackKind } from "./site-viewers.ts";

/** A player is a viewer for this long after it took media. With long segments, it is for two target durations. */
const VIEWER_MS = 10_000;
/** The most sites that a portal counts apart at one time. All of them must fit in a heartbeat. */
const MAX_ACTIVE_SITES = 128;
const MAX_SESSIONS = 16_384;

/** The session id of CMCD (CTA-5004), in a query or in the header CMCD-Session. */
const CMCD_SID = /(?:^|[,=]|%2C)sid(?:=|%3D)(?:"|%22)([\w-]{1,64})/i;
/** The headers that the counter reads, in the text of a request that takes the shortcut. */
const TELLING_HEADERS = /\n(x-forwarded-for|forwarded|via|cmcd-session|x-playback-session-id):[ \t]*(.*)/gi;
const NO_HEADERS: IncomingHttpHeaders = {};

/** What the counter reads of a request. */
export type Client = Pick<IncomingMessage, "socket" | "headers">;

/** A segment or a part that makes a viewer of whoever takes it. */
export interface Media extends Place {
  readonly kind: TrackKind;
}

/** Counts what one viewer of the continuous stream takes. */
export interface StreamMeter {
  took(bytes: number): void;
  end(): void;
}

/** A player that has named itself, and what it last took. */
type Session = Partial<Record<TrackKind, Place>> & { tookAtMs: number };

interface Connection extends Carrying {
  /** The site of the last request, and the X-Forwarded-For that it was found by. */
  located?: { readonly site: string; readonly forwardedFor: unknown };
  /** The one session that has named itself in a playlist request here. It is false once a second has. */
  session?: Session | false;
}

/**
 * Counts the players that take media from this pod by any protocol, and the bytes that they are sent. A player that
 * only reloads a playlist is no viewer. Times are those of the last `review`, which saves reading the clock.
 */
export class ViewerCounter {
  /** Finds a viewer's site. Only a portal has this, since an edge's viewers are all of the edge's own site. */
  siteOf: ((client: Client) => string) | undefined;
  readonly #sites = new Map<string, SiteViewers>();
  readonly #connections = new WeakMap<Socket, Connection>();
  readonly #sessions = new LruMap<Session>(MAX_SESSIONS);
  #tracks = { ladder: "", audio: [] as number[], subtitles: [] as number[] };
  /** The playlist requests since the last review, and those between the earlier reviews that still count. */
  #reloads = 0;
  #earlierReloads: { count: number; atMs: number }[] = [];
  #servedBytes = 0;
  #nowMs: number;
  #hlsSinceMs = -Infinity;

  constructor(nowMs: number) {
    this.#nowMs = nowMs;
  }

  /** The bytes of all bodies that have been sent to players. */
  get servedBytes(): number {
    return this.#servedBytes;
  }

  get viewers(): Record<"stream" | "hls", number> {
    const [sites, reloads] = [[...this.#sites.values()], this.#recentReloads];
    return {
      stream: sites.reduce((sum, site) => sum + site.streamViewers, 0),
      hls: sites.reduce((sum, site) => sum + site.hlsViewers(reloads), 0),
    };
  }

  /** Counts the body of each answer that a later handler gives with a Content-Length. A probe's is no player's. */
  readonly countBytes: Handler = (request, response, next) => {
    if (request.method === "HEAD" || isProbe(request)) return next();
    // The address is gone once the socket has closed.
    const name = this.#siteNameOf(request);
    response.once("close", () => {
      const hasBody = response.headersSent && response.statusCode !== 304;
      this.#sent(this.#site(name), (hasBody && Number(response.getHeader("content-length"))) || 0);
    });
    next();
  };

  /** What a file's name stands for, if it is a segment or a part with picture or sound. */
  mediaOf(name: string): Media | undefined {
    const { track = NaN, segment, part } = parseName(name) ?? {};
    const { audio, subtitles } = this.#tracks;
    if (segment === undefined || subtitles.includes(track)) return undefined;
    const isAudio = audio.includes(track) || track >= FMP4_TRACKS.firstSound;
    return { kind: isAudio ? "audio" : "main", segment, part };
  }

  /** Notes a request for a playlist. Halocast's page names its session only there, so the connection remembers it. */
  notePlaylist(request: IncomingMessage): void {
    this.#reloads++;
    const session = this.#namedSession(request.headers, request.url);
    if (!session || isProxied(request.headers)) return;
    const connection = this.#connectionOf(request.socket);
    connection.session = (connection.session ?? session) === session && session;
  }

  /** Notes a request for a file that a handler has answered, or holds. Only an answer from the file's start counts. */
  noteFile(request: IncomingMessage, response: ServerResponse, name: string): void {
    const media = request.method === "GET" && this.mediaOf(name);
    if (!media) return;
    const count = (): void => {
      const { statusCode } = response;
      const isStart = statusCode === 206 && String(response.getHeader("content-range")).startsWith("bytes 0-");
      if (statusCode === 200 || statusCode === 304 || isStart)
        this.#took(this.#site(this.#siteNameOf(request)), media, request, request.url);
    };
    if (response.headersSent) return count();
    // Answers must count in the order in which they begin, since ffmpeg asks for the next segment before it has read
    // this one. Node has no event for that moment.
    const writeHead = response.writeHead.bind(response) as (...args: unknown[]) => ServerResponse;
    response.writeHead = (...args: unknown[]) => {
      writeHead(...args);
      count();
      return response;
    };
  }

  /** Notes a prepared answer, which no handler sees. `head` is the request's text. */
  notePrepared(asked: Media | "playlist" | undefined, bytes: number, socket: Socket, head: string): void {
    const isMedia = typeof asked === "object";
    const client = { socket, headers: isMedia || this.siteOf ? tellingHeadersIn(head) : NO_HEADERS };
    const site = this.#site(this.#siteNameOf(client));
    this.#sent(site, bytes);
    if (isMedia) this.#took(site, asked, client);
    else if (asked === "playlist") this.#reloads++;
  }

  openStream(request: IncomingMessage): StreamMeter {
    const name = this.#siteNameOf(request);
    const stream = { tookAtMs: 0 };
    return {
      took: (bytes) => {
        const site = this.#site(name);
        this.#sent(site, bytes);
        site.streamed(stream, this.#nowMs);
      },
      end: () => this.#site(name).streamEnded(stream),
    };
  }

  /** Takes each site's viewers, and its bytes since the last call. Sites that have neither are left out. */
  take(): SiteService[] {
    const reloads = this.#recentReloads;
    return [...this.#sites].flatMap(([name, site]) => {
      const { bytes } = site;
      const viewers = site.streamViewers + site.hlsViewers(reloads);
      site.bytes = 0;
      return viewers + bytes > 0 ? [{ site: name, viewers, bytes }] : [];
    });
  }

  /** Forgets the viewers who have gone. Must be called at least once a second. */
  review(nowMs: number, { ladder, targetDurationMs }: { ladder: string; targetDurationMs: number }): void {
    const sinceMs = (this.#hlsSinceMs = nowMs - Math.max(VIEWER_MS, 2 * targetDurationMs));
    this.#earlierReloads = [...this.#earlierReloads, { count: this.#reloads, atMs: nowMs }].filter(
      ({ count, atMs }) => count > 0 && atMs >= sinceMs,
    );
    this.#reloads = 0;
    this.#nowMs = nowMs;
    for (const [name, site] of this.#sites) {
      site.expire(nowMs - VIEWER_MS, sinceMs);
      if (site.isIdle) this.#sites.delete(name);
    }
    if (ladder === this.#tracks.ladder) return;
    this.#tracks = { ladder, audio: renditionTracks(ladder, "AUDIO"), subtitles: renditionTracks(ladder, "SUBTITLES") };
  }

  get #recentReloads(): number {
    return this.#earlierReloads.reduce((sum, { count }) => sum + count, this.#reloads);
  }

  #sent(site: SiteViewers, bytes: number): void {
    site.bytes += bytes;
    this.#servedBytes += bytes;
  }

  #took(site: SiteViewers, media: Media, { socket, headers }: Client, url?: string): void {
    const connection = this.#connectionOf(socket);
    const session = this.#namedSession(headers, url) ?? (connection.session || undefined);
    if (session && session.tookAtMs < this.#hlsSinceMs) session.main = session.audio = undefined;
    site.fetched(media.kind, media, session?.[media.kind], connection, this.#nowMs);
    if (!session) return;
    session[media.kind] = media;
    session.tookAtMs = this.#nowMs;
  }

  /** The session that a request names, by CMCD or as Apple's players do. */
  #namedSession(headers: IncomingHttpHeaders, url = ""): Session | undefined {
    const cmcd = headers["cmcd-session"] ?? /[?&]CMCD(=[^&]*)/.exec(url)?.[1];
    const named = (cmcd && CMCD_SID.exec(String(cmcd))?.[1]) ?? headers["x-playback-session-id"];
    if (!named) return undefined;
    const id = String(named).slice(0, 64);
    let session = this.#sessions.get(id);
    // A slice of a string would keep the whole request in memory, so this copies it.
    if (!session) this.#sessions.set(Buffer.from(id).toString(), (session = { tookAtMs: -Infinity }));
    return session;
  }

  #siteNameOf(client: Client): string {
    if (!this.siteOf) return NO_SITE;
    const connection = this.#connectionOf(client.socket);
    const forwardedFor = client.headers["x-forwarded-for"];
    if (!connection.located || connection.located.forwardedFor !== forwardedFor)
      connection.located = { site: this.siteOf(client), forwardedFor };
    return connection.located.site;
  }

  #site(wanted: string): SiteViewers {
    const name = siteWithin(this.#sites, wanted, MAX_ACTIVE_SITES);
    let site = this.#sites.get(name);
    if (!site) this.#sites.set(name, (site = new SiteViewers()));
    return site;
  }

  #connectionOf(socket: Socket): Connection {
    let connection = this.#connections.get(socket);
    if (!connection) this.#connections.set(socket, (connection = { tookAtMs: -Infinity }));
    return connection;
  }
}

function isProxied(headers: IncomingHttpHeaders): boolean {
  return (headers["x-forwarded-for"] ?? headers.forwarded ?? headers.via) !== undefined;
}

/** Reads the headers as Node would, which joins those that are repeated. */
function tellingHeadersIn(head: string): IncomingHttpHeaders {
  let headers = NO_HEADERS;
  for (let found; (found = TELLING_HEADERS.exec(head));) {
    const [name, value] = [(found[1] as string).toLowerCase(), (found[2] as string).trimEnd()];
    headers = { ...headers, [name]: name in headers ? `${String(headers[name])}, ${value}` : value };
  }
  return headers;
}
