import { Delivery } from "../../proto/generated/halocast/v1/block.ts";
import { now } from "../../common/process/alarm.ts";
import { Failure } from "./request/failure.ts";
import { exchangeOk } from "./request/http.ts";
import { Retrier } from "./request/retrier.ts";

const MAX_OBJECT_BYTES = 256 * 1024;
const MAX_READS = 256;

/** Reads blocks from the bucket for an edge. An edge has no credentials, only signed locations from the store. */
export class BucketReader {
  readonly #onRequest: (failure: Failure | undefined) => void;
  readonly #retrier = new Retrier();
  #reading = 0;

  /** `onRequest` is told of each request, retries included. */
  constructor(onRequest: (failure: Failure | undefined) => void) {
    this.#onRequest = onRequest;
  }

  /**
   * Downloads the block that a delivery points to, and resolves with both. The caller verifies the block. Rejects with
   * a `Failure` if no attempt within `limitMs` succeeds.
   */
  async follow(pointer: Delivery, limitMs: number): Promise<Delivery> {
    if (this.#reading >= MAX_READS) throw new Failure("unavailable", "it is slower than the stream");
    const deadlineMs = now() + limitMs;
    const attempt = async (timeoutMs: number): Promise<Delivery> => {
      const limits = { timeoutMs: Math.min(timeoutMs, deadlineMs - now()), maxBytes: MAX_OBJECT_BYTES };
      return Delivery.decode((await exchangeOk(pointer.location ?? "", limits)).body);
    };
    this.#reading++;
    try {
      const { block, signature } = await this.#retrier.run(attempt, deadlineMs, this.#onRequest);
      return { ...pointer, block, signature };
    } finally {
      this.#reading--;
    }
  }
}
