import { BinaryWriter } from "@bufbuild/protobuf/wire";
import { Metadata, type ServerWritableStream } from "@grpc/grpc-js";
import type { Writable } from "node:stream";
import { Delivery } from "../../proto/generated/halocast/v1/block.ts";
import { http2StreamOf } from "./guard.ts";

/** gRPC puts a flag for compression and the length before each message. */
const PREFIX_BYTES = 5;

/** A delivery as it goes on the wire. */
export function frameOf(delivery: Delivery): Buffer {
  const bytes = Delivery.encode(delivery, new BinaryWriter().raw(new Uint8Array(PREFIX_BYTES))).finish();
  const frame = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  frame.writeUInt32BE(frame.length - PREFIX_BYTES, 1);
  return frame;
}

export function messageIn(frame: Buffer): Buffer {
  return frame.subarray(PREFIX_BYTES);
}

/**
 * Writes frames straight to a call's HTTP/2 stream. grpc-js would copy a block for each child, and make a system call
 * for each block of a burst. Here children share one frame, and those of one turn go in one write.
 */
export class FrameWriter {
  readonly #call: ServerWritableStream<unknown, Buffer>;
  readonly #stream: Writable;
  #hasBegun = false;

  constructor(call: ServerWritableStream<unknown, Buffer>) {
    this.#call = call;
    this.#stream = http2StreamOf(call);
  }

  /** What the caller has been sent and has not made room for. */
  get backlogBytes(): number {
    return this.#stream.writableLength;
  }

  write(frame: Buffer): void {
    const stream = this.#stream;
    if (!stream.writable) return;
    if (!this.#hasBegun) this.#call.sendMetadata(new Metadata());
    this.#hasBegun = true;
    if (stream.writableCorked === 0) {
      stream.cork();
      process.nextTick(() => stream.uncork());
    }
    stream.write(frame);
  }
}
