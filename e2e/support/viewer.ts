import { get } from "node:http";
import { until } from "./until.ts";

/** Records an edge's /live.ts. */
export class Viewer {
  size = 0;
  ended = false;
  /** When each chunk came, and the offset at which it ended. */
  arrivals = [];
  #chunks = [];

  constructor(http) {
    this.http = http;
    this.request = get(`${http}/live.ts`, { agent: false }, (response) => {
      response.on("data", (chunk) => {
        this.#chunks.push(chunk);
        this.size += chunk.length;
        this.arrivals.push({ atMs: Date.now(), end: this.size });
      });
    });
    this.request.on("error", () => undefined).on("close", () => (this.ended = true));
  }

  get bytes() {
    return Buffer.concat(this.#chunks);
  }

  /** Waits for that many more bytes. */
  async receive(bytes) {
    const wanted = this.size + bytes;
    await until(`${bytes} bytes from ${this.http}`, () => this.size >= wanted || this.ended);
    if (this.size < wanted) throw new Error(`The stream from ${this.http} ended after ${this.size} bytes.`);
    return this;
  }

  close() {
    this.request.destroy();
  }
}
