import { once } from "node:events";
import { createServer } from "node:http";

/** An HTTP origin on loopback. `intercept` may answer a request itself, and returns true if it has. */
export class Origin {
  files = new Map();
  requests = [];
  intercept = () => false;

  static async start(onTestFinished, create = createServer) {
    const origin = new Origin();
    const server = create((request, response) => origin.#answer(request, response));
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => server.close().closeAllConnections());
    origin.host = `127.0.0.1:${server.address().port}`;
    return origin;
  }

  url(path) {
    return `http://${this.host}${path}`;
  }

  count(path) {
    return this.requests.filter((request) => request.path === path).length;
  }

  #answer(request, response) {
    const { pathname: path, searchParams: query } = new URL(request.url, "http://origin");
    const { headers } = request;
    this.requests.push({ path, query, headers, atMs: performance.now() });
    // Node's own Date header would not follow a test's clock.
    response.setHeader("date", new Date(Date.now()).toUTCString());
    if (this.intercept({ path, query, headers }, response)) return;
    const file = this.files.get(path);
    if (file === undefined) return response.writeHead(404).end();
    const body = Buffer.from(typeof file === "function" ? file() : file);
    const [, first, last] = /^bytes=(\d+)-(\d*)$/.exec(headers.range ?? "") ?? [];
    if (!first || this.ignoresRanges) return response.end(body);
    const part = body.subarray(Number(first), last ? Number(last) + 1 : undefined);
    const range = `bytes ${first}-${Number(first) + part.length - 1}/${body.length}`;
    response.writeHead(206, { "content-range": range }).end(part);
  }
}

/** A media playlist. Each segment is its lines, ending with the URI. */
export function mediaPlaylist(segments, { first = 0, seconds = 0.2, head = [], isFinished = false } = {}) {
  const target = Math.max(1, Math.round(seconds));
  const body = segments.flatMap((segment) => [segment].flat().toSpliced(-1, 0, `#EXTINF:${seconds},`));
  const header = ["#EXTM3U", `#EXT-X-TARGETDURATION:${target}`, `#EXT-X-MEDIA-SEQUENCE:${first}`, ...head];
  return [...header, ...body, ...(isFinished ? ["#EXT-X-ENDLIST"] : []), ""].join("\n");
}

/** A live playlist, whose window slides with the clock. `segmentAt` gives a segment's lines from its number. */
export function sliding(segmentAt, { first = 0, size = 50, seconds = 0.2, head } = {}) {
  const startedAtMs = performance.now();
  return () => {
    const last = first + Math.floor((performance.now() - startedAtMs) / (1000 * seconds));
    const from = Math.max(first, last - size + 1);
    const segments = Array.from({ length: last - from + 1 }, (_, index) => segmentAt(from + index));
    return mediaPlaylist(segments, { first: from, seconds, head });
  };
}
