import type { Delivery } from "../../proto/generated/halocast/v1/block.ts";
import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import { BucketReader } from "../bucket/reader.ts";
import type { SignedBlock } from "../overlay/block.ts";
import type { EpochVerifier } from "../transport/signing.ts";
import type { Pod } from "./pod.ts";

export interface Sender {
  readonly from: Contact;
  /** For the epoch that it was asked for. */
  readonly verifier: EpochVerifier | undefined;
}

/** Turns a delivery into a verified block, by way of the bucket if it only says where the block is. */
export class Inflow {
  readonly #pod: Pod;
  readonly #bucket = new BucketReader((problem) => this.#noteRead(problem));
  #wasReadable = true;

  constructor(pod: Pod) {
    this.#pod = pod;
  }

  /** Only the store may send an edge elsewhere for a block. */
  readsBucket(from: Contact): boolean {
    return this.#mayPoint(from) && this.#bucket.isUsable;
  }

  /** Calls back with nothing if the block cannot be had. */
  open(
    delivery: Delivery,
    sender: Sender,
    timeoutMs: number,
    done: (block: SignedBlock | "forged" | undefined) => void,
  ): void {
    if (delivery.location === undefined || !this.#mayPoint(sender.from))
      return done(this.#verified(delivery, sender) ?? "forged");
    void this.#bucket.follow(delivery, timeoutMs).then((whole) => {
      const block = whole && this.#verified(whole, sender);
      if (whole && !block) this.#bucket.distrust("it holds a block that the source did not sign");
      done(block);
    });
  }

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

  #noteRead(problem: string | undefined): void {
    this.#pod.metrics.bucketRequests.labels("read", problem ? "error" : "success").inc();
    if (problem && this.#wasReadable)
      this.#pod.log.warn({ problem }, "cannot read the bucket; asking the store for the blocks themselves");
    this.#wasReadable = !problem;
  }
}
