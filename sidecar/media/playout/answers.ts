import type { IncomingMessage, ServerResponse } from "node:http";
import { failedPrecondition, requestedRange, type ByteRange } from "../../../common/http/conditions.ts";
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

/** The headers of a 200 that a 304 repeats (RFC 9110, 15.4.5). */
const REVALIDATED = ["etag", "cache-control", "vary"];

type Headers = Readonly<Record<string, string>>;

/** What a 200 holds, beyond the headers of every answer. */
export interface Content {
  readonly headers: Headers;
  readonly body: Uint8Array;
}

/** The status, the headers and the bytes that a request is to get of a file. */
export interface Selection extends ByteRange {
  readonly status: 200 | 206;
  readonly headers: Headers;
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

export function textContent(text: string, type: string): Content {
  return { headers: { "content-type": `${type}; charset=utf-8` }, body: Buffer.from(text) };
}

/** Answers with content, as far as the request's preconditions and its range call for it. */
export function send(response: ServerResponse, { headers, body }: Content): void {
  const selected = select(response, headers, body.length);
  if (!selected) return;
  setHeaders(response, selected.headers);
  response.writeHead(selected.status).end(body.subarray(selected.start, selected.end));
}

/**
 * Chooses what to send of a file whose 200 has these headers. Ranges are served only if the headers offer them. If the
 * answer is 304, 412 or 416, this gives that answer and returns nothing.
 */
export function select(response: ServerResponse, headers: Headers, size: number): Selection | undefined {
  if (!meetsPreconditions(response, headers)) return undefined;
  const range = headers["accept-ranges"] === "bytes" ? requestedRange(response.req, size, headers.etag) : undefined;
  if (!range) return { status: 200, start: 0, end: size, headers: { ...headers, "content-length": `${size}` } };
  if (range === "unsatisfiable") {
    response.setHeader("content-range", `bytes */${size}`);
    return void refuse(response, 416, "The range is beyond the end.");
  }
  const { start, end } = range;
  const partial = { "content-length": `${end - start}`, "content-range": `bytes ${start}-${end - 1}/${size}` };
  return { status: 206, start, end, headers: { ...headers, ...partial } };
}

/** Whether a request may have the 200 that has these headers. If it may not, this answers 304 or 412. */
export function meetsPreconditions(response: ServerResponse, headers: Headers): boolean {
  const status = failedPrecondition(response.req, headers.etag);
  if (status === 412) refuse(response, 412, "This is not the version that If-Match names. Ask again without If-Match.");
  if (status === 304) {
    for (const name of REVALIDATED) if (headers[name]) response.setHeader(name, headers[name]);
    response.writeHead(304).end();
  }
  return status === undefined;
}
