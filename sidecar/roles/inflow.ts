import type { Delivery } from "../../proto/generated/halocast/v1/block.ts";
import type { Contact } from "../../proto/generated/halocast/v1/session.ts";
import { BucketReader } from "../bucket/reader.ts";
import type { SignedBlock } from "../overlay/block.ts";
import { verifier, type Verify } from "../transport/signing.ts";
import type { Pod } from "./pod.ts";

/** Turns a delivery into a verified block, by way of the bucket if it only says where the block is. */
export class Inflow {
  readonly #pod: Pod;
  readonly #verify: Verify;
  readonly #bucket = new BucketReader((problem) => this.#noteRead(problem));
  #wasReadable = true;

  constructor(pod: Pod) {
    this.#pod = pod;
    this.#verify = verifier(pod.options.publicKey);
  }

  /** Only the store may send an edge elsewhere for a block. */
  readsBucket(from: Contact): boolean {
    return this.#mayPoint(from) && this.#bucket.isUsable;
  }

  /** Calls back with nothing if the block cannot be had, or the source did not sign it. */
  open(delivery: Delivery, from: Contact, timeoutMs: number, done: (block: SignedBlock | undefined) => void): void {
    if (delivery.location === undefined || !this.#mayPoint(from)) return done(this.#verified(delivery, from));
    void this.#bucket.follow(delivery, timeoutMs).then((whole) => {
      const block = whole && this.#verified(whole, from);
      if (whole && !block) this.#bucket.distrust("it holds a block that the source did not sign");
      done(block);
    });
  }

  #mayPoint({ role }: Contact): boolean {
    return role === "store" && this.#pod.contact.role === "edge";
  }

  #verified(delivery: Delivery, from: Contact): SignedBlock | undefined {
    const block = this.#verify(delivery);
    if (block) return block;
    this.#pod.metrics.forged.inc();
    this.#pod.log.warn({ from: from.id }, "dropped a block that the source did not sign");
    return undefined;
  }

  #noteRead(problem: string | undefined): void {
    this.#pod.metrics.bucketRequests.labels("read", problem ? "error" : "success").inc();
    if (problem && this.#wasReadable)
      this.#pod.log.warn({ problem }, "cannot read the bucket; asking the store for the blocks themselves");
    this.#wasReadable = !problem;
  }
}
