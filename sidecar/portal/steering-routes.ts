import { Router } from "express";
import { randomInt } from "node:crypto";
import type { IncomingMessage, ServerResponse } from "node:http";
import { TLSSocket } from "node:tls";
import type { Next } from "../../common/http/routing.ts";
import { allowPages, playlistContent, refuse, send } from "../media/playout/answers.ts";
import { HeldRequests } from "../media/playout/held-requests.ts";
import { tokenPathOf } from "../media/playout/playback-tokens.ts";
import { sendJson } from "./choice-routes.ts";
import { steeredPlaylist, steeringManifest } from "./content-steering.ts";
import { offersFor, type Offer } from "./offers.ts";
import type { PortalState } from "./portal-state.ts";

/**
 * The key in a viewer's URLs: the key of its edge if it has one, a dash, and a seed of its own. By the seed, the viewers of
 * an edge that fails spread over the others, although a whole office may have one address.
 */
const KEY = /^[\da-z]{0,8}-[\da-z]{0,8}$/;
const SEEDS = 36 ** 6;
const MEDIA_PLAYLIST = /^[\w-]{1,32}\.m3u8$/;
/** The query by which a client that chooses its server itself, as the viewer's page does, gets what an edge would serve. */
const DIRECT = /[?&]direct(?:&|$)/;
const AUTHORITY = /^[\w.:[\]-]{1,260}$/;

/** A request for an entry point waits this long for the stream, because most players give up on an error. */
const STREAM_WAIT_MS = 25_000;
const NO_STREAM = "The stream has not begun, or has stopped. Check the channel's status.";

/** The portal's own multivariant playlists, by the name of the entry point. Each is absent while it cannot be served. */
export type Playlists = Readonly<Record<string, () => string | undefined>>;

/** Leads players that the portal does not script to their edges. `wake` must be called when a playlist may have come. */
export function steeringRoutes(state: PortalState, playlists: Playlists): { router: Router; wake: () => void } {
  const held = new HeldRequests((response) => refuse(response, 503, NO_STREAM));
  const offers = (request: IncomingMessage, key: string): Offer[] => {
    const [current, seed = ""] = key.split("-");
    const found = offersFor(state.locate(request), seed, current);
    return found.map((offer) => ({ ...offer, url: offer.url + tokenPathOf(request) }));
  };

  const serveEntry = (request: IncomingMessage, response: ServerResponse, name: string): void => {
    const unplaced = `-${randomInt(SEEDS).toString(36)}`;
    const [edge] = offers(request, unplaced);
    const key = keyAt(edge, unplaced);
    const { fallbackUrl } = state.settings;
    if (!edge && fallbackUrl && name === "live") return redirect(response, fallbackUrl);
    held.hold(response, STREAM_WAIT_MS, () => {
      const text = playlists[name]?.();
      if (!text) return false;
      const playlist = steeredPlaylist(text, `via/${key}/`, `steering/${key}/${name}.json`);
      send(response, playlistContent(playlist, "no-store"));
      return true;
    });
  };

  const router = Router({ strict: true, caseSensitive: true });
  for (const [name, text] of Object.entries(playlists)) {
    router.all(`/${name}.m3u8`, allowPages, (request, response, next: Next) => {
      const isSteered = !DIRECT.test(request.url) && (name !== "rewind" || state.canRewind);
      if (isSteered) serveEntry(request, response, name);
      else next();
    });
    router.all(`/steering/:key/${name}.json`, allowPages, (request, response, next: Next) => {
      const { key = "" } = request.params as { key?: string };
      const [multivariant, origin] = [text(), originOf(request)];
      if (!KEY.test(key) || !origin) return next();
      if (!multivariant) return refuse(response, 503, NO_STREAM);
      const edges = offers(request, key);
      // The next request names the edge that the viewer is on by then, so that it stays there.
      const reloadUri = `../${keyAt(edges[0], key)}/${name}.json`;
      sendJson(response, steeringManifest(multivariant, edges, `${origin}/${tokenPathOf(request)}`, reloadUri));
    });
  }
  // An MPD names its segments by relative URLs, so a DASH player that is sent to an edge takes all from there.
  router.all("/live.mpd", allowPages, (request, response, next: Next) => {
    const [edge] = DIRECT.test(request.url) ? [] : offers(request, `-${randomInt(SEEDS).toString(36)}`);
    if (edge) redirect(response, `${edge.url}live.mpd`);
    else next();
  });
  router.all("/via/:key/:playlist", allowPages, (request, response, next: Next) => {
    const { key, playlist } = request.params;
    if (!KEY.test(key) || !MEDIA_PLAYLIST.test(playlist)) return next();
    const query = /\?[!-~]*/.exec(request.url)?.[0] ?? "";
    redirect(response, (offers(request, key)[0]?.url ?? "../../") + playlist + query);
  });
  return { router, wake: () => held.wake() };
}

/** A viewer's key once it has moved to an edge. */
function keyAt(edge: Offer | undefined, key: string): string {
  return edge ? edge.key + key.slice(key.indexOf("-")) : key;
}

function redirect(response: ServerResponse, location: string): void {
  response.writeHead(302, { location, "content-length": 0 }).end();
}

/**
 * The origin by which a request came. A steering manifest needs absolute URLs. The headers are believed from anyone,
 * since they change only the answer to that same request, which no cache keeps.
 */
function originOf({ headers, socket }: IncomingMessage): string | undefined {
  const first = (name: string): string | undefined => headers[name]?.toString().split(",", 1)[0]?.trim();
  const authority = first("x-forwarded-host") ?? first(":authority") ?? first("host") ?? "";
  const isSecure =
    socket instanceof TLSSocket || first(":scheme") === "https" || first("x-forwarded-proto") === "https";
  return AUTHORITY.test(authority) ? `${isSecure ? "https" : "http"}://${authority}` : undefined;
}
