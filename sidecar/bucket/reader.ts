import { get as httpGet } from "node:http";
import { get as httpsGet } from "node:https";
import { Delivery } from "../../proto/generated/halocast/v1/block.ts";

const MAX_OBJECT_BYTES = 256 * 1024;
const MAX_READS = 256;
/** After a failure an edge takes its blocks from the store itself for this long. */
const PAUSE_MS = 60_000;

/** An edge's side of the bucket. It has no credentials, only the signed locations that the store hands it. */
export class BucketReader {
  readonly #onRead: (problem: string | undefined) => void;
  #reading = 0;
  #pausedUntilMs = 0;

  constructor(onRead: (problem: string | undefined) => void) {
    this.#onRead = onRead;
  }

  get isUsable(): boolean {
    return performance.now() >= this.#pausedUntilMs;
  }

  /** Resolves with the delivery and the block that it points to, or with nothing. The caller verifies the block. */
  async follow(pointer: Delivery, timeoutMs: number): Promise<Delivery | undefined> {
    if (this.#reading >= MAX_READS) return undefined;
    this.#reading++;
    try {
      const { block, signature } = Delivery.decode(await download(pointer.location ?? "", timeoutMs));
      this.#onRead(undefined);
      return { ...pointer, block, signature };
    } catch (error) {
      this.distrust((error as Error).message);
      return undefined;
    } finally {
      this.#reading--;
    }
  }

  distrust(problem: string): void {
    this.#pausedUntilMs = performance.now() + PAUSE_MS;
    this.#onRead(problem);
  }
}

/** Not by `fetch`, which would add a fifth to an edge's memory. It follows no redirect. */
function download(location: string, timeoutMs: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const get = location.startsWith("https:") ? httpsGet : httpGet;
    const request = get(location, { signal: AbortSignal.timeout(Math.ceil(timeoutMs)) }, (response) => {
      const chunks: Buffer[] = [];
      let bytes = 0;
      if (response.statusCode !== 200) request.destroy(new Error(`it answered ${response.statusCode}`));
      response.on("data", (chunk: Buffer) => {
        bytes += chunk.length;
        if (bytes > MAX_OBJECT_BYTES) request.destroy(new Error("the object is too large to be a block"));
        else chunks.push(chunk);
      });
      response.on("end", () => resolve(Buffer.concat(chunks))).on("error", reject);
    });
    request.on("error", reject);
  });
}
