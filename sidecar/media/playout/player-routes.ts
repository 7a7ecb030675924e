import { createHash } from "node:crypto";
import { readFile } from "node:fs/promises";
import { isRead, pathOf, route, type Handler } from "../../../common/http/routing.ts";
import { send, textContent } from "./answers.ts";
import { acceptsGzip } from "./compression.ts";

const ASSETS = new URL("../../player/public/", import.meta.url);
const ASSET = /^\/(\w[\w.]{0,63}\.(html|css|js|txt))$/;
const TYPES: Record<string, string> = { html: "text/html", css: "text/css", js: "text/javascript", txt: "text/plain" };
/** Matches an Accept-Encoding that names Brotli, and does not give it a weight of 0. */
const ACCEPTS_BROTLI = /(?:^|,)\s*br\s*(?:$|,|;\s*q=(?:1|0\.0*[1-9]))/i;
/** The compressed copies of a file, the smallest first. */
const ENCODINGS = [
  { encoding: "br", suffix: ".br", isAccepted: (header: string) => ACCEPTS_BROTLI.test(header) },
  { encoding: "gzip", suffix: ".gz", isAccepted: acceptsGzip },
];
/** The page's content security policy. hls.js needs blob: URLs to play and for its worker, and data: for subtitles. */
const POLICY = "default-src 'self'; media-src 'self' blob: data:; worker-src blob:; img-src data:";

/** Serves the player page, and at `/stats` the figures that it shows. The page loads nothing from anywhere else. */
export function playerRoutes(stats: () => object): Handler[] {
  const serveStats: Handler = (_request, response) => {
    response.setHeader("cache-control", "no-store");
    send(response, textContent(JSON.stringify(stats()), "application/json"));
  };
  return [route("/stats", serveStats), serveAsset];
}

/** One of a file's encodings. */
interface Asset {
  /** It depends on the bytes alone, so it is the same on every pod, and changes with any upgrade that changes the file. */
  readonly etag: string;
  readonly bytes: Buffer;
}

/** The files that exist, by name. Each is read once, so that a crowd shares one copy and costs no system call. */
const assets = new Map<string, Promise<Asset | undefined>>();

/** Serves a file of the pages. The build has compressed each, so that no pod spends CPU on that. */
export const serveAsset: Handler = async (request, response, next) => {
  const [, name, extension = ""] = ASSET.exec(pathOf(request).replace(/^\/$/, "/index.html")) ?? [];
  if (!name || !isRead(request)) return next();
  const { encoding, asset } = await bestCopy(name, request.headers["accept-encoding"] ?? "");
  if (!asset) return next();
  const { etag, bytes } = asset;
  if (!response.hasHeader("content-security-policy")) response.setHeader("content-security-policy", POLICY);
  const headers = { etag, "cache-control": "public, max-age=0", vary: "accept-encoding" };
  const format = {
    "content-type": `${TYPES[extension]}; charset=utf-8`,
    ...(encoding && { "content-encoding": encoding }),
  };
  send(response, { headers: { ...headers, ...format }, body: bytes });
};

async function bestCopy(name: string, accepted: string): Promise<{ encoding?: string; asset: Asset | undefined }> {
  for (const { encoding, suffix, isAccepted } of ENCODINGS) {
    const asset = isAccepted(accepted) ? await load(name + suffix) : undefined;
    if (asset) return { encoding, asset };
  }
  return { asset: await load(name) };
}

async function load(name: string): Promise<Asset | undefined> {
  const loading = assets.get(name) ?? read(new URL(name, ASSETS));
  assets.set(name, loading);
  let asset: Asset | undefined;
  try {
    return (asset = await loading);
  } finally {
    if (!asset) assets.delete(name);
  }
}

async function read(url: URL): Promise<Asset | undefined> {
  const bytes = await readFile(url).catch(() => undefined);
  return bytes && { etag: `"${createHash("sha256").update(bytes).digest("base64url")}"`, bytes };
}
