import type { IncomingMessage } from "node:http";
import { pipeline, type Readable, type Transform } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { createGunzip } from "node:zlib";
import type { Scope } from "../../../../../common/process/address-scope.ts";
import { retryAfterMs } from "../../../../../common/base/retry-after.ts";
import type { ByteRange } from "../../../hls/media-playlist.ts";
import type { Credentials } from "../../base/credentials.ts";
import { InputError } from "../../../../../common/source-url/input-error.ts";
import { RunningTimeout } from "../../base/running-time.ts";
import { OriginAccess } from "./access.ts";
import { Connections } from "./connections.ts";
import { DownloadBudget } from "./download-budget.ts";
import type { Egress } from "./egress.ts";
import { openFile } from "./file.ts";
import { answeredWith, failure, OriginError, STALL_MS } from "./origin-error.ts";
import type { Progress } from "./progress.ts";
import { urlRefusal } from "./reach.ts";

const MAX_REDIRECTS = 8;
const MAX_RETRY_AFTER_MS = 30_000;
/** The statuses with which a server may answer a missing token, or a token that it did not expect. */
const TOKEN_STATUSES = [400, 401, 403, 404];

/** What goes with one download through all of its redirects. */
export interface Download {
  readonly signal: AbortSignal;
  readonly progress: Progress;
  readonly range?: ByteRange | undefined;
  readonly method?: "HEAD" | undefined;
  /** Headers for every server on the way, so never a secret. */
  readonly headers?: Record<string, string> | undefined;
  /** Makes the error for an answer that is no success and no redirect, if its body says more than its status. */
  readonly refusal?: ((response: IncomingMessage, body: AsyncIterable<Buffer>) => Promise<Error>) | undefined;
}

/** A server's last answer to a download, whose body is still unread. */
export interface Answered {
  readonly url: URL;
  readonly response: IncomingMessage;
}

export interface Opened {
  /** The URL after any redirects. */
  readonly url: URL;
  readonly body: AsyncIterable<Buffer>;
  /** Whether the body is the range that was asked for, and not the whole file. */
  readonly isPartial: boolean;
  /** The size of the whole file, if it is known. */
  readonly size: number | undefined;
  /** For how long a cache has kept the answer. */
  readonly ageMs: number;
  /** The time on the server's clock, if the answer gives it. */
  readonly dateMs?: number;
}

/** The HTTP client of one input, which also opens files. Its errors name a host and a cause, never a path or a query. */
export class OriginClient {
  readonly access: OriginAccess;
  readonly #entry: URL;
  readonly #connections: Connections;
  readonly #egress: Egress;
  readonly #budget: DownloadBudget;
  /** The address scope of the server that the user named, once that server has been reached. */
  #scope: Scope | undefined;
  #addsToken = true;
  #notBeforeMs = 0;

  constructor(
    entry: URL,
    credentials: Credentials,
    trustedHosts: readonly string[],
    egress: Egress,
    budget = new DownloadBudget(),
  ) {
    this.#entry = entry;
    this.access = new OriginAccess(entry, credentials, trustedHosts);
    this.#connections = new Connections(credentials.authorities);
    this.#egress = egress;
    this.#budget = budget;
    if (entry.protocol === "file:") this.#scope = "loopback";
  }

  /** What is amiss although requests succeed. */
  get warning(): string | undefined {
    return this.#egress.warning;
  }

  /** The time that is left of the origin's last Retry-After. */
  get holdOffMs(): number {
    return Math.max(0, this.#notBeforeMs - performance.now());
  }

  /** Opens the URL that the user named. */
  async openEntry(download: Download): Promise<Opened> {
    const opened = await this.#follow(this.#entry, this.#entry, download);
    this.access.landed(opened.url);
    return opened;
  }

  /** Opens a URI that the playlist at `base` names. Its body counts against the budget, since it will be read whole. */
  async open(uri: string, base: URL, download: Download): Promise<Opened> {
    const { signal, progress } = download;
    const plain = resolve(uri, base);
    const withToken = this.access.withToken(plain);
    const addsToken = this.#addsToken;
    const follow = async (url: URL): Promise<Opened> => {
      const opened = await this.#follow(url, base, download);
      return { ...opened, body: this.#budget.meter(opened.body, signal, progress) };
    };
    try {
      return await follow((addsToken && withToken) || plain);
    } catch (error) {
      if (!withToken || !(error instanceof OriginError) || !TOKEN_STATUSES.includes(error.status)) throw error;
      const opened = await follow(addsToken ? plain : withToken).catch(() => undefined);
      if (!opened) throw error;
      this.#addsToken = !addsToken;
      return opened;
    }
  }

  /** Asks for an HTTP URL of the entry's server, and leaves the body to the caller, who reads it with `bodyOf`. */
  ask(url: URL, download: Download): Promise<Answered> {
    return this.#ask(url, url, download);
  }

  close(): void {
    this.#connections.close();
  }

  async #follow(first: URL, base: URL, download: Download): Promise<Opened> {
    if (first.protocol === "file:" && base.protocol === "file:")
      return { url: first, ...(await openFile(first, download.range)), isPartial: true, ageMs: 0 };
    const { url, response } = await this.#ask(first, base, download);
    const { statusCode, headers } = response;
    const decoder = headers["content-encoding"] === "gzip" ? createGunzip() : undefined;
    return {
      url,
      body: bodyOf({ url, response }, download.progress, decoder),
      isPartial: statusCode === 206,
      size: decoder ? undefined : sizeOf(response),
      ageMs: 1000 * Number(headers.age) || 0,
      dateMs: Date.parse(headers.date ?? "") || undefined,
    };
  }

  async #ask(first: URL, base: URL, download: Download): Promise<Answered> {
    const { signal, progress } = download;
    for (let [url, from, hops] = [first, base, 0]; hops <= MAX_REDIRECTS; hops++) {
      const refusal = urlRefusal(url, from, this.#scopeFor(url));
      if (refusal) throw new InputError(`the source was sent to ${refusal}.`);
      progress.from = url.host;
      if (this.holdOffMs > 0) {
        progress.beginWait(`${url.host} has asked the source to wait (Retry-After).`);
        await sleep(this.holdOffMs, undefined, { signal });
      }
      const response = await this.#request(url, download);
      const { statusCode: status = 0, headers } = response;
      this.access.remember(url, headers["set-cookie"]);
      if (status === 200 || status === 206) return { url, response };
      this.#holdOff(retryAfterMs(headers, Date.now()) ?? 0);
      const location = status >= 300 && status <= 308 ? headers.location : undefined;
      if (!location && download.refusal) throw await download.refusal(response, bodyOf({ url, response }, progress));
      response.destroy();
      if (!location) throw answeredWith(url, status);
      [url, from] = [resolve(location, url), url];
    }
    throw new InputError(`${first.host} redirects more than ${MAX_REDIRECTS} times.`);
  }

  async #request(url: URL, download: Download): Promise<IncomingMessage> {
    const { range, method, signal, progress } = download;
    const last = range && (range.length === Infinity ? "" : range.offset + range.length - 1);
    const headers = {
      ...download.headers,
      ...this.access.headersFor(url),
      ...(range && { range: `bytes=${range.offset}-${last}` }),
    };
    const request = { url, method, headers, scope: this.#scopeFor(url), signal, progress };
    const { response, scope } = await this.#egress.send(request, this.#connections).finally(() => progress.endWait());
    this.#scope ??= scope;
    return response;
  }

  #scopeFor(url: URL): Scope {
    return this.access.isTrusted(url) ? "loopback" : (this.#scope ?? "loopback");
  }

  #holdOff(waitMs: number): void {
    if (waitMs > 0) this.#notBeforeMs = performance.now() + Math.min(MAX_RETRY_AFTER_MS, waitMs);
  }
}

function resolve(uri: string, base: URL): URL {
  if (URL.canParse(uri, base.href)) return new URL(uri, base);
  throw new InputError("the origin names a URL that is not valid.");
}

/** The size of the whole file as it is sent, if the answer gives it. */
export function sizeOf({ statusCode, headers }: IncomingMessage): number | undefined {
  const size = Number(statusCode === 206 ? headers["content-range"]?.split("/")[1] : headers["content-length"]);
  return Number.isSafeInteger(size) ? size : undefined;
}

/** Yields a response's body, and fails if it stalls. Only waiting for the origin counts, not the reader's own time. */
export async function* bodyOf(
  { url, response }: Answered,
  progress: Progress,
  decoder?: Transform,
): AsyncGenerator<Buffer> {
  const stream: Readable = decoder ? pipeline(response, decoder, () => undefined) : response;
  const watch = (): RunningTimeout => {
    progress.beginWait(`${url.host} has stalled in the middle of its answer.`);
    const giveUp = (): unknown =>
      stream.destroy(new OriginError(`${url.host} has stalled: it sent nothing for ${STALL_MS / 1000} s.`));
    return new RunningTimeout(STALL_MS, giveUp);
  };
  let timer = watch();
  try {
    for await (const chunk of stream as AsyncIterable<Buffer>) {
      timer.cancel();
      progress.endWait();
      yield chunk;
      timer = watch();
    }
  } catch (error) {
    throw failure(url, error);
  } finally {
    timer.cancel();
    progress.endWait();
  }
}
