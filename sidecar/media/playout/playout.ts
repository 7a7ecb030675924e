import { Router, type Request, type Response } from "express";
import type { Block } from "../../../proto/generated/halocast/v1/block.ts";
import type { SegmentPosition, Terms } from "../../../proto/generated/halocast/v1/session.ts";
import { now } from "../../alarm.ts";
import { allowPages, refuse } from "./answers.ts";
import { HlsServer } from "./hls-server.ts";
import { Library } from "./library.ts";
import { isInStream, LiveStream, MAX_VIEWERS, type Viewer } from "./live-stream.ts";

/** As `trackPlaylistName` spells it. */
const TRACK_PLAYLIST = /^\/live-(\d{1,2})\.m3u8$/;

/** Serves an edge's blocks to players, as one continuous stream and as HLS. */
export class Playout {
  readonly routes = Router();
  readonly #stream = new LiveStream();
  readonly #library = new Library();
  readonly #hls = new HlsServer(this.#library, (response) => this.#drop(response));
  readonly #onViewerDropped: () => void;
  #hasStream = true;

  constructor(onViewerDropped: () => void) {
    const hls = this.#hls;
    this.#onViewerDropped = onViewerDropped;
    this.routes.all(["/live.ts", "/live.m3u8", TRACK_PLAYLIST, "/segments/:name"], allowPages);
    this.routes.get("/live.ts", (request, response) => this.#serveStream(request, response));
    this.routes.get("/live.m3u8", (request, response) => hls.serveEntry(request, response));
    this.routes.get(TRACK_PLAYLIST, (request, response) =>
      hls.serveTrack(request, response, Number(request.params[0])),
    );
    this.routes.get("/segments/:name", (request, response) => hls.serveFile(request, response, request.params.name));
  }

  get viewers(): number {
    return this.#stream.viewers;
  }

  get listed(): SegmentPosition[] {
    return this.#library.positions;
  }

  play(block: Block, { bitrateBps, latencyMs }: Pick<Terms, "bitrateBps" | "latencyMs">): void {
    const parcel = block.piece?.parcel;
    const nowMs = now();
    if (!block.piece || (parcel?.leads && !parcel.gap)) this.#hasStream = isInStream(block);
    if (isInStream(block)) this.#stream.play(block, bitrateBps, nowMs);
    if (this.#library.play(block, latencyMs, nowMs)) this.#hls.wake();
  }

  lose(): void {
    this.#stream.lose();
    this.#library.lose();
  }

  #serveStream(request: Request, response: Response): void {
    if (!this.#hasStream) return refuse(response, 404, "The origin's segments are not plain MPEG-TS. Play /live.m3u8.");
    if (this.#stream.viewers >= MAX_VIEWERS)
      return refuse(response, 503, `This edge has ${MAX_VIEWERS} viewers already.`);
    // The body ends with the connection, so blocks go out as they are, with no chunk framing.
    response.removeHeader("transfer-encoding");
    response.set({ "content-type": "video/mp2t", "accept-ranges": "none", connection: "close" }).flushHeaders();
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

  /** A reset frees the kernel's buffers too, which a polite close would keep for a reader that never comes. */
  #drop(response: Response): void {
    response.req.socket.resetAndDestroy();
    this.#onViewerDropped();
  }
}
