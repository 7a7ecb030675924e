import fresh from "fresh";
import { readFile, stat } from "node:fs/promises";
import { isRead, pathOf, route, sendText, setHeaders, type Handler } from "../../../common/http/routing.ts";

const ASSETS = new URL("../../player/public/", import.meta.url);
const ASSET = /^\/(\w[\w.]{0,63}\.(html|css|js|txt))$/;
const TYPES: Record<string, string> = { html: "text/html", css: "text/css", js: "text/javascript", txt: "text/plain" };
/** The page's content security policy. hls.js needs blob: URLs to play and for its worker, and data: for subtitles. */
const POLICY = "default-src 'self'; media-src 'self' blob: data:; worker-src blob:; img-src data:";

/** Serves the player page, and at `/stats` the figures that it shows. The page loads nothing from anywhere else. */
export function playerRoutes(stats: () => object): Handler[] {
  const serveStats: Handler = (_request, response) => {
    response.setHeader("cache-control", "no-store");
    sendText(response, 200, JSON.stringify(stats()), "application/json; charset=utf-8");
  };
  return [route("/stats", serveStats), serveAsset];
}

/** The page's files by name. Each is read once, so that slow downloads share one copy. */
const assets = new Map<string, Promise<Buffer>>();

export const serveAsset: Handler = async (request, response, next) => {
  const [, name, extension = ""] = ASSET.exec(pathOf(request).replace(/^\/$/, "/index.html")) ?? [];
  const file = name && isRead(request) ? await stat(new URL(name, ASSETS)).catch(() => undefined) : undefined;
  if (!name || !file) return next();
  const etag = `W/"${file.size}-${Math.round(file.mtimeMs)}"`;
  setHeaders(response, { etag, "cache-control": "public, max-age=0" });
  if (!response.hasHeader("content-security-policy")) response.setHeader("content-security-policy", POLICY);
  if (fresh(request.headers, { etag })) return void response.writeHead(304).end();
  const reading = assets.get(name) ?? readFile(new URL(name, ASSETS));
  assets.set(name, reading);
  const bytes = await reading.catch((error: unknown) => {
    assets.delete(name);
    throw error;
  });
  setHeaders(response, { "content-type": `${TYPES[extension]}; charset=utf-8`, "content-length": bytes.length });
  response.end(bytes);
};
