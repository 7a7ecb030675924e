import { BinaryWriter } from "@bufbuild/protobuf/wire";

/** gRPC puts a flag for compression and the length before each message. */
const PREFIX_BYTES = 5;

interface Codec<Message> {
  encode(message: Message, writer: BinaryWriter): BinaryWriter;
}

/** Encodes a message as a gRPC frame. */
export function frameOf<Message>(codec: Codec<Message>, message: Message): Buffer {
  const bytes = codec.encode(message, new BinaryWriter().raw(new Uint8Array(PREFIX_BYTES))).finish();
  const frame = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  frame.writeUInt32BE(frame.length - PREFIX_BYTES, 1);
  return frame;
}

export function messageIn(frame: Buffer): Buffer {
  return frame.subarray(PREFIX_BYTES);
}
