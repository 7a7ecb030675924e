import type { IncomingMessage, ServerResponse } from "node:http";
import { extname } from "node:path";
import { carrierOf, onStall, reset, type Carrier } from "../../../common/http/carrier.ts";
import { pathOf, setHeaders, type Handler } from "../../../common/http/routing.ts";
import { allowPages, refuse, select, send, textContent } from "../../media/playout/answers.ts";
import { contentTypeOf, HTML } from "./content-types.ts";
import type { FileLibrary, ShownFile } from "./library.ts";
import { StoreError } from "./space.ts";

const FILE_PATH = /^\/files(?:\/([^/]*)(?:\/(.*))?)?$/s;
/** Each download holds a piece or two in memory, and at most one descriptor. */
const MAX_DOWNLOADS = 256;
/** A client that takes nothing for this long is cut off. It may be keeping a replaced version on the disk. */
const STALL_MS = 10 * 60_000;
/** Whatever a browser makes of a file, it runs no script and is not of the edge's origin. */
const INERT = { "content-security-policy": "sandbox; default-src 'none'; media-src *; img-src *" };
/** A page, such as a shop's signage, runs its scripts. Its origin is opaque, so it has no more rights than any other site. */
const PAGE = { "content-security-policy": "sandbox allow-scripts" };

/** Serves `/files/`, `/files/DISTRIBUTION/` and `/files/DISTRIBUTION/PATH`. `onBytes` counts what is sent of files. */
export function fileRoutes(
  library: FileLibrary,
  onBytes: (bytes: number) => void = () => {},
  most = MAX_DOWNLOADS,
): Handler {
  let downloads = 0;
  const answer = async (
    request: IncomingMessage,
    response: ServerResponse,
    name: string,
    path: string,
  ): Promise<void> => {
    await library.loaded;
    if (name === "") return sendJson(response, { distributions: library.names });
    if (path === "") return sendListing(response, library.list(name));
    const file = library.find(name, path);
    if (!file) return refuse(response, 404, "This edge has no such file, or it is not whole and released yet.");
    if (downloads >= most) return refuse(response, 503, `This edge is sending ${most} files already.`);
    downloads++;
    await sendFile(request, response, file, onBytes).finally(() => downloads--);
  };
  return (request, response, next) => {
    const match = FILE_PATH.exec(pathOf(request));
    if (!match) return next();
    allowPages(request, response, () => {
      const [name, path] = [decoded(match[1]), decoded(match[2])];
      setHeaders(response, INERT);
      if (name === undefined || path === undefined) refuse(response, 400, "The path is not percent-encoded UTF-8.");
      else answer(request, response, name, path).catch(next);
    });
  };
}

function decoded(text = ""): string | undefined {
  try {
    return decodeURIComponent(text);
  } catch {
    return undefined;
  }
}

function sendListing(response: ServerResponse, shown: ShownFile[] | undefined): void {
  if (!shown) return refuse(response, 404, "This edge has no such distribution. /files/ lists those that it has.");
  const files = shown.map(({ path, size, etag }) => ({ path, size, etag }));
  sendJson(response, { files });
}

function sendJson(response: ServerResponse, value: object): void {
  send(response, textContent(JSON.stringify(value), "application/json"));
}

async function sendFile(
  request: IncomingMessage,
  response: ServerResponse,
  file: ShownFile,
  onBytes: (bytes: number) => void,
): Promise<void> {
  const { etag, size } = file;
  const type = contentTypeOf(extname(file.path));
  // A 304 needs the policy too, because its headers replace those that a browser has stored.
  if (type === HTML) setHeaders(response, PAGE);
  // A path gets other bytes with each version, so a cache must ask every time.
  const whole = { etag, "cache-control": "no-cache", "content-type": type, "accept-ranges": "bytes" };
  const selected = select(response, whole, size);
  if (!selected) return;
  const { status, headers, start, end } = selected;
  if (request.method === "HEAD") return void response.writeHead(status, headers).end();

  const [parts, carrier] = [file.read(start, end), carrierOf(request)];
  const cutOff = (): void => reset(carrier);
  const stopWatching = onStall(carrier, STALL_MS, cutOff);
  file.removed.addEventListener("abort", cutOff);
  try {
    // The first piece is read before the status is sent, so that a file that has gone gets a proper answer.
    let part = await parts.next();
    if (carrier.destroyed) return;
    response.writeHead(status, headers);
    for (; !part.done && !carrier.destroyed; part = await parts.next()) {
      onBytes(part.value.length);
      if (!response.write(part.value)) await drained(response, carrier);
    }
    response.end();
  } catch (error) {
    // A body that ends early tells the client that it is incomplete. The library has reported any damage.
    if (response.headersSent) return cutOff();
    if (!(error instanceof StoreError)) throw error;
    refuse(response, 404, error.message);
  } finally {
    stopWatching();
    file.removed.removeEventListener("abort", cutOff);
    await parts.return();
  }
}

/** Resolves when a response can take more, or its client has gone. `pipeline` does not notice that on HTTP/2. */
function drained(response: ServerResponse, carrier: Carrier): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      response.off("drain", done);
      carrier.off("close", done);
      resolve();
    };
    response.on("drain", done);
    carrier.on("close", done);
  });
}
