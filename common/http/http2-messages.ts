// A request and a response on HTTP/2 that handlers can treat as they do those on HTTP/1.1. Node's compatibility classes
// come close, and these close the gaps that the handlers would meet.
import type { IncomingMessage, ServerResponse } from "node:http";
import { Http2ServerRequest, Http2ServerResponse, type IncomingHttpHeaders, type ServerHttp2Stream } from "node:http2";
import { Writable } from "node:stream";
import type { TLSSocket } from "node:tls";
import { PROGRESS } from "./carrier.ts";
import { writeInSlices } from "./slices.ts";

/** The headers that are about one connection. HTTP/2 forbids them (RFC 9113, section 8.2.2), and Node throws. */
const HOP_BY_HOP = /^(?:connection|keep-alive|proxy-connection|transfer-encoding|upgrade)$/i;

/** A request as it has arrived. */
export interface Http2Arrival {
  readonly stream: ServerHttp2Stream;
  readonly headers: IncomingHttpHeaders;
  readonly rawHeaders: string[];
  readonly socket: TLSSocket;
}

/** The request's `socket` is its connection, by which a player is known. To end one answer, use `carrierOf`. */
export function messagesFor({ stream, headers, rawHeaders, socket }: Http2Arrival): [IncomingMessage, ServerResponse] {
  headers.host ??= headers[":authority"];
  const request = new Http2ServerRequest(stream, headers, {}, rawHeaders);
  // A stream with an empty body may have ended while it waited in the work queue.
  if (stream.readableEnded) request.push(null);
  Object.defineProperty(request, "socket", { value: socket });
  return [request as unknown as IncomingMessage, new Http2Response(stream) as unknown as ServerResponse];
}

/** Sends part of a body in slices. With `isEnd`, the last frame also ends the stream. */
export function sendBody(
  stream: ServerHttp2Stream,
  chunks: readonly Uint8Array[],
  isEnd: boolean,
  done: () => void = () => undefined,
): void {
  const send = (slice: Uint8Array[], sent: () => void, isLast: boolean): void => {
    // The stream has been reset, or the answer is one that has no body.
    if (!stream.writable) return done();
    stream.emit(PROGRESS);
    const last = slice.pop() as Uint8Array;
    if (slice.length > 0) stream.cork();
    for (const chunk of slice) stream.write(chunk);
    stream.write(last, sent);
    if (isEnd && isLast) stream.end();
    else stream.uncork();
  };
  writeInSlices(chunks, send, () => done());
}

class Http2Response extends Http2ServerResponse {
  /** The part of the body that the stream has not sent yet. */
  readonly #body: Writable;

  constructor(stream: ServerHttp2Stream) {
    super(stream);
    this.#body = new Writable({
      writev: (chunks: { chunk: Uint8Array }[], done) =>
        sendBody(
          stream,
          chunks.map(({ chunk }) => chunk),
          false,
          done,
        ),
      final: (done) => (super.end(), done()),
    });
    // The stream drains after each slice, which says nothing of the rest of the body.
    stream.removeAllListeners("drain");
    this.#body.on("drain", () => this.emit("drain")).on("error", (error) => this.destroy(error));
    // Node tells the response to a HEAD request that its stream has closed only once that response has ended.
    if (this.req.method === "HEAD") stream.once("close", () => super.end());
    Object.defineProperties(this, {
      closed: { get: () => stream.destroyed },
      destroyed: { get: () => stream.destroyed },
      writableLength: { get: () => this.#body.writableLength },
      writableEnded: { get: () => this.#body.writableEnded },
      writableNeedDrain: { get: () => this.#body.writableNeedDrain },
    });
  }

  override setHeader(name: string, value: number | string | readonly string[]): this {
    if (!HOP_BY_HOP.test(name)) super.setHeader(name, value);
    return this;
  }

  override write(...args: unknown[]): boolean {
    if (!this.headersSent) this.writeHead(this.statusCode);
    return this.#body.write(...(args as Parameters<Writable["write"]>));
  }

  override end(...args: unknown[]): this {
    if (!this.headersSent) this.writeHead(this.statusCode);
    if (!this.#body.writableEnded) this.#body.end(...(args as Parameters<Writable["end"]>));
    return this;
  }

  override cork(): void {
    this.#body.cork();
  }

  override uncork(): void {
    this.#body.uncork();
  }
}
