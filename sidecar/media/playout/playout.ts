import { Router, type Request, type Response } from "express";
import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import type { SegmentPosition } from "../../../proto/generated/halocast/v1/session.ts";
import { LiveStream, MAX_VIEWERS, type Viewer } from "./live-stream.ts";
import { renderPlaylist } from "./playlist.ts";
import { Segments } from "./segments.ts";

/** Most players give up on an error, so a request for the first playlist waits this long for a segment. */
const FIRST_SEGMENT_WAIT_MS = 25_000;
/** A download that makes no progress for this long would otherwise hold its segment in memory for ever. */
const SEGMENT_STALL_MS = 5000;

/** Serves an edge's blocks to players, as one continuous stream and as HLS. */
export class Playout {
  readonly routes = Router();
  readonly #stream = new LiveStream();
  readonly #segments = new Segments();
  readonly #waiting = new Set<Response>();
  readonly #onViewerDropped: () => void;
  #playlist: string | undefined;

  constructor(onViewerDropped: () => void) {
    this.#onViewerDropped = onViewerDropped;
    this.routes.use(["/live.ts", "/live.m3u8", "/segments"], (_request, response, next) => {
      response.set({ "access-control-allow-origin": "*", "cache-control": "no-cache" });
      next();
    });
    this.routes.get("/live.ts", (request, response) => this.#serveStream(request, response));
    this.routes.get("/live.m3u8", (_request, response) => this.#servePlaylist(response));
    this.routes.get("/segments/:name", (request, response) => this.#serveSegment(request.params.name, response));
  }

  get viewers(): number {
    return this.#stream.viewers;
  }

  get listed(): SegmentPosition | undefined {
    const { last } = this.#segments;
    return last && { epoch: last.epoch, segment: last.segment, discontinuities: last.discontinuities };
  }

  play(block: Block, bitrateBps: number): void {
    this.#stream.play(block, bitrateBps);
    if (!this.#segments.play(block)) return;
    this.#playlist = renderPlaylist(this.#segments.listed(), this.#segments.targetDurationMs);
    for (const response of this.#waiting) this.#servePlaylist(response);
    this.#waiting.clear();
  }

  lose(): void {
    this.#stream.lose();
    this.#segments.lose();
  }

  #serveStream(request: Request, response: Response): void {
    if (this.#stream.viewers >= MAX_VIEWERS)
      return unavailable(response, `This edge has ${MAX_VIEWERS} viewers already.`);
    // The body ends with the connection, so blocks go out as they are, with no chunk framing.
    response.removeHeader("transfer-encoding");
    response.set({ "content-type": "video/mp2t", "cache-control": "no-store", connection: "close" }).flushHeaders();
    if (request.method === "HEAD") return void response.end();
    const viewer: Viewer = {
      get backlogBytes() {
        return response.writableLength;
      },
      write: (bytes) => void response.write(bytes),
      drop: () => this.#drop(response),
    };
    response.on("close", () => this.#stream.remove(viewer));
    this.#stream.add(viewer);
  }

  #servePlaylist(response: Response): void {
    if (this.#playlist !== undefined) return void response.type("application/vnd.apple.mpegurl").end(this.#playlist);
    const refuse = (): void => {
      this.#waiting.delete(response);
      if (!response.headersSent) unavailable(response, "No segment has arrived yet. Check the channel's status.");
    };
    if (this.#waiting.size >= MAX_VIEWERS) return refuse();
    const timer = setTimeout(refuse, FIRST_SEGMENT_WAIT_MS);
    this.#waiting.add(response);
    response.on("close", () => {
      clearTimeout(timer);
      this.#waiting.delete(response);
    });
  }

  #serveSegment(name: string, response: Response): void {
    const { bytes, isWhole } = this.#segments.find(name) ?? {};
    if (!bytes) return void response.status(404).type("text").end("This edge does not have that segment.\n");
    response.set({ "content-type": "video/mp2t", "content-length": String(bytes.length) });
    response.setTimeout(SEGMENT_STALL_MS, () => this.#drop(response));
    response.set("cache-control", isWhole ? "max-age=60, immutable" : "no-store").end(bytes);
  }

  /** A reset frees the kernel's buffers too, which a polite close would keep for a reader that never comes. */
  #drop(response: Response): void {
    response.req.socket.resetAndDestroy();
    this.#onViewerDropped();
  }
}

function unavailable(response: Response, reason: string): void {
  response.status(503).set("retry-after", "2").type("text").end(`${reason}\n`);
}
