import type { IncomingMessage } from "node:http";
import type { Transform } from "node:stream";
import { createBrotliDecompress, createGunzip, createInflate } from "node:zlib";
import { InputError } from "../../../common/source-url/input-error.ts";
import { bodyOf, sizeOf, type Answered, type Download } from "../../media/ingest/origin/client/client.ts";
import { OriginError } from "../../media/ingest/origin/client/origin-error.ts";
import { Progress } from "../../media/ingest/origin/client/progress.ts";
import { isTransient, type Description, type OriginFile, type Reading, type Resumption } from "./origin-file.ts";

const DECODERS = new Map<string, () => Transform>([
  ["gzip", createGunzip],
  ["x-gzip", createGunzip],
  ["deflate", createInflate],
  ["br", createBrotliDecompress],
]);
/** Without this header a server may choose any encoding (RFC 9110, 12.5.3). */
const AS_STORED = { "accept-encoding": "identity" };
const RANGE_NOT_SATISFIABLE = 416;

/** Makes one request for a file, through any redirects. */
export type Ask = (download: Download) => Promise<Answered>;

type Facts = Pick<OriginFile, "path" | "sha256" | "size" | "isSnapshot">;

/** A file on a web server or in a bucket. */
export class HttpFile implements OriginFile {
  readonly path: string;
  readonly sha256: string | undefined;
  readonly isSnapshot: boolean;
  size: number | undefined;
  readonly #ask: Ask;
  #mayResume = true;

  constructor({ path, sha256, size, isSnapshot = false }: Facts, ask: Ask) {
    this.path = path;
    this.sha256 = sha256;
    this.size = size;
    this.isSnapshot = isSnapshot;
    this.#ask = ask;
  }

  /** Asks with HEAD. A URL that is signed for GET refuses that, and is asked for its first byte. */
  async describe(signal: AbortSignal): Promise<Description> {
    const download = { signal, progress: new Progress(), headers: AS_STORED };
    try {
      const { response } = await this.#ask({ ...download, method: "HEAD" });
      return this.#descriptionOf(response.resume());
    } catch (error) {
      if (isTransient(error) && (error as OriginError).status !== 501) throw error;
    }
    try {
      const { response } = await this.#ask({ ...download, range: { offset: 0, length: 1 } });
      return this.#descriptionOf(response.destroy());
    } catch (error) {
      if (hasNoSuchRange(error)) return { size: undefined, validator: undefined };
      throw error;
    }
  }

  async open(from: Resumption | undefined, signal: AbortSignal): Promise<Reading> {
    const progress = new Progress();
    const rest = from && this.#mayResume ? await this.#askRest(from, { signal, progress }) : undefined;
    const answered = rest ?? (await this.#ask({ signal, progress, headers: AS_STORED }));
    const { response } = answered;
    const description = this.#descriptionOf(response);
    const encoding = this.#encodingOf(response);
    if (encoding && !DECODERS.has(encoding))
      throw new InputError(`${answered.url.host} sends it in an unknown Content-Encoding. Have it sent as it is.`);
    if (!rest && response.statusCode === 206 && (startOf(response) !== 0 || description.size === undefined))
      throw new InputError(`${answered.url.host} sends only a part of it. Remove any Range header from the Secret.`);
    // A range of an encoded file counts the encoded bytes, and a decoder cannot begin in the middle.
    this.#mayResume &&= !encoding;
    const isFramed =
      "content-length" in response.headers || /chunked$/i.test(response.headers["transfer-encoding"] ?? "");
    return {
      ...description,
      offset: startOf(response),
      body: bodyOf(answered, progress, DECODERS.get(encoding)?.()),
      mayEndEarly: !isFramed && !encoding && description.size === undefined,
    };
  }

  /** Asks for the rest of the file. The answer is that rest, the whole file, or nothing if it cannot be used. */
  async #askRest({ offset, validator }: Resumption, download: Download): Promise<Answered | undefined> {
    const headers = { ...AS_STORED, "if-range": validator };
    try {
      const answered = await this.#ask({ ...download, headers, range: { offset, length: Infinity } });
      const { response } = answered;
      if (response.statusCode === 200) return answered;
      // Some servers ignore If-Range, and would send the rest of another file.
      const isSame = validatorOf(response) === validator && !this.#encodingOf(response);
      if (isSame && startOf(response) === offset && sizeOf(response) !== undefined) return answered;
      response.destroy();
    } catch (error) {
      if (!hasNoSuchRange(error)) throw error;
    }
    return undefined;
  }

  #descriptionOf(response: IncomingMessage): Description {
    return { size: this.#encodingOf(response) ? undefined : sizeOf(response), validator: validatorOf(response) };
  }

  /** The encoding to undo. On a bucket's object, and on a file that is named .gz, the header describes the file itself. */
  #encodingOf({ headers }: IncomingMessage): string {
    const encoding = headers["content-encoding"]?.toLowerCase() ?? "";
    const isOfFile = this.isSnapshot || (encoding.endsWith("gzip") && /\.t?gz$/i.test(this.path));
    return isOfFile || encoding === "identity" ? "" : encoding;
  }
}

function hasNoSuchRange(error: unknown): boolean {
  return error instanceof OriginError && error.status === RANGE_NOT_SATISFIABLE;
}

function startOf({ statusCode, headers }: IncomingMessage): number {
  return statusCode === 206 ? Number(/^bytes (\d+)-/i.exec(headers["content-range"] ?? "")?.[1]) : 0;
}

/** An answer's strong validator (RFC 9110, 8.8). A time within a second of the answer may hide a second change. */
function validatorOf({ headers }: IncomingMessage): string | undefined {
  const { etag, "last-modified": modified = "", date = "" } = headers;
  if (etag && !etag.startsWith("W/")) return etag;
  return Date.parse(date) - Date.parse(modified) >= 1000 ? modified : undefined;
}
