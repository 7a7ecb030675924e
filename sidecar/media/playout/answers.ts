import type { NextFunction, Request, Response } from "express";
import { remoteHostOf, scopeOf } from "../../address.ts";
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
export function allowPages(request: Request, response: Response, next: NextFunction): void {
  response.set({
    "access-control-allow-origin": "*",
    "access-control-expose-headers": "*",
    "x-content-type-options": "nosniff",
    "cache-control": "no-store",
  });
  if (request.method === "GET" || request.method === "HEAD") return next();
  response.set("allow", "GET, HEAD, OPTIONS");
  if (request.method !== "OPTIONS") return refuse(response, 405, "Use GET.");
  response.status(204).set({
    "access-control-allow-methods": "GET, HEAD",
    "access-control-allow-headers": "*",
    "access-control-allow-private-network": "true",
    "access-control-max-age": "86400",
  });
  response.end();
}

/** A box with a public address would otherwise show the stream to the world. */
export function onlyNearby(request: Request, response: Response, next: NextFunction): void {
  if (scopeOf(remoteHostOf(request.socket)) !== "public") return next();
  forbid(request, response, "This edge serves only private networks. Start it with --serve-public to change that.");
}

/** A page on any site can read the reason, and no cache keeps it. */
export function forbid(request: Request, response: Response, reason: string): void {
  allowPages(request, response, () => refuse(response, 403, reason));
}

export function refuse(response: Response, status: number, reason: string): void {
  if (status === 503) response.set("retry-after", "2");
  response.status(status).type("text").send(`${reason}\n`);
}

export function sendPlaylist(response: Response, text: string, cacheControl = "no-cache"): void {
  const type = "application/vnd.apple.mpegurl";
  response.set({ "content-type": type, "content-length": `${Buffer.byteLength(text)}`, "cache-control": cacheControl });
  response.end(text);
}

/** A name never gets other bytes, so it is its own validator. A damaged copy has none, and is not to be kept. */
export function sendFile(request: Request, response: Response, name: string, { bytes, isWhole }: File): void {
  const etag = `"${name}"`;
  response.setHeader("content-type", TYPES[name.replace(/.*\./, "")] ?? "application/octet-stream");
  response.set("accept-ranges", "bytes");
  if (isWhole) response.set({ etag, "cache-control": "max-age=60, immutable" });
  if (isWhole && request.fresh) return void response.status(304).end();

  const ifRange = request.get("if-range");
  const isRange =
    /^bytes=/.test(request.get("range") ?? "") && (ifRange === undefined || (isWhole && ifRange === etag));
  const ranges = isRange ? request.range(bytes.length, { combine: true }) : undefined;
  if (ranges === -1) {
    response.set({ "content-range": `bytes */${bytes.length}`, "cache-control": "no-store" });
    return refuse(response, 416, "The range is beyond the end.");
  }
  const range = Array.isArray(ranges) && ranges.length === 1 ? ranges[0] : undefined;
  const body = range ? bytes.subarray(range.start, range.end + 1) : bytes;
  if (range) response.status(206).set("content-range", `bytes ${range.start}-${range.end}/${bytes.length}`);
  response.set("content-length", `${body.length}`).end(body);
}
