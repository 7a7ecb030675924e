import type { Delivery } from "../../proto/generated/halocast/v1/block.ts";
import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import { now } from "../../common/process/alarm.ts";
import { CircuitBreaker } from "../bucket/circuit-breaker.ts";
import { Failure } from "../bucket/request/failure.ts";
import { BucketReader } from "../bucket/reader.ts";
import type { SignedBlock } from "../../common/model/block.ts";
import type { EpochVerifier } from "../signing/signatures.ts";
import type { Pod } from "./pod.ts";

/** The bounds of the time for a read of the bucket, as shares of the latency. */
const READ_LIMIT = { least: 1 / 16, most: 1 / 4 };

export interface Sender {
  readonly from: Contact;
  /** For the epoch that it was asked for. */
  readonly verifier: EpochVerifier | undefined;
}

/** Turns a delivery into a verified block, by way of the bucket if it only says where the block is. */
export class Inflow {
  readonly #pod: Pod;
  readonly #latencyMs: () => number;
  readonly #breaker = new CircuitBreaker(Math.random);
  readonly #bucket = new BucketReader((failure) =>
    this.#pod.metrics.bucketRequests.labels("read", failure ? "error" : "success").inc(),
  );

  constructor(pod: Pod, latencyMs: () => number) {
    this.#pod = pod;
    this.#latencyMs = latencyMs;
  }

  /** The kind of failure that keeps this edge from the bucket, for its heartbeat. */
  get bucketProblem(): string {
    return this.#breaker.problem(now()) ?? "";
  }

  /** Whether to let this peer answer with a location. */
  readsBucket(from: Contact): boolean {
    return this.#mayPoint(from) && !this.#breaker.isOpen;
  }

  /** Calls back with nothing if the block cannot be read from the bucket. */
  open(delivery: Delivery, sender: Sender, done: (block: SignedBlock | "forged" | undefined) => void): void {
    if (delivery.location === undefined || !this.#mayPoint(sender.from))
      return done(this.#verified(delivery, sender) ?? "forged");
    this.#read(delivery, sender).then(done, ({ kind, message: problem }: Failure) => {
      if (!this.#breaker.isOpen)
        this.#pod.log.warn({ problem }, "cannot read the bucket; asking the store for the blocks themselves");
      this.#breaker.readFailed(kind, now());
      done(undefined);
    });
  }

  /** Returns true if it is time to ask this peer for a location, and to pass its answer to `probe`. */
  takeProbe(from: Contact): boolean {
    return this.#mayPoint(from) && this.#breaker.takeProbe(now());
  }

  /** Tries whether the bucket works again. The block that it reads is not used. */
  probe(delivery: Delivery, sender: Sender): void {
    if (delivery.location === undefined) return;
    this.#read(delivery, sender).then(
      () => {
        this.#pod.log.info("can read the bucket again");
        this.#breaker.probed(undefined, now());
      },
      ({ kind }: Failure) => this.#breaker.probed(kind, now()),
    );
  }

  /** A read may take half of the time that its block has left, which leaves the other half for asking the store. */
  async #read(pointer: Delivery, sender: Sender): Promise<SignedBlock> {
    const latencyMs = this.#latencyMs();
    const halfMs = (latencyMs - pointer.waitedMs) / 2;
    const limitMs = Math.min(READ_LIMIT.most * latencyMs, Math.max(READ_LIMIT.least * latencyMs, halfMs));
    const block = this.#verified(await this.#bucket.follow(pointer, limitMs), sender);
    if (!block) throw new Failure("invalid", "it holds a block that the source did not sign");
    return block;
  }

  /** Only the store may send an edge elsewhere for a block. */
  #mayPoint({ role }: Contact): boolean {
    return role === "store" && this.#pod.contact.role === "edge";
  }

  #verified(delivery: Delivery, { from, verifier }: Sender): SignedBlock | undefined {
    const block = verifier?.verify(delivery);
    if (block) return block;
    this.#pod.metrics.forged.inc();
    this.#pod.log.warn({ from: from.id }, "dropped a block that the source did not sign");
    return undefined;
  }
}
