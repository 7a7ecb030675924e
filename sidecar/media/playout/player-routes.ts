import fresh from "fresh";
import { readFile, stat } from "node:fs/promises";
import { isRead, pathOf, route, sendText, setHeaders, type Handler } from "../../../common/http/routing.ts";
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
    sendText(response, 200, JSON.stringify(stats()), "application/json; charset=utf-8");
  };
  return [route("/stats", serveStats), serveAsset];
}

/** One of a file's encodings. */
interface Asset {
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
  setHeaders(response, { etag, "cache-control": "public, max-age=0", vary: "accept-encoding" });
  if (!response.hasHeader("content-security-policy")) response.setHeader("content-security-policy", POLICY);
  if (fresh(request.headers, { etag })) return void response.writeHead(304).end();
  if (encoding) response.setHeader("content-encoding", encoding);
  setHeaders(response, { "content-type": `${TYPES[extension]}; charset=utf-8`, "content-length": bytes.length });
  response.end(bytes);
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
  const file = await stat(url).catch(() => undefined);
  return file && { etag: `W/"${file.size}-${Math.round(file.mtimeMs)}"`, bytes: await readFile(url) };
}
