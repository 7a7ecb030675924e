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
    await until(`${bytes} bytes from ${this.http}`, () => this.size >= wanted, {
      explain: () => `ended: ${this.ended}`,
    });
    return this;
  }

  close() {
    this.request.destroy();
  }
}

/** Where a viewer's bytes stop being one unbroken run of the input, or "exact". */
export function compare(viewed, input) {
  const start = input.indexOf(viewed.subarray(0, 188 * 20));
  if (viewed.length === 0 || start < 0) return "does not start in the input";
  if (viewed.equals(input.subarray(start, start + viewed.length))) return "exact";
  return `differs at byte ${viewed.findIndex((byte, index) => byte !== input[start + index])} of ${viewed.length}`;
}
