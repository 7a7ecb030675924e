import {
  status,
  type sendUnaryData,
  type Server,
  type ServerUnaryCall,
  type ServerWritableStream,
} from "@grpc/grpc-js";
import { Delivery, type BlockRequest, type Subscription } from "../../proto/generated/halocast/v1/block.ts";
import { BlocksService } from "../../proto/generated/halocast/v1/services.ts";
import type { HeldBlock } from "../overlay/block.ts";
import { isRole, type Role } from "../overlay/role.ts";

/** gRPC queues writes without limit, so a child that does not read is cut off here. */
const MAX_BACKLOG_BYTES = 8 * 2 ** 20;

/** 64 stripes, in eight parts each. */
const MAX_STRIPES = 512;

export interface Children {
  subscribed(child: number, subscription: Subscription): void;
  left(child: number): void;
  asked(child: number, request: BlockRequest): void;
}

interface Child {
  readonly role: Role;
  send(frame: Buffer): void;
  refuse(): void;
}

const asIs = (frame: Buffer): Buffer => frame;

/** The Blocks service. It numbers each call, and encodes a block once however many children get it. */
export class BlocksServer {
  readonly #listener: Children;
  readonly #children = new Map<number, Child>();
  #encoded: { held: HeldBlock; waitedMs: number; frame: Buffer } | undefined;
  #nextChild = 1;

  constructor(server: Server, listener: Children) {
    this.#listener = listener;
    server.addService(
      {
        subscribe: { ...BlocksService.subscribe, responseSerialize: asIs },
        fetch: { ...BlocksService.fetch, responseSerialize: asIs },
      },
      { subscribe: this.#subscribe.bind(this), fetch: this.#fetch.bind(this) },
    );
  }

  /** Returns the child's role, unless it has gone. */
  send(number: number, held: HeldBlock, waitedMs: number): Role | undefined {
    const child = this.#children.get(number);
    child?.send(this.#frameOf(held, waitedMs));
    return child?.role;
  }

  refuse(number: number): void {
    this.#children.get(number)?.refuse();
  }

  #subscribe(call: ServerWritableStream<Subscription, Buffer>): void {
    const { role, stripe, stripes } = call.request;
    if (!isRole(role) || stripe >= stripes || stripes > MAX_STRIPES) {
      return void call.emit("error", { code: status.INVALID_ARGUMENT, details: "unknown role or stripe" });
    }
    const number = this.#nextChild++;
    let backlogBytes = 0;
    const leave = (): void => {
      if (this.#children.delete(number)) this.#listener.left(number);
    };
    const refuse = (details: string): void => {
      leave();
      call.emit("error", { code: status.RESOURCE_EXHAUSTED, details });
    };
    const send = (frame: Buffer): void => {
      if (backlogBytes > MAX_BACKLOG_BYTES) return refuse("the subscriber does not read");
      backlogBytes += frame.length;
      call.write(frame, () => (backlogBytes -= frame.length));
    };
    this.#children.set(number, { role, send, refuse: () => refuse("the peer has too many subscribers") });
    call.on("cancelled", leave);
    this.#listener.subscribed(number, call.request);
  }

  #fetch({ request }: ServerUnaryCall<BlockRequest, Buffer>, answer: sendUnaryData<Buffer>): void {
    const { role } = request;
    if (!isRole(role)) return answer({ code: status.INVALID_ARGUMENT, details: "unknown role" });
    const number = this.#nextChild++;
    const finish = (frame?: Buffer): void => {
      this.#children.delete(number);
      answer(frame ? null : { code: status.NOT_FOUND, details: "no such block, or no upload to spare" }, frame);
    };
    this.#children.set(number, { role, send: finish, refuse: finish });
    this.#listener.asked(number, request);
  }

  /** A block's children are served one after another, so remembering the last frame is enough. */
  #frameOf(held: HeldBlock, waitedMs: number): Buffer {
    if (this.#encoded?.held !== held || this.#encoded.waitedMs !== waitedMs) {
      const { encoded: block, signature } = held.block;
      const bytes = Delivery.encode({ block, signature, relayedAtMs: Math.round(held.heldAtMs), waitedMs }).finish();
      this.#encoded = { held, waitedMs, frame: Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength) };
    }
    return this.#encoded.frame;
  }
}
