import type { RequestListener } from "node:http";
import {
  constants,
  type IncomingHttpHeaders,
  type ServerHttp2Session,
  type ServerHttp2Stream,
  type ServerOptions,
} from "node:http2";
import type { TLSSocket } from "node:tls";
import { TokenBucket, type Rate } from "../base/token-bucket.ts";
import { closeOnReset } from "../tls/resets.ts";
import { onStall, reset } from "./carrier.ts";
import { KEEP_ALIVE_MS, type Connections } from "./connections.ts";
import { messagesFor, sendBody, type Http2Arrival } from "./http2-messages.ts";
import { isProbe } from "./routing.ts";
import { MAX_UNTAKEN_MS } from "./send-queue.ts";
import { hasShortcut, noteWaited, SHORTCUT_WAIT_MS, shortcutFor, type Prepared, type Shortcut } from "./shortcut.ts";
import { workQueue, type Lane } from "./work-queue.ts";

/** The limits that HTTP/2 enforces itself. Clients assume 100 streams until they are told, so fewer would refuse some. */
export const HTTP2_OPTIONS: ServerOptions = {
  settings: { maxConcurrentStreams: 100, maxHeaderListSize: 16 * 1024, initialWindowSize: 16 * 1024 },
  // In megabytes. It is enough for a slice on every stream.
  maxSessionMemory: 16,
};
/** How often streams may be reset. A reset frees a stream's place at once, so the limit on streams does not bound them. */
const RESETS: Rate = { burst: 200, perSecond: 20 };
/** How long a client has to send a request's body. */
const BODY_MS = 30_000;
/** How long a client has to close its side after the server has. Closing at once could lose the last answer's end. */
const LINGER_MS = 10_000;

/**
 * Serves one HTTP/2 connection, within the bounds that `RequestReader` sets for HTTP/1.1: each request goes through the
 * work queue, takes a shortcut if it can, and counts as in progress until its stream closes.
 */
export class Http2Connection {
  readonly #session: ServerHttp2Session;
  readonly #socket: TLSSocket;
  readonly #connections: Connections;
  readonly #serve: RequestListener;
  readonly #resets = new TokenBucket();
  #streams = 0;
  /** The lane for the next request. A client is a newcomer until it has been answered, and again once it is refused. */
  #lane: Lane = "newcomer";

  constructor(session: ServerHttp2Session, socket: TLSSocket, connections: Connections, serve: RequestListener) {
    this.#session = session;
    this.#socket = socket;
    this.#connections = connections;
    this.#serve = serve;
    connections.add(socket);
    closeOnReset(socket);
    session.on("stream", this.#onStream).on("timeout", () => this.#streams === 0 && this.close());
    session.setTimeout(KEEP_ALIVE_MS);
    socket.once("finish", () => setTimeout(() => socket.destroy(), LINGER_MS).unref());
  }

  /** Sends GOAWAY. Requests in progress go on, and the client makes further ones on a new connection. */
  close(): void {
    this.#session.close();
  }

  destroy(): void {
    this.#socket.destroy();
  }

  readonly #onStream = (
    stream: ServerHttp2Stream,
    headers: IncomingHttpHeaders,
    _flags: number,
    rawHeaders: string[] = [],
  ): void => {
    this.#connections.setStreams(this.#socket, ++this.#streams);
    stream.on("error", ignore).on("close", () => this.#onStreamClosed(stream));
    stream.on("aborted", destroySoon);
    const arrival = { stream, headers, rawHeaders, socket: this.#socket };
    workQueue.add(() => this.#begin(arrival), isProbe({ url: headers[":path"] }) ? "probe" : this.#lane);
  };

  #onStreamClosed({ rstCode, aborted, headersSent, sentHeaders }: ServerHttp2Stream): void {
    this.#connections.setStreams(this.#socket, --this.#streams);
    if (headersSent) this.#lane = sentHeaders[":status"] === 503 ? "newcomer" : "regular";
    if ((rstCode === constants.NGHTTP2_NO_ERROR && headersSent && !aborted) || this.#session.destroyed) return;
    if (!this.#resets.take(RESETS, performance.now())) reset(this.#socket);
  }

  #begin(arrival: Http2Arrival): void {
    if (!this.#connections.keepsAlive) this.close();
    if (!hasShortcut(this.#socket) || !arrival.stream.endAfterHeaders) return this.#giveToHandlers(arrival, 0);
    const [head, sinceMs] = [headOf(arrival), performance.now()];
    const tryShortcut = (): void => {
      if (isGone(arrival.stream)) return;
      const found = this.#connections.isFull ? undefined : shortcutFor(this.#socket, head);
      const answer = found?.shortcut.answer(found.url, this.#socket, head);
      if (found && typeof answer === "object") return send(arrival.stream, answer, found.shortcut);
      const waitedMs = performance.now() - sinceMs;
      if (found && answer === "later" && waitedMs < SHORTCUT_WAIT_MS) found.shortcut.wait(tryShortcut);
      else this.#giveToHandlers(arrival, waitedMs);
    };
    tryShortcut();
  }

  #giveToHandlers(arrival: Http2Arrival, waitedMs: number): void {
    const { stream, headers } = arrival;
    if (isGone(stream)) return;
    if (!headers[":path"]) return stream.respond({ ":status": 405 }, { endStream: true });
    stream.once(
      "close",
      onStall(stream, MAX_UNTAKEN_MS, () => reset(stream)),
    );
    if (!stream.endAfterHeaders) {
      const timer = setTimeout(() => stream.state.remoteClose || reset(stream), BODY_MS);
      stream.once("close", () => clearTimeout(timer));
    }
    const [request, response] = messagesFor(arrival);
    noteWaited(request, waitedMs);
    if (headers.expect === "100-continue") response.writeContinue();
    this.#serve(request, response);
  }
}

function send(stream: ServerHttp2Stream, { fields, body }: Prepared, shortcut: Shortcut): void {
  stream.respond(fields);
  shortcut.watch(stream);
  sendBody(stream, [body], true);
}

/** A request as HTTP/1.1 spells it, so that one set of rules says which requests may take a shortcut. */
function headOf({ headers, rawHeaders }: Http2Arrival): string {
  let head = `${headers[":method"]} ${headers[":path"]} HTTP/1.1\r\nhost: ${headers[":authority"]}\r\n`;
  for (let index = 0; index < rawHeaders.length; index += 2)
    if (!rawHeaders[index]?.startsWith(":")) head += `${rawHeaders[index]}: ${rawHeaders[index + 1]}\r\n`;
  return `${head}\r\n`;
}

function isGone({ closed, destroyed }: ServerHttp2Stream): boolean {
  return closed || destroyed;
}

/** After a reset with NO_ERROR, Node keeps a stream until its writes have finished, which they never will. */
function destroySoon(this: ServerHttp2Stream): void {
  process.nextTick(() => this.destroy());
}

/** A stream's error is its client's doing, or this server's own reset. Its `close` follows either way. */
function ignore(): void {}
