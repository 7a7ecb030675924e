import { WireType, type BinaryWriter } from "@bufbuild/protobuf/wire";
import { SenderMessage } from "../../proto/generated/halocast/v1/transfer.ts";
import { frameOf } from "../../common/grpc/frames.ts";

/** The numbers of `SenderMessage.piece`, and of the fields of its `NumberedBytes`. */
const FIELD = { piece: 4, index: 1, data: 2 };

/**
 * Encodes a sender's message as a gRPC frame, in parts to be written in order. A piece's bytes are the second part, and
 * are not copied. The generated code and grpc-js would copy them four times, and each copy hastens a garbage collection.
 */
export function framePartsOf({ piece, ...rest }: SenderMessage): [head: Buffer, data?: Uint8Array] {
  const message = { ...rest, piece: undefined };
  if (!piece) return [frameOf(SenderMessage, message)];
  const { index, data } = piece;
  const encode = (others: SenderMessage, writer: BinaryWriter): BinaryWriter =>
    SenderMessage.encode(others, writer)
      .tag(FIELD.piece, WireType.LengthDelimited)
      .uint32(fieldBytes(index) + fieldBytes(data.length) + data.length)
      .tag(FIELD.index, WireType.Varint)
      .uint32(index)
      .tag(FIELD.data, WireType.LengthDelimited)
      .uint32(data.length);
  return [frameOf({ encode }, message, data.length), data];
}

/** The size of a tag of one byte and a varint, which has seven bits in each byte. */
function fieldBytes(value: number): number {
  return 1 + Math.max(1, Math.ceil((32 - Math.clz32(value)) / 7));
}
