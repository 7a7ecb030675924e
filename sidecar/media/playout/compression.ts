import { gzipSync } from "node:zlib";
import { LruMap } from "../../../common/base/lru-map.ts";
import type { Content } from "./answers.ts";

/** Matches an Accept-Encoding that names gzip, and does not give it a weight of 0. */
const ACCEPTS_GZIP = /(?:^|,)\s*gzip\s*(?:$|,|;\s*q=(?:1|0\.0*[1-9]))/i;

/** The latest playlists in compressed form. All players get the same text, so each version is compressed once. */
const compressed = new LruMap<Buffer>(64);

export function acceptsGzip(acceptEncoding = ""): boolean {
  return ACCEPTS_GZIP.test(acceptEncoding);
}

/** A playlist's answer, compressed if the player accepts that. Apple's HLS authoring specification requires it (10.1). */
export function negotiated({ headers, body }: Content, isGzipAccepted: boolean): Content {
  const varying = { ...headers, vary: "accept-encoding" };
  if (!isGzipAccepted) return { headers: varying, body };
  const key = Buffer.from(body.buffer, body.byteOffset, body.length).toString("latin1");
  const zipped = compressed.get(key) ?? gzipSync(body);
  compressed.set(key, zipped);
  return { headers: { ...varying, "content-encoding": "gzip" }, body: zipped };
}
