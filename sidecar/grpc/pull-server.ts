import { status, type ServerDuplexStream } from "@grpc/grpc-js";
import type { BlockRequest } from "../../proto/generated/halocast/v1/block.ts";
import { PullAnswer, type PullRequests } from "../../proto/generated/halocast/v1/pull.ts";
import type { Credential } from "../../common/model/credential.ts";
import { Refusal } from "../../common/identity/refusal.ts";
import type { ServiceHost } from "./endpoint.ts";
import { frameOf, messageIn } from "../../common/grpc/frames.ts";
import { FrameWriter } from "../../common/grpc/grpc-internals.ts";
import { callerOf, quotaHolderOf } from "./authoriser.ts";
import { MAX_BATCH } from "./pull-call.ts";
import { Counts } from "../../common/base/counts.ts";

/** The most open calls of each peer. It needs one a connection, and a dead connection is noticed only after 15 s. */
const MAX_CALLS = 8;
/** How long a call's answers may be backed up before it is ended. A gRPC stream queues writes without limit. */
const MAX_BACKED_UP_MS = 5000;

/** Takes one request. `answer` is to be called once: with the frame of a Delivery, or with nothing for a refusal. */
export type Asked = (caller: Credential, request: BlockRequest, answer: (frame: Buffer | undefined) => void) => void;

/** The supplier's end of Pull calls. Each request on one is held to the same checks and limits as a Fetch call. */
export class PullServer {
  readonly #endpoint: ServiceHost;
  readonly #asked: Asked;
  /** The number of open calls, by quota holder. */
  readonly #open = new Counts();

  constructor(endpoint: ServiceHost, asked: Asked) {
    this.#endpoint = endpoint;
    this.#asked = asked;
  }

  accept(call: ServerDuplexStream<PullRequests, Buffer>): void {
    const caller = callerOf(call);
    const { name, maxUses } = quotaHolderOf(caller);
    const writer = new FrameWriter(call);
    let [requests, answers] = [0, 0];
    let clearAtMs = performance.now();
    let isOver = false;
    const end = (refusal: Refusal): void => {
      if (isOver) return;
      isOver = true;
      this.#endpoint.endCall(call, refusal);
    };
    const endIfDone = (): void => {
      if (call.readableEnded && answers === requests) end(new Refusal(status.OK, "OK"));
    };
    const answer = (requestNumber: number, frame: Buffer | undefined): void => {
      if (writer.backlogBytes === 0) clearAtMs = performance.now();
      else if (performance.now() - clearAtMs > MAX_BACKED_UP_MS) end(exhausted("the caller does not read"));
      if (!isOver) writer.write(frameOf(PullAnswer, { requestNumber, delivery: frame && messageIn(frame) }));
      answers++;
      endIfDone();
    };
    call.once("cancelled", () => this.#open.add(name, -1)).on("end", endIfDone);
    if (this.#open.add(name, 1) > MAX_CALLS * maxUses) end(exhausted("the peer has too many Pull calls open"));
    call.on("data", ({ requests: batch }: PullRequests) => {
      if (isOver) return;
      const refusal =
        refusalOfSize(batch.length) ??
        this.#endpoint.authoriser.refusalOfRequests(caller, batch.length, this.#endpoint.channel);
      if (refusal) return end(refusal);
      for (const request of batch) {
        const number = requests++;
        this.#asked(caller, request, (frame) => answer(number, frame));
      }
    });
  }
}

function refusalOfSize(count: number): Refusal | undefined {
  if (count >= 1 && count <= MAX_BATCH) return undefined;
  return new Refusal(status.INVALID_ARGUMENT, `a message must have from 1 to ${MAX_BATCH} requests, and not ${count}`);
}

function exhausted(details: string): Refusal {
  return new Refusal(status.RESOURCE_EXHAUSTED, details);
}
