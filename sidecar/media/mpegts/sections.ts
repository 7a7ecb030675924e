import { payloadOf, startsUnit } from "./packet.ts";

/** The standard's limit for a programme table, with its header. */
const MAX_SECTION_BYTES = 1024;
const MAX_PACKETS = 16;
const SMALLEST_SECTION_BYTES = 12;

export interface Section {
  /** From the table id up to the checksum. */
  readonly bytes: Buffer;
  readonly packets: readonly Buffer[];
}

/** Puts together the table sections of one PID, which may span packets. */
export class SectionReader {
  #bytes: Buffer | undefined;
  #packets: Buffer[] = [];

  /** Returns a section when a packet completes one whose checksum holds. */
  push(packet: Buffer): Section | undefined {
    const payload = payloadOf(packet);
    if (!startsUnit(packet)) return this.#append(packet, payload);
    const start = 1 + (payload[0] ?? 0);
    const ended = this.#append(packet, payload.subarray(1, start));
    this.#bytes = Buffer.alloc(0);
    this.#packets = [];
    return this.#append(packet, payload.subarray(start)) ?? ended;
  }

  #append(packet: Buffer, more: Buffer): Section | undefined {
    if (!this.#bytes) return undefined;
    const bytes = (this.#bytes = Buffer.concat([this.#bytes, more]));
    this.#packets.push(packet);
    const length = bytes.length < 3 ? MAX_SECTION_BYTES : 3 + (bytes.readUInt16BE(1) & 0x0fff);
    if (bytes.length < length && length <= MAX_SECTION_BYTES && this.#packets.length < MAX_PACKETS) return undefined;
    this.#bytes = undefined;
    const whole = length >= SMALLEST_SECTION_BYTES && bytes.length >= length && crc32(bytes.subarray(0, length)) === 0;
    return whole ? { bytes: bytes.subarray(0, length - 4), packets: this.#packets } : undefined;
  }
}

/** CRC-32/MPEG-2, which is not zlib's. A section with its checksum gives 0. */
export function crc32(bytes: Uint8Array): number {
  let crc = -1;
  for (const byte of bytes) {
    crc ^= byte << 24;
    for (let bit = 0; bit < 8; bit++) crc = crc < 0 ? (crc << 1) ^ 0x04c11db7 : crc << 1;
  }
  return crc >>> 0;
}
