import { continuityOf, PACKET_BYTES, payloadOf, pidOf, SYNC_BYTE } from "./packet.ts";

/** The size of a packet's header, with an adaptation field of only a length and flags. */
const PACKET_OVERHEAD_BYTES = 6;
const DISCONTINUITY_FLAG = 0x80;

export interface PesStart {
  readonly streamId: number;
  readonly isScrambled: boolean;
  /** The decoding time, or the presentation time where they are the same, in 90 kHz ticks. */
  readonly ticks: number | undefined;
  readonly presentationTicks: number | undefined;
  /** How many elementary-stream bytes the whole PES packet has, if it says. */
  readonly dataBytes: number | undefined;
  /** The elementary-stream bytes after the header. */
  readonly data: Buffer;
}

/** Reads the header of a packetised elementary stream from the payload that begins it. */
export function readPesStart(payload: Buffer): PesStart | undefined {
  if (payload.length < 9 || payload.readUIntBE(0, 3) !== 1) return undefined;
  const flags = payload.readUInt8(7) >> 6;
  const offset = flags === 3 ? 14 : 9;
  const ticks = flags >= 2 && payload.length >= offset + 5 ? readTicks(payload, offset) : undefined;
  const isScrambled = (payload.readUInt8(6) & 0x30) !== 0;
  const presentationTicks = ticks === undefined ? undefined : readTicks(payload, 9);
  const [length, headerBytes] = [payload.readUInt16BE(4), 9 + payload.readUInt8(8)];
  const dataBytes = length === 0 ? undefined : Math.max(0, 6 + length - headerBytes);
  const data = payload.subarray(headerBytes);
  return { streamId: payload.readUInt8(3), isScrambled, ticks, presentationTicks, dataBytes, data };
}

export function isAudioStreamId(streamId: number): boolean {
  return streamId >= 0xc0 && streamId <= 0xdf;
}

export function isVideoStreamId(streamId: number): boolean {
  return streamId >> 4 === 0xe;
}

/**
 * Packets that carry `data` just ahead of the frame that `first` begins, under a copy of its PES header. Their
 * continuity counters lead up to the frame's, and the first is flagged because it repeats a counter of the stream.
 */
export function packetsBefore(first: Buffer, data: Buffer): Buffer {
  const payload = payloadOf(first);
  const pes = Buffer.concat([payload.subarray(0, 9 + payload.readUInt8(8)), data]);
  pes.writeUInt16BE(pes.length - 6, 4);
  const room = PACKET_BYTES - PACKET_OVERHEAD_BYTES;
  const count = Math.ceil(pes.length / room);
  const packets = Array.from({ length: count }, (_, index) => {
    const chunk = pes.subarray(index * room, (index + 1) * room);
    const packet = Buffer.alloc(PACKET_BYTES, 0xff);
    packet.writeUInt8(SYNC_BYTE, 0);
    packet.writeUInt16BE((index === 0 ? 0x4000 : 0) | pidOf(first), 1);
    packet.writeUInt8(0x30 | ((continuityOf(first) - count + index) & 0x0f), 3);
    packet.set([1 + room - chunk.length, index === 0 ? DISCONTINUITY_FLAG : 0], 4);
    packet.set(chunk, PACKET_BYTES - chunk.length);
    return packet;
  });
  return Buffer.concat(packets);
}

function readTicks(bytes: Buffer, offset: number): number {
  const high = (bytes.readUInt8(offset) >> 1) & 7;
  return high * 2 ** 30 + (bytes.readUInt16BE(offset + 1) >> 1) * 2 ** 15 + (bytes.readUInt16BE(offset + 3) >> 1);
}
