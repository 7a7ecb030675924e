import { Router } from "express";
import type { IncomingMessage, ServerResponse } from "node:http";
import { pathOf, sendText, type Next } from "../../common/http/routing.ts";
import { remoteHostOf, scopeOf } from "../../common/process/address-scope.ts";
import { serveAsset } from "../media/playout/player-routes.ts";
import type { PortalState } from "./portal-state.ts";

const PAGES: Record<string, string> = { "/": "/watch.html", "/rehearsal": "/rehearsal.html" };
const ASSET = /^\/[\w.-]+\.(?:css|js|svg|txt)$/;
/**
 * The pages' content security policy. Edges and the CDN may be at any address. hls.js needs blob: URLs to play and for
 * its worker, and data: for subtitles.
 */
const POLICY =
  "default-src 'self'; connect-src 'self' https: http:; media-src 'self' https: http: blob: data:; worker-src blob:; " +
  "img-src 'self' data:; base-uri 'none'; form-action 'none'";

/** Whether a path is of a page or of its files. They are the same for every channel, and can explain a bad token. */
export function isPagePath(path: string): boolean {
  return Object.hasOwn(PAGES, path) || ASSET.test(path);
}

/** Serves the viewer's page, the rehearsal page and their files. */
export function pageRoutes(state: PortalState): Router {
  return Router().use((request: IncomingMessage, response: ServerResponse, next: Next) => {
    const path = pathOf(request);
    // The page's relative URLs would break under a path that ends in a slash.
    if (path === "/rehearsal/") return void response.writeHead(302, { location: "../rehearsal" }).end();
    if (!isPagePath(path)) return next();
    const { embedders } = state.settings;
    const ancestors = embedders.length > 0 ? `; frame-ancestors 'self' ${embedders.join(" ")}` : "";
    response.setHeader("content-security-policy", POLICY + ancestors);
    request.url = PAGES[path] ?? request.url;
    return serveAsset(request, response, next);
  });
}

/**
 * Keeps `/metrics` from viewers. It names the company's sites, and an Ingress would otherwise publish it. This must see the
 * path after a token has been taken out of it.
 */
export function hideMetrics(request: IncomingMessage, response: ServerResponse, next: Next): void {
  if (pathOf(request) !== "/metrics") return next();
  const isScraper = !("x-forwarded-for" in request.headers) && scopeOf(remoteHostOf(request.socket)) !== "public";
  if (isScraper) next();
  else sendText(response, 403, "A portal serves its metrics only to private addresses, and not through a proxy.\n");
}
