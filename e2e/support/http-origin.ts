import { once } from "node:events";
import { createServer } from "node:http";

/** Serves one transport stream over HTTP, with the same bytes to every reader. Every second reader gets them `lagMs` later. */
export class HttpOrigin {
  /** While this is set, a new reader is refused. */
  isRefusing = false;
  /** In the order in which they connected. */
  #readers = new Map();
  #count = 0;

  static async start(lagMs) {
    const origin = new HttpOrigin();
    origin.server = createServer((_request, response) => {
      if (origin.isRefusing) return void response.writeHead(503).end();
      response.writeHead(200, { "content-type": "video/mp2t" }).flushHeaders();
      origin.#readers.set(response, (origin.#count++ % 2) * lagMs);
      response.on("close", () => origin.#readers.delete(response));
    });
    await once(origin.server.listen(0, "127.0.0.1"), "listening");
    origin.url = `http://127.0.0.1:${origin.server.address().port}/live.ts`;
    return origin;
  }

  /** An encoder's `disturb`, which takes each datagram for the readers and passes none on. */
  take = (bytes) => {
    for (const [reader, lagMs] of this.#readers) setTimeout(() => reader.destroyed || reader.write(bytes), lagMs);
    return [];
  };

  get readers() {
    return [...this.#readers.keys()];
  }

  stop() {
    this.server.close().closeAllConnections();
  }
}
