import { BinaryWriter } from "@bufbuild/protobuf/wire";
import { Delivery } from "../../proto/generated/halocast/v1/block.ts";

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
