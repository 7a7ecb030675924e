import { status, type ClientDuplexStream } from "@grpc/grpc-js";
import { Delivery, type BlockRequest } from "../../proto/generated/halocast/v1/block.ts";
import type { PullAnswer, PullRequests } from "../../proto/generated/halocast/v1/pull.ts";
import { BlocksClient } from "../../proto/generated/halocast/v1/services.ts";
import { ask, type GrpcConnection } from "../../common/grpc/client.ts";

/** The most requests in one message. */
export const MAX_BATCH = 256;
/** The most messages that may wait for a supplier. One that lets more pile up is not reading. */
const MAX_UNSENT_BATCHES = 1024;

interface Waiting {
  readonly request: BlockRequest;
  readonly deadlineMs: number;
  readonly timer: NodeJS.Timeout;
  readonly resolve: (answer: Delivery | Promise<Delivery> | undefined) => void;
}

const calls = new WeakMap<GrpcConnection, PullCall | "unimplemented">();

/**
 * Asks an edge for a block on the connection's Pull call, which is begun if none is open. It gives nothing if the edge
 * refuses, or has not answered within `limitMs`. An edge of protocol version 1 has no such call, and is asked by Fetch.
 */
export function pullOn(grpc: GrpcConnection, request: BlockRequest, limitMs: number): Promise<Delivery | undefined> {
  let call = calls.get(grpc);
  if (call === "unimplemented") return fetchOn(grpc, request, limitMs);
  if (!call) calls.set(grpc, (call = new PullCall(grpc)));
  return call.ask(request, limitMs);
}

/** Asks for a block in a call of its own. It rejects if the peer refuses, or has not answered within `limitMs`. */
export function fetchOn(grpc: GrpcConnection, request: BlockRequest, limitMs: number): Promise<Delivery> {
  return ask<Delivery>(limitMs, (...rest) => grpc.client(BlocksClient).fetch(request, ...rest));
}

/**
 * The caller's end of one Pull call, which lasts as long as its connection unless it fails. Beginning and ending a gRPC
 * call takes several times the CPU of a message on an open one, and an edge that pulls asks for every block.
 */
class PullCall {
  readonly #grpc: GrpcConnection;
  readonly #call: ClientDuplexStream<PullRequests, PullAnswer>;
  /** The requests that await an answer, by request number. */
  readonly #waiting = new Map<number, Waiting>();
  /** The requests of this turn of the event loop, which are sent together. */
  #batch: BlockRequest[] = [];
  #requests = 0;
  #answers = 0;
  #isOver = false;

  constructor(grpc: GrpcConnection) {
    this.#grpc = grpc;
    this.#call = grpc.client(BlocksClient).pull();
    this.#call.on("data", (answer: PullAnswer) => this.#hear(answer));
    // The status event reports errors too, but an error with no listener would end the process.
    this.#call.on("error", () => undefined).on("status", ({ code }) => this.#end(code));
  }

  ask(request: BlockRequest, limitMs: number): Promise<Delivery | undefined> {
    const number = this.#requests++;
    if (this.#batch.push(request) === 1) process.nextTick(() => this.#flush());
    return new Promise((resolve) => {
      const timer = setTimeout(() => this.#settle(number, undefined), limitMs).unref();
      this.#waiting.set(number, { request, deadlineMs: performance.now() + limitMs, timer, resolve });
    });
  }

  #flush(): void {
    if (this.#call.writableLength > MAX_UNSENT_BATCHES) this.#cancel();
    while (this.#batch.length > 0 && !this.#isOver) this.#call.write({ requests: this.#batch.splice(0, MAX_BATCH) });
  }

  #hear({ requestNumber, delivery }: PullAnswer): void {
    // No honest edge answers more often than it is asked, or with bytes that are not a Delivery.
    if (++this.#answers > this.#requests) return this.#cancel();
    try {
      this.#settle(requestNumber, delivery && Delivery.decode(delivery));
    } catch {
      this.#cancel();
    }
  }

  #settle(number: number, answer: Parameters<Waiting["resolve"]>[0]): void {
    const waiting = this.#waiting.get(number);
    this.#waiting.delete(number);
    clearTimeout(waiting?.timer);
    waiting?.resolve(answer);
  }

  #cancel(): void {
    this.#end(status.CANCELLED);
    this.#call.cancel();
  }

  #end(code: status): void {
    if (this.#isOver) return;
    this.#isOver = true;
    const isUnimplemented = code === status.UNIMPLEMENTED;
    if (isUnimplemented) calls.set(this.#grpc, "unimplemented");
    else calls.delete(this.#grpc);
    for (const [number, { request, deadlineMs }] of this.#waiting)
      this.#settle(number, isUnimplemented ? fetchOn(this.#grpc, request, deadlineMs - performance.now()) : undefined);
  }
}
