import { BinaryWriter } from "@bufbuild/protobuf/wire";

/** gRPC puts a flag for compression and the length before each message. */
const PREFIX_BYTES = 5;

interface Codec<Message> {
  encode(message: Message, writer: BinaryWriter): BinaryWriter;
}

/** Encodes a message as a gRPC frame. `followingBytes` are the rest of the message, which the caller writes after it. */
export function frameOf<Message>(codec: Codec<Message>, message: Message, followingBytes = 0): Buffer {
  const bytes = codec.encode(message, new BinaryWriter().raw(new Uint8Array(PREFIX_BYTES))).finish();
  const frame = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  frame.writeUInt32BE(frame.length - PREFIX_BYTES + followingBytes, 1);
  return frame;
}

export function messageIn(frame: Buffer): Buffer {
  return frame.subarray(PREFIX_BYTES);
}
