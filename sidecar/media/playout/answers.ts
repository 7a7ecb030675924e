import fresh from "fresh";
import type { IncomingMessage, ServerResponse } from "node:http";
import parseRange from "range-parser";
import { remoteHostOf, scopeOf } from "../../../common/process/address-scope.ts";
import { isRead, sendText, setHeaders, type Next } from "../../../common/http/routing.ts";
import type { File } from "./segment-cache.ts";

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

/** The headers that let a page on any site play the stream. No cache keeps an answer that does not say otherwise. */
export const PAGE_HEADERS = {
  "access-control-allow-origin": "*",
  "access-control-expose-headers": "*",
  "x-content-type-options": "nosniff",
  "cache-control": "no-store",
};
/** The header that keeps a URL, which may hold a token, from reaching other sites. */
export const NO_REFERRER = { "referrer-policy": "no-referrer" };

/** What a 200 holds, beyond the headers of every answer. */
export interface Content {
  readonly headers: Readonly<Record<string, string>>;
  readonly body: Uint8Array;
}

/** Sets `PAGE_HEADERS`, answers any method but GET and HEAD, and passes those two on. */
export function allowPages(request: IncomingMessage, response: ServerResponse, next: Next): void {
  setHeaders(response, PAGE_HEADERS);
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

/** Refuses requests from public addresses. An edge that has one would otherwise show the stream to the world. */
export function onlyNearby(request: IncomingMessage, response: ServerResponse, next: Next): void {
  if (scopeOf(remoteHostOf(request.socket)) !== "public") return next();
  forbid(request, response, "This edge serves only private networks. Start it with --serve-public to change that.");
}

/** Answers 403, with a reason that a page on any site can read and that no cache keeps. */
export function forbid(request: IncomingMessage, response: ServerResponse, reason: string): void {
  allowPages(request, response, () => refuse(response, 403, reason));
}

export function refuse(response: ServerResponse, status: number, reason: string, retryAfterSeconds = 2): void {
  if (status === 503) response.setHeader("retry-after", retryAfterSeconds);
  sendText(response, status, `${reason}\n`);
}

export function playlistContent(text: string, cacheControl = "no-cache"): Content {
  const headers = { "content-type": "application/vnd.apple.mpegurl", "cache-control": cacheControl };
  return { headers, body: Buffer.from(text) };
}

/** The answer for a file. A name never gets other bytes, so it is the ETag. A damaged copy is not to be cached. */
export function fileContent(name: string, { bytes, isWhole }: File): Content {
  const headers = {
    "content-type": TYPES[name.slice(name.lastIndexOf(".") + 1)] ?? "application/octet-stream",
    "accept-ranges": "bytes",
    ...(isWhole && { etag: `"${name}"`, "cache-control": "max-age=60, immutable" }),
  };
  return { headers, body: bytes };
}

export function send(response: ServerResponse, { headers, body }: Content): void {
  setHeaders(response, headers);
  response.setHeader("content-length", body.length);
  response.end(body);
}

/** As `send`, but honours validators and a range. */
export function sendFile(request: IncomingMessage, response: ServerResponse, { headers, body }: Content): void {
  const { etag } = headers;
  setHeaders(response, headers);
  if (etag && fresh(request.headers, { etag })) return void response.writeHead(304).end();
  const range = answerRange(request, response, body.length, etag);
  if (!range) return;
  response.setHeader("content-length", range.end - range.start);
  response.writeHead(range.status).end(range.status === 206 ? body.subarray(range.start, range.end) : body);
}

/**
 * Chooses the bytes of a file that a request asks for, up to but not including `end`, and sets Content-Range.
 * If they lie beyond the file, it answers 416 and gives nothing.
 */
export function answerRange(
  { headers }: IncomingMessage,
  response: ServerResponse,
  size: number,
  etag: string | undefined,
): { status: 200 | 206; start: number; end: number } | undefined {
  const { range: asked = "", "if-range": ifRange } = headers;
  const isRange = asked.startsWith("bytes=") && (ifRange === undefined || ifRange === etag);
  const ranges = isRange ? parseRange(size, asked, { combine: true }) : undefined;
  if (ranges === -1) {
    setHeaders(response, { "content-range": `bytes */${size}`, "cache-control": "no-store" });
    return void refuse(response, 416, "The range is beyond the end.");
  }
  const range = Array.isArray(ranges) && ranges.length === 1 ? ranges[0] : undefined;
  if (!range) return { status: 200, start: 0, end: size };
  response.setHeader("content-range", `bytes ${range.start}-${range.end}/${size}`);
  return { status: 206, start: range.start, end: range.end + 1 };
}
