import type { Logger } from "pino";
import type { Delivery } from "../../proto/generated/halocast/v1/block.ts";
import type { SignedBlock } from "../../common/model/block.ts";
import { now } from "../../common/process/alarm.ts";
import type { Bucket, Verify } from "../drivers/ports.ts";
import { CircuitBreaker } from "./circuit-breaker.ts";
import { Failure } from "./request/failure.ts";
import type { BucketReader } from "./reader.ts";

/** The bounds of the time for a read of the bucket, as shares of the latency. */
const READ_LIMIT = { least: 1 / 16, most: 1 / 4 };

/** An edge's reads of the store's bucket, behind a circuit breaker. */
export class EdgeBucket implements Bucket {
  readonly #reader: BucketReader;
  readonly #log: Logger;
  readonly #latencyMs: () => number;
  readonly #breaker = new CircuitBreaker(Math.random);

  constructor(reader: BucketReader, log: Logger, latencyMs: () => number) {
    this.#reader = reader;
    this.#log = log;
    this.#latencyMs = latencyMs;
  }

  get isReadable(): boolean {
    return !this.#breaker.isOpen;
  }

  /** The kind of failure that keeps this edge from the bucket, for its heartbeat. */
  get problem(): string {
    return this.#breaker.problem(now()) ?? "";
  }

  read(pointer: Delivery, verify: Verify, done: (block: SignedBlock | undefined, pointer: Delivery) => void): void {
    this.#download(pointer, verify).then(
      (block) => done(block, pointer),
      ({ kind, message: problem }: Failure) => {
        if (this.isReadable)
          this.#log.warn({ problem }, "cannot read the bucket; asking the store for the blocks themselves");
        this.#breaker.readFailed(kind, now());
        done(undefined, pointer);
      },
    );
  }

  takeProbe(): boolean {
    return this.#breaker.takeProbe(now());
  }

  probe(pointer: Delivery, verify: Verify): void {
    this.#download(pointer, verify).then(
      () => {
        this.#log.info("can read the bucket again");
        this.#breaker.probed(undefined, now());
      },
      ({ kind }: Failure) => this.#breaker.probed(kind, now()),
    );
  }

  /** A read may take half of the time that its block has left, which leaves the other half for asking the store. */
  async #download(pointer: Delivery, verify: Verify): Promise<SignedBlock> {
    const latencyMs = this.#latencyMs();
    const halfMs = (latencyMs - pointer.waitedMs) / 2;
    const limitMs = Math.min(READ_LIMIT.most * latencyMs, Math.max(READ_LIMIT.least * latencyMs, halfMs));
    const block = verify(await this.#reader.follow(pointer, limitMs));
    if (!block) throw new Failure("invalid", "it holds a block that the source did not sign");
    return block;
  }
}
