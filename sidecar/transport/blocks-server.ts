import {
  status,
  type sendUnaryData,
  type Server,
  type ServerUnaryCall,
  type ServerWritableStream,
} from "@grpc/grpc-js";
import { setTimeout as sleep } from "node:timers/promises";
import { Delivery, type BlockRequest, type Subscription } from "../../proto/generated/halocast/v1/block.ts";
import { BlocksService } from "../../proto/generated/halocast/v1/services.ts";
import type { HeldBlock, SignedBlock } from "../overlay/block.ts";
import type { Envelope } from "../overlay/detection/link-watch.ts";
import { isRole, type Role } from "../overlay/role.ts";

/** gRPC queues writes without limit, so a child that does not read is cut off here. */
const MAX_BACKLOG_BYTES = 8 * 2 ** 20;

/** A block that is not in the bucket by then is sent as it is. */
const WRITE_PATIENCE_MS = 150;
/** 64 stripes, in eight parts each. */
const MAX_STRIPES = 512;

export interface Children {
  subscribed(child: number, subscription: Subscription): void;
  left(child: number): void;
  asked(child: number, request: BlockRequest): void;
  /** Where a block will be in the bucket, once it is written. */
  locate?(block: SignedBlock): Promise<string | undefined> | undefined;
}

interface Child {
  readonly role: Role;
  readonly readsBucket: boolean | undefined;
  send(frame: Buffer): void;
  refuse(): void;
}

const NOTHING = new Uint8Array();

const asIs = (frame: Buffer): Buffer => frame;

/** The Blocks service. It numbers each call, and encodes a block once however many children get it. */
export class BlocksServer {
  readonly #listener: Children;
  readonly #children = new Map<number, Child>();
  #encoded: { held: HeldBlock; envelope: Envelope; frame: Buffer } | undefined;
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
  send(number: number, held: HeldBlock, envelope: Envelope): Role | undefined {
    const child = this.#children.get(number);
    const location = child?.readsBucket ? this.#listener.locate?.(held.block) : undefined;
    if (location) void this.#point(number, held, envelope, location);
    else child?.send(this.#frameOf(held, envelope));
    return child?.role;
  }

  beat(number: number, envelope: Envelope): void {
    this.#children.get(number)?.send(frameOf({ ...envelope, block: NOTHING, signature: NOTHING }));
  }

  refuse(number: number): void {
    this.#children.get(number)?.refuse();
  }

  async #point(
    number: number,
    held: HeldBlock,
    envelope: Envelope,
    written: Promise<string | undefined>,
  ): Promise<void> {
    const location = await Promise.race([written, sleep(WRITE_PATIENCE_MS, undefined)]);
    const pointer = location && { ...envelope, block: NOTHING, signature: NOTHING, location };
    this.#children.get(number)?.send(pointer ? frameOf(pointer) : this.#frameOf(held, envelope));
  }

  #subscribe(call: ServerWritableStream<Subscription, Buffer>): void {
    const { role, stripe, stripes, readsBucket } = call.request;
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
    this.#children.set(number, { role, readsBucket, send, refuse: () => refuse("the peer has too many subscribers") });
    call.on("cancelled", leave);
    this.#listener.subscribed(number, call.request);
  }

  #fetch({ request }: ServerUnaryCall<BlockRequest, Buffer>, answer: sendUnaryData<Buffer>): void {
    const { role, readsBucket } = request;
    if (!isRole(role)) return answer({ code: status.INVALID_ARGUMENT, details: "unknown role" });
    const number = this.#nextChild++;
    const finish = (frame?: Buffer): void => {
      this.#children.delete(number);
      answer(frame ? null : { code: status.NOT_FOUND, details: "no such block, or no upload to spare" }, frame);
    };
    this.#children.set(number, { role, readsBucket, send: finish, refuse: finish });
    this.#listener.asked(number, request);
  }

  /** A block's children are served one after another, so remembering the last frame is enough. */
  #frameOf(held: HeldBlock, envelope: Envelope): Buffer {
    if (this.#encoded?.held !== held || !isSame(this.#encoded.envelope, envelope)) {
      const { encoded: block, signature } = held.block;
      this.#encoded = { held, envelope, frame: frameOf({ ...envelope, block, signature }) };
    }
    return this.#encoded.frame;
  }
}

/** Of two envelopes for one block. */
function isSame(a: Envelope, b: Envelope): boolean {
  const hasReports = a.reports.length + b.reports.length > 0;
  return a.waitedMs === b.waitedMs && a.skipped === b.skipped && a.burstMs === b.burstMs && !hasReports;
}

function frameOf(delivery: Delivery): Buffer {
  const bytes = Delivery.encode(delivery).finish();
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}
