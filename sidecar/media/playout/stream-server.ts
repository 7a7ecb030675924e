import type { IncomingMessage, ServerResponse } from "node:http";
import { carrierOf, type Carrier } from "../../../common/http/carrier.ts";
import { setHeaders } from "../../../common/http/routing.ts";
import { workQueue } from "../../../common/http/work-queue.ts";
import { Alarm } from "../../../common/process/alarm.ts";
import type { Guard } from "../../../common/process/guard.ts";
import { meetsPreconditions, refuse } from "./answers.ts";
import { HeldRequests } from "./held-requests.ts";
import { LiveStream, MAX_VIEWERS, type Viewer } from "./live-stream.ts";
import type { ViewerCounter } from "./viewer-counter.ts";

/** A viewer waits this long to learn whether an origin's segments make a continuous stream. */
const STREAM_WAIT_MS = 25_000;

interface StreamViewer extends Viewer {
  readonly response: ServerResponse;
}

interface Deps {
  readonly counter: ViewerCounter;
  readonly guard: Guard;
  /** Cuts a viewer off. */
  readonly drop: (carrier: Carrier) => void;
  /** Turns a viewer away, because the edge has as many as it may. */
  readonly refuseAsFull: (response: ServerResponse, text: string) => void;
}

/** Answers the requests for `/live.ts`, and writes the continuous stream to those viewers. */
export class StreamServer {
  readonly stream = new LiveStream<StreamViewer>(({ response }, feed) =>
    workQueue.add(() => {
      // Corking makes one system call of a viewer's chunks, and makes it within the queue's slice of time.
      response.cork();
      this.#deps.guard(feed);
      response.uncork();
    }),
  );
  /** Whether there is a continuous stream. It is unknown while an edge has had no block of a ladder that it knows of. */
  hasStream: boolean | undefined = true;
  readonly #deps: Deps;
  readonly #flushing = new Alarm(() => this.#deps.guard(() => this.stream.flush()));
  readonly #held = new HeldRequests((response) =>
    refuse(response, 503, "No block has arrived yet. Check the channel's status."),
  );

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Whether a viewer waits to learn if there is a continuous stream. */
  get isAwaited(): boolean {
    return this.#held.size > 0;
  }

  /** Schedules the next write, and retries the held requests. Must be called when `stream` or `hasStream` has changed. */
  wake(): void {
    this.#flushing.by(this.stream.dueAtMs);
    this.#held.wake();
  }

  serve(request: IncomingMessage, response: ServerResponse): void {
    this.#held.hold(response, STREAM_WAIT_MS, () => {
      if (this.hasStream === undefined && request.method !== "HEAD") return false;
      this.#addViewer(request, response);
      return true;
    });
  }

  close(): void {
    this.#flushing.stop();
  }

  #addViewer(request: IncomingMessage, response: ServerResponse): void {
    if (this.hasStream === false)
      return refuse(response, 404, "The origin's segments are not plain MPEG-TS. Play /live.m3u8.");
    if (this.stream.viewers >= MAX_VIEWERS)
      return this.#deps.refuseAsFull(response, `This edge has ${MAX_VIEWERS} viewers already.`);
    if (!meetsPreconditions(response, {})) return;
    // In HTTP/1.1 the body ends with the connection, so blocks go out as they are, with no chunk framing.
    response.removeHeader("transfer-encoding");
    setHeaders(response, { "content-type": "video/mp2t", "accept-ranges": "none", connection: "close" });
    response.flushHeaders();
    if (request.method === "HEAD") return void response.end();
    const meter = this.#deps.counter.openStream(request);
    const viewer: StreamViewer = {
      response,
      get backlogBytes() {
        return response.writableLength;
      },
      write: (bytes) => {
        meter.took(bytes.length);
        response.write(bytes);
      },
      drop: () => this.#deps.drop(carrierOf(request)),
    };
    response.on("drain", () => this.#deps.guard(() => this.stream.drained(viewer)));
    response.on("close", () => this.stream.remove(viewer)).on("close", () => meter.end());
    this.stream.add(viewer);
  }
}
