import fresh from "fresh";
import type { IncomingMessage, ServerResponse } from "node:http";
import parseRange from "range-parser";
import { remoteHostOf, scopeOf } from "../../address.ts";
import { isRead, sendText, setHeaders, type Next } from "../../routing.ts";
import type { File } from "./library.ts";

const TYPES: Record<string, string> = {
  ts: "video/mp2t",
  m4s: "video/iso.segment",
  mp4: "video/mp4",
  aac: "audio/aac",
  ac3: "audio/ac3",
  ec3: "audio/eac3",
  mp3: "audio/mpeg",
  vtt: "text/vtt; charset=utf-8",
};

/** Lets a page on any site play the stream, and lets no cache keep an answer that does not say otherwise. */
export function allowPages(request: IncomingMessage, response: ServerResponse, next: Next): void {
  setHeaders(response, {
    "access-control-allow-origin": "*",
    "access-control-expose-headers": "*",
    "x-content-type-options": "nosniff",
    "cache-control": "no-store",
  });
  if (isRead(request)) return next();
  response.setHeader("allow", "GET, HEAD, OPTIONS");
  if (request.method !== "OPTIONS") return refuse(response, 405, "Use GET.");
  setHeaders(response, {
    "access-control-allow-methods": "GET, HEAD",
    "access-control-allow-headers": "*",
    "access-control-allow-private-network": "true",
    "access-control-max-age": "86400",
  });
  response.writeHead(204).end();
}

/** A box with a public address would otherwise show the stream to the world. */
export function onlyNearby(request: IncomingMessage, response: ServerResponse, next: Next): void {
  if (scopeOf(remoteHostOf(request.socket)) !== "public") return next();
  forbid(request, response, "This edge serves only private networks. Start it with --serve-public to change that.");
}

/** A page on any site can read the reason, and no cache keeps it. */
export function forbid(request: IncomingMessage, response: ServerResponse, reason: string): void {
  allowPages(request, response, () => refuse(response, 403, reason));
}

export function refuse(response: ServerResponse, status: number, reason: string): void {
  if (status === 503) response.setHeader("retry-after", "2");
  sendText(response, status, `${reason}\n`);
}

export function sendPlaylist(response: ServerResponse, text: string, cacheControl = "no-cache"): void {
  response.setHeader("cache-control", cacheControl);
  sendText(response, 200, text, "application/vnd.apple.mpegurl");
}

/** A name never gets other bytes, so it is its own validator. A damaged copy has none, and is not to be kept. */
export function sendFile(
  { headers }: IncomingMessage,
  response: ServerResponse,
  name: string,
  { bytes, isWhole }: File,
): void {
  const etag = `"${name}"`;
  response.setHeader("content-type", TYPES[name.slice(name.lastIndexOf(".") + 1)] ?? "application/octet-stream");
  response.setHeader("accept-ranges", "bytes");
  if (isWhole) setHeaders(response, { etag, "cache-control": "max-age=60, immutable" });
  if (isWhole && fresh(headers, { etag })) return void response.writeHead(304).end();

  const { range: asked = "", "if-range": ifRange } = headers;
  const isRange = asked.startsWith("bytes=") && (ifRange === undefined || (isWhole && ifRange === etag));
  const ranges = isRange ? parseRange(bytes.length, asked, { combine: true }) : undefined;
  if (ranges === -1) {
    setHeaders(response, { "content-range": `bytes */${bytes.length}`, "cache-control": "no-store" });
    return refuse(response, 416, "The range is beyond the end.");
  }
  const range = Array.isArray(ranges) && ranges.length === 1 ? ranges[0] : undefined;
  const body = range ? bytes.subarray(range.start, range.end + 1) : bytes;
  if (range) response.setHeader("content-range", `bytes ${range.start}-${range.end}/${bytes.length}`);
  response.setHeader("content-length", body.length);
  response.writeHead(range ? 206 : 200).end(body);
}
