import { status, type sendUnaryData, type ServerUnaryCall, type ServerWritableStream } from "@grpc/grpc-js";
import { setTimeout as sleep } from "node:timers/promises";
import { Delivery, type BlockRequest, type Subscription } from "../../proto/generated/halocast/v1/block.ts";
import { BlocksService } from "../../proto/generated/halocast/v1/services.ts";
import type { HeldBlock, SignedBlock } from "../../common/model/block.ts";
import type { Caller } from "../../common/model/credential.ts";
import type { HopHeader } from "../core/peer/shared/actions.ts";
import type { ChildListener, ChildTransport } from "../drivers/ports.ts";
import type { ServiceHost } from "./endpoint.ts";
import { frameOf, messageIn } from "../../common/grpc/frames.ts";
import { FrameWriter } from "../../common/grpc/grpc-internals.ts";
import { callerOf } from "./authoriser.ts";
import { PullServer } from "./pull-server.ts";

/** A child that has this much unread is cut off, because a gRPC stream queues writes without limit. */
const MAX_BACKLOG_BYTES = 8 * 2 ** 20;

/** How long a pointer waits for its block to be in the bucket. After that, the block itself is sent. */
const WRITE_WAIT_MS = 150;
/** The most that a subscription may divide the stream into: 64 stripes, of eight sub-stripes each. */
const MAX_STRIPES = 512;

/** Gives the place that a block will have in the bucket, once it is written. */
export type Locate = (block: SignedBlock) => Promise<string | undefined> | undefined;

interface Child {
  readonly role: Caller["role"];
  readonly readsBucket: boolean | undefined;
  send(frame: Buffer): void;
  refuse(isDenied: boolean): void;
}

const DENIAL = { code: status.PERMISSION_DENIED, details: "the registrar has not assigned this parent to the caller" };
const UNAVAILABLE = { code: status.NOT_FOUND, details: "no such block, or no upload to spare" };
const NOTHING = new Uint8Array();

/** The Blocks service over gRPC. It encodes a block once, however many children get it. */
export class BlocksServer implements ChildTransport {
  readonly #endpoint: ServiceHost;
  readonly #listener: ChildListener;
  readonly #locate: Locate | undefined;
  readonly #children = new Map<number, Child>();
  #encoded: { held: HeldBlock; header: HopHeader; frame: Buffer } | undefined;
  #nextChild = 1;

  constructor(endpoint: ServiceHost, listener: ChildListener, locate?: Locate) {
    this.#endpoint = endpoint;
    this.#listener = listener;
    this.#locate = locate;
    const pulls = new PullServer(endpoint, (caller, request, answer) =>
      this.#ask(caller, { ...request, readsBucket: false }, answer, () => answer(undefined)),
    );
    const { subscribe, fetch, pull } = BlocksService;
    endpoint.addService(
      { subscribe, fetch: { ...fetch, responseSerialize: messageIn }, pull },
      { subscribe: this.#subscribe.bind(this), fetch: this.#fetch.bind(this), pull: pulls.accept.bind(pulls) },
    );
  }

  send(number: number, held: HeldBlock, header: HopHeader): Caller["role"] | undefined {
    const child = this.#children.get(number);
    const location = child?.readsBucket ? this.#locate?.(held.block) : undefined;
    if (location) void this.#sendPointer(number, held, header, location);
    else child?.send(this.#frameOf(held, header));
    return child?.role;
  }

  keepalive(number: number, header: HopHeader): void {
    this.#children.get(number)?.send(frameOf(Delivery, { ...header, block: NOTHING, signature: NOTHING }));
  }

  refuse(number: number, isDenied: boolean): void {
    this.#children.get(number)?.refuse(isDenied);
  }

  /** Ends every open call, because the process is leaving this swarm and may go on in others. */
  close(): void {
    for (const child of [...this.#children.values()]) child.refuse(false);
  }

  async #sendPointer(
    number: number,
    held: HeldBlock,
    header: HopHeader,
    written: Promise<string | undefined>,
  ): Promise<void> {
    const location = await Promise.race([written, sleep(WRITE_WAIT_MS, undefined)]);
    const pointer = location && { ...header, block: NOTHING, signature: NOTHING, location };
    this.#children.get(number)?.send(pointer ? frameOf(Delivery, pointer) : this.#frameOf(held, header));
  }

  #subscribe(call: ServerWritableStream<Subscription, Buffer>): void {
    const { stripe, stripes, readsBucket } = call.request;
    const caller = callerOf(call);
    if (stripe >= stripes || stripes > MAX_STRIPES) {
      return void call.emit("error", { code: status.INVALID_ARGUMENT, details: "there is no such stripe" });
    }
    const number = this.#nextChild++;
    const writer = new FrameWriter(call);
    const leave = (): void => {
      if (this.#children.delete(number)) this.#listener.onUnsubscribe(number);
    };
    const refuse = (isDenied: boolean, details = "the peer has too many subscribers"): void => {
      leave();
      this.#endpoint.endCall(call, isDenied ? DENIAL : { code: status.RESOURCE_EXHAUSTED, details });
    };
    const send = (frame: Buffer): void => {
      if (writer.backlogBytes > MAX_BACKLOG_BYTES) refuse(false, "the subscriber does not read");
      else writer.write(frame);
    };
    this.#children.set(number, { role: caller.role, readsBucket, send, refuse });
    call.on("cancelled", leave);
    this.#listener.onSubscribe(number, caller, call.request);
  }

  #fetch(call: ServerUnaryCall<BlockRequest, Buffer>, answer: sendUnaryData<Buffer>): void {
    const finish: typeof answer = (error, frame) => {
      answer(error, frame);
      this.#endpoint.release(call);
    };
    this.#ask(
      callerOf(call),
      call.request,
      (frame) => finish(null, frame),
      (isDenied) => finish(isDenied ? DENIAL : UNAVAILABLE),
    );
  }

  /** Passes on a request for one block, as a child that lasts until it is answered. */
  #ask(caller: Caller, request: BlockRequest, send: Child["send"], refuse: Child["refuse"]): void {
    const number = this.#nextChild++;
    this.#children.set(number, {
      role: caller.role,
      readsBucket: request.readsBucket,
      send: (frame) => this.#children.delete(number) && send(frame),
      refuse: (isDenied) => this.#children.delete(number) && refuse(isDenied),
    });
    this.#listener.onBlockRequest(number, caller, request);
  }

  /** Encodes a delivery. A block's children are served one after another, so remembering the last frame is enough. */
  #frameOf(held: HeldBlock, header: HopHeader): Buffer {
    if (this.#encoded?.held !== held || !isSame(this.#encoded.header, header)) {
      const { encoded: block, signature } = held.block;
      this.#encoded = { held, header, frame: frameOf(Delivery, { ...header, block, signature }) };
    }
    return this.#encoded.frame;
  }
}

/** Whether two hop headers for one block encode to the same bytes. */
function isSame(a: HopHeader, b: HopHeader): boolean {
  const hasReports = a.reports.length + b.reports.length > 0;
  return a.waitedMs === b.waitedMs && a.skipped === b.skipped && a.burstMs === b.burstMs && !hasReports;
}
