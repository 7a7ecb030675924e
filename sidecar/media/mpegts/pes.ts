export interface PesStart {
  readonly streamId: number;
  /** The decoding time, or the presentation time where they are the same, in 90 kHz ticks. */
  readonly ticks: number | undefined;
  /** The elementary-stream bytes after the header. */
  readonly data: Buffer;
}

/** Reads the header of a packetised elementary stream from the payload that begins it. */
export function readPesStart(payload: Buffer): PesStart | undefined {
  if (payload.length < 9 || payload.readUIntBE(0, 3) !== 1) return undefined;
  const flags = payload.readUInt8(7) >> 6;
  const offset = flags === 3 ? 14 : 9;
  const ticks = flags >= 2 && payload.length >= offset + 5 ? readTicks(payload, offset) : undefined;
  return { streamId: payload.readUInt8(3), ticks, data: payload.subarray(9 + payload.readUInt8(8)) };
}

function readTicks(bytes: Buffer, offset: number): number {
  const high = (bytes.readUInt8(offset) >> 1) & 7;
  return high * 2 ** 30 + (bytes.readUInt16BE(offset + 1) >> 1) * 2 ** 15 + (bytes.readUInt16BE(offset + 3) >> 1);
}
