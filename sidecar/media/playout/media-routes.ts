import type { IncomingMessage, ServerResponse } from "node:http";
import { pathOf, type Handler } from "../../../common/http/routing.ts";
import { offerShortcut } from "../../../common/http/shortcut.ts";
import { ONLY_TRACK } from "../hls/position.ts";
import type { ViewerAdmission } from "./admission.ts";
import { allowPages, refuse } from "./answers.ts";
import { DASH_ONLY, type DashServer } from "./dash-server.ts";
import type { HlsServer } from "./hls-server.ts";
import type { HlsShortcut } from "./hls-shortcut.ts";
import type { Want } from "./player-demand.ts";
import { NO_REWIND } from "./rewind-server.ts";
import { parseName } from "./segment.ts";
import type { StreamServer } from "./stream-server.ts";
import type { ViewerCounter } from "./viewer-counter.ts";

/** The paths that are served. A track's playlist is named as `trackPlaylistName` spells it. */
const PATHS =
  /^\/(?:(live\.ts|live\.mpd|live\.m3u8|multivariant\.m3u8|rewind\.m3u8)|(live|rewind|iframes)-(\d{1,2})\.m3u8|(segments|dash)\/([^/]+))$/;
/** Matches a blocking reload. That names a segment, which only a player that has had a playlist can do. */
const BLOCKING_RELOAD = /[?&]_HLS_msn=/;

/** The parts of a playout that take part in an answer. */
export interface MediaServers {
  readonly hls: HlsServer;
  readonly dash: DashServer;
  readonly continuous: StreamServer;
  readonly shortcut: HlsShortcut;
  readonly admission: ViewerAdmission;
  readonly counter: ViewerCounter;
  /** Is called first, for each request on these routes. */
  onRequest(): void;
}

/** What a path names: an entry point, a track's playlist of some span, or a file. */
type Target = Readonly<Record<"entry" | "span" | "track" | "name", string | undefined>>;

/** Admits each request for a stream, a playlist, an MPD or a segment, and gives it to the server of its protocol. */
export function mediaRoutes(servers: MediaServers): Handler {
  return (request, response, next) => {
    const [isKnown, entry, span, track, folder, name] = PATHS.exec(pathOf(request)) ?? [];
    if (!isKnown) return next();
    servers.onRequest();
    allowPages(request, response, () => {
      const serve = (): void => {
        offerShortcut(request, servers.shortcut);
        if (entry === "live.mpd" || folder === "dash") serveDash(servers, request, response, name);
        else serveHlsOrStream(servers, request, response, { entry, span, track, name });
      };
      const asked = name ? "file" : entry === "live.ts" ? "stream" : "playlist";
      const mayBegin = entry === "live.ts" || (entry !== undefined && !BLOCKING_RELOAD.test(request.url ?? ""));
      if (request.method === "HEAD") serve();
      else if (mayBegin) servers.admission.begin(request, response, asked, serve);
      else servers.admission.proceed(request, response, asked, serve);
    });
  };
}

function serveHlsOrStream(
  servers: MediaServers,
  request: IncomingMessage,
  response: ServerResponse,
  target: Target,
): void {
  const { hls, dash, continuous, counter } = servers;
  const { entry, span, track, name } = target;
  const wanted = request.method === "GET" ? wantedBy(target, hls.demand.ladder) : undefined;
  if (wanted !== undefined) hls.demand.want({ track: wanted }, response);
  if (name) return serveFile(servers, request, response, name);
  if (entry !== "live.ts") counter.notePlaylist(request);
  if (dash.isDashOnly && !hls.slate) refuse(response, 404, `There is no HLS or MPEG-TS: ${DASH_ONLY}`);
  else if (span === "rewind" || entry === "rewind.m3u8") serveRewind(hls, request, response, track);
  else if (span === "iframes") hls.serveIframes(response, Number(track));
  else if (track) hls.serveTrack(request, response, Number(track));
  else if (entry === "live.ts") continuous.serve(request, response);
  else if (entry === "multivariant.m3u8") hls.serveMultivariant(response);
  else hls.serveEntry(request, response);
}

/** The track that a request needs. A ladder's multivariant playlist needs none, and nor does a key. */
function wantedBy({ entry, track, name }: Target, ladder: string): Want["track"] | undefined {
  if (name) return parseName(name)?.track;
  if (track) return Number(track);
  if (entry === "live.ts") return "stream";
  return ladder === "" ? ONLY_TRACK : undefined;
}

/** Serves the MPD, or the file of it that is named. */
function serveDash(
  servers: MediaServers,
  request: IncomingMessage,
  response: ServerResponse,
  name: string | undefined,
): void {
  const { dash, counter } = servers;
  if (name) return dash.serveFile(response, name, (cachedName) => serveFile(servers, request, response, cachedName));
  counter.notePlaylist(request);
  dash.serveManifest(response);
}

function serveFile(
  { hls, counter }: MediaServers,
  request: IncomingMessage,
  response: ServerResponse,
  escaped: string,
): void {
  let name: string;
  try {
    name = decodeURIComponent(escaped);
  } catch {
    return refuse(response, 400, "The path has a broken % escape.");
  }
  hls.serveFile(response, name);
  counter.noteFile(request, response, name);
}

function serveRewind(
  { rewind }: HlsServer,
  request: IncomingMessage,
  response: ServerResponse,
  track: string | undefined,
): void {
  if (!rewind) refuse(response, 404, NO_REWIND);
  else if (track) rewind.serveTrack(request, response, Number(track));
  else rewind.serveMultivariant(response);
}
