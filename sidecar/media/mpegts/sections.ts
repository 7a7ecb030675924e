import { PACKET_BYTES, payloadOf, startsUnit, SYNC_BYTE } from "./packet.ts";

export const TABLE_IDS = { pat: 0, pmt: 2, sdt: 0x42 };
/** The standard's limit for a programme table, with its header. */
const MAX_SECTION_BYTES = 1024;
const MAX_PACKETS = 16;
const SMALLEST_SECTION_BYTES = 12;
const STUFFING = 0xff;
/** The size of a packet's header and pointer, and of a section's header and checksum. */
const OVERHEAD_BYTES = 4 + 1 + 8 + 4;

export const MAX_BODY_BYTES = PACKET_BYTES - OVERHEAD_BYTES;

export interface Section {
  /** The section from its table id up to its checksum. */
  readonly bytes: Buffer;
  readonly packets: readonly Buffer[];
}

/** Puts together the table sections of one PID. A section may span packets, and a packet may hold several. */
export class SectionReader {
  #bytes: Buffer | undefined;
  #packets: Buffer[] = [];

  /** Returns the sections that the packet completes, if they are in force and their checksums hold. */
  push(packet: Buffer): Section[] {
    const payload = payloadOf(packet);
    if (!startsUnit(packet)) return this.#append(packet, payload);
    const start = 1 + (payload[0] ?? 0);
    const ended = this.#append(packet, payload.subarray(1, start));
    this.#begin();
    return [...ended, ...this.#append(packet, payload.subarray(start))];
  }

  #begin(): void {
    this.#bytes = Buffer.alloc(0);
    this.#packets = [];
  }

  #append(packet: Buffer, more: Buffer): Section[] {
    if (!this.#bytes) return [];
    const bytes = (this.#bytes = Buffer.concat([this.#bytes, more]));
    const packets = this.#packets;
    packets.push(packet);
    const length = bytes.length < 3 ? MAX_SECTION_BYTES : 3 + (bytes.readUInt16BE(1) & 0x0fff);
    if (bytes.length < length && length <= MAX_SECTION_BYTES && packets.length < MAX_PACKETS) return [];
    this.#bytes = undefined;
    if (length < SMALLEST_SECTION_BYTES || bytes.length < length || crc32(bytes.subarray(0, length)) !== 0) return [];
    const isCurrent = (bytes.readUInt8(5) & 1) === 1;
    const found = isCurrent ? [{ bytes: bytes.subarray(0, length - 4), packets }] : [];
    if ((bytes[length] ?? STUFFING) === STUFFING) return found;
    this.#begin();
    return [...found, ...this.#append(packet, bytes.subarray(length))];
  }
}

/** One packet with a section that has the table id, the number and the version of `like`, and another body. */
export function sectionPacket(pid: number, continuity: number, like: Pick<Section, "bytes">, body: Buffer): Buffer {
  const section = Buffer.concat([like.bytes.subarray(0, 6), Buffer.alloc(2), body, Buffer.alloc(4)]);
  section.writeUInt16BE(0xb000 | (section.readUInt16BE(1) & 0x4000) | (section.length - 3), 1);
  section.writeUInt32BE(crc32(section.subarray(0, -4)), section.length - 4);
  const packet = Buffer.alloc(PACKET_BYTES, STUFFING);
  packet.set([SYNC_BYTE, 0x40 | (pid >> 8), pid & 0xff, 0x10 | (continuity % 16), 0, ...section]);
  return packet;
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
