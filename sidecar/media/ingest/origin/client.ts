import { lookup } from "node:dns";
import http, { type IncomingMessage } from "node:http";
import https from "node:https";
import type { LookupFunction } from "node:net";
import { pipeline, type Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { createGunzip } from "node:zlib";
import type { ByteRange } from "../../hls/media-playlist.ts";
import type { Credentials } from "../credentials.ts";
import { codeOf, InputError } from "../input-error.ts";
import { hostOf } from "../source-url.ts";
import { Access } from "./access.ts";
import { openFile } from "./file.ts";
import { answeredWith, failure, OriginError, STALL_MS, stalled } from "./origin-error.ts";
import { scopeOf, type Scope } from "../../../address.ts";
import { addressRefusal, urlRefusal } from "./reach.ts";

const MAX_REDIRECTS = 8;
const MAX_RETRY_AFTER_MS = 30_000;
/** What a server may answer to a missing token, or to one that it did not expect. */
const TOKEN_STATUSES = [400, 401, 403, 404];

export interface Opened {
  /** After any redirects. */
  readonly url: URL;
  readonly body: AsyncIterable<Buffer>;
  /** The body is the range that was asked for, not the whole. */
  readonly isPartial: boolean;
}

/** The one client that an origin sees. Its errors name a host and a cause, and never a path or a query. */
export class OriginClient {
  readonly #entry: URL;
  readonly #access: Access;
  readonly #agents: Record<string, http.Agent>;
  /** That of the server which the user named, once it has been reached. */
  #scope: Scope | undefined;
  #addsToken = true;
  #notBeforeMs = 0;

  constructor(entry: URL, credentials: Credentials, trustedHosts: readonly string[]) {
    this.#entry = entry;
    this.#access = new Access(entry, credentials, trustedHosts);
    const ca = credentials.authorities;
    this.#agents = { "http:": new http.Agent({ keepAlive: true }), "https:": new https.Agent({ keepAlive: true, ca }) };
    if (entry.protocol === "file:") this.#scope = "loopback";
  }

  get secrets(): string[] {
    return this.#access.secrets;
  }

  /** What is left of a Retry-After. */
  get holdOffMs(): number {
    return Math.max(0, this.#notBeforeMs - performance.now());
  }

  async openEntry(signal: AbortSignal): Promise<Opened> {
    const opened = await this.#follow(this.#entry, this.#entry, undefined, signal);
    this.#access.landed(opened.url);
    return opened;
  }

  /** Opens a URI that the playlist at `base` names. */
  async open(uri: string, base: URL, range: ByteRange | undefined, signal: AbortSignal): Promise<Opened> {
    const plain = resolve(uri, base);
    const withToken = this.#access.withToken(plain);
    const addsToken = this.#addsToken;
    try {
      return await this.#follow((addsToken && withToken) || plain, base, range, signal);
    } catch (error) {
      if (!withToken || !(error instanceof OriginError) || !TOKEN_STATUSES.includes(error.status)) throw error;
      const opened = await this.#follow(addsToken ? plain : withToken, base, range, signal).catch(() => undefined);
      if (!opened) throw error;
      this.#addsToken = !addsToken;
      return opened;
    }
  }

  close(): void {
    for (const agent of Object.values(this.#agents)) agent.destroy();
  }

  async #follow(first: URL, base: URL, range: ByteRange | undefined, signal: AbortSignal): Promise<Opened> {
    for (let [url, from, hops] = [first, base, 0]; hops <= MAX_REDIRECTS; hops++) {
      const refusal = urlRefusal(url, from, this.#scopeFor(url));
      if (refusal) throw new InputError(`the source was sent to ${refusal}.`);
      if (url.protocol === "file:") return { url, body: await openFile(url, range), isPartial: true };
      if (this.holdOffMs > 0) await sleep(this.holdOffMs, undefined, { signal });
      const response = await this.#request(url, range, signal);
      const { statusCode: status = 0, headers } = response;
      this.#access.remember(url, headers["set-cookie"]);
      if (status === 200 || status === 206) return { url, body: bodyOf(response, url), isPartial: status === 206 };
      response.destroy();
      this.#holdOff(headers["retry-after"]);
      if (status < 300 || status > 308 || !headers.location) throw answeredWith(url, status);
      [url, from] = [resolve(headers.location, url), url];
    }
    throw new InputError(`${first.host} redirects more than ${MAX_REDIRECTS} times.`);
  }

  #request(url: URL, range: ByteRange | undefined, signal: AbortSignal): Promise<IncomingMessage> {
    const bytes = range && { range: `bytes=${range.offset}-${range.offset + range.length - 1}` };
    const request = (url.protocol === "https:" ? https : http).get({
      host: hostOf(url),
      port: url.port,
      path: url.pathname + url.search,
      headers: { ...this.#access.headersFor(url), ...bytes },
      agent: this.#agents[url.protocol],
      lookup: guardedLookup(this.#scopeFor(url)),
      signal,
    });
    const timer = setTimeout(() => request.destroy(stalled(url)), STALL_MS);
    return new Promise<IncomingMessage>((answered, failed) => {
      let isAnswered = false;
      request.on("response", (response) => {
        const scope = scopeOf(response.socket.remoteAddress ?? "");
        this.#scope ??= scope === "forbidden" ? "public" : scope;
        isAnswered = true;
        answered(response);
      });
      request.on("upgrade", (_response, socket) => {
        socket.destroy();
        failed(answeredWith(url, 101));
      });
      request.on("error", (error) => {
        if (isAnswered) return;
        // The server may close an idle connection just as it is used again.
        if (request.reusedSocket && codeOf(error) === "ECONNRESET") answered(this.#request(url, range, signal));
        else failed(failure(url, error));
      });
    }).finally(() => clearTimeout(timer));
  }

  #scopeFor(url: URL): Scope {
    return this.#access.isTrusted(url) ? "loopback" : (this.#scope ?? "loopback");
  }

  #holdOff(retryAfter: string | undefined): void {
    const waitMs = Number(retryAfter) * 1000 || Date.parse(retryAfter ?? "") - Date.now();
    if (waitMs > 0) this.#notBeforeMs = performance.now() + Math.min(MAX_RETRY_AFTER_MS, waitMs);
  }
}

function resolve(uri: string, base: URL): URL {
  if (URL.canParse(uri, base.href)) return new URL(uri, base);
  throw new InputError("the origin names a URL that is not valid.");
}

/** The rule is applied to the very addresses that are dialled, so that a name cannot be pointed elsewhere after it. */
function guardedLookup(scope: Scope): LookupFunction {
  return (hostname, options, done) =>
    lookup(hostname, options, (error, found, family) => {
      const addresses = error ? [] : typeof found === "string" ? [found] : found.map(({ address }) => address);
      const refusal = addresses.map((address) => addressRefusal(address, scope)).find(Boolean);
      done(refusal ? new InputError(`${hostname} is ${refusal}.`) : error, found, family);
    });
}

/** Only time spent waiting for the origin counts as a stall, not time that the reader takes. */
async function* bodyOf(response: IncomingMessage, url: URL): AsyncGenerator<Buffer> {
  const isZipped = response.headers["content-encoding"] === "gzip";
  const stream: Readable = isZipped ? pipeline(response, createGunzip(), () => undefined) : response;
  const watch = (): NodeJS.Timeout => setTimeout(() => stream.destroy(stalled(url)), STALL_MS);
  let timer = watch();
  try {
    for await (const chunk of stream as AsyncIterable<Buffer>) {
      clearTimeout(timer);
      yield chunk;
      timer = watch();
    }
  } catch (error) {
    throw failure(url, error);
  } finally {
    clearTimeout(timer);
  }
}
