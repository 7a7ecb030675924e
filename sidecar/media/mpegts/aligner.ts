import { continuityOf, NULL_PID, PACKET_BYTES, PAT_PID, payloadOf, pidOf, startsUnit, SYNC_BYTE } from "./packet.ts";
import { TABLE_IDS } from "./sections.ts";

/** The distances between packets: plain, Blu-ray's with a timecode, and DVB's with error correction. */
export const STRIDES = [PACKET_BYTES, 192, 204];
const CONFIRMATIONS = 2;
const LOOK_AHEAD_BYTES = CONFIRMATIONS * Math.max(...STRIDES) + 1;

type Verdict = "packet" | "garbage" | "wait";

/**
 * Finds whole packets in a stream of bytes, and drops whatever lies between them. One byte in 256 of garbage is a sync
 * byte, so after garbage a packet needs more evidence: a header that continues a known stream or begins a new unit, or
 * further sync bytes at a regular distance.
 */
export class Aligner {
  readonly #continuity = new Map<number, number>();
  #rest: Buffer = Buffer.alloc(0);
  /** The bytes that were skipped since the last packet, or Infinity before the first. */
  #skippedBytes = Infinity;
  #droppedBytes = 0;

  get droppedBytes(): number {
    return this.#droppedBytes;
  }

  /** Returns the packets that a chunk completes. They are views of `chunk`, which must not change afterwards. */
  push(chunk: Buffer): Buffer[] {
    const bytes = this.#rest.length > 0 ? Buffer.concat([this.#rest, chunk]) : chunk;
    const packets: Buffer[] = [];
    let offset = 0;
    while (offset + PACKET_BYTES <= bytes.length) {
      const verdict = this.#judge(bytes, offset);
      if (verdict === "wait") break;
      if (verdict === "packet") {
        const packet = bytes.subarray(offset, (offset += PACKET_BYTES));
        this.#continuity.set(pidOf(packet), continuityOf(packet));
        this.#skippedBytes = 0;
        packets.push(packet);
      } else {
        const sync = bytes.indexOf(SYNC_BYTE, offset + 1);
        const next = sync < 0 ? bytes.length : sync;
        this.#droppedBytes += next - offset;
        this.#skippedBytes += next - offset;
        offset = next;
      }
    }
    this.#rest = bytes.subarray(offset);
    return packets;
  }

  /** Drops any unfinished packet, because the next bytes do not continue the last. */
  reset(): void {
    this.#droppedBytes += this.#rest.length;
    this.#rest = Buffer.alloc(0);
    this.#skippedBytes = Infinity;
    this.#continuity.clear();
  }

  #judge(bytes: Buffer, offset: number): Verdict {
    if (!isHeader(bytes, offset)) return "garbage";
    const end = offset + PACKET_BYTES;
    const followed =
      end === bytes.length || isHeader(bytes, end) || (end + 4 > bytes.length && bytes[end] === SYNC_BYTE);
    const isKnown = this.#continuity.has(bytes.readUInt16BE(offset + 1) & 0x1fff);
    // Garbage may happen to lie one stride before real packets, so a row alone is no proof of a new PID.
    const mayBeInRow = isKnown || this.#continuity.size === 0 || STRIDES.includes(PACKET_BYTES + this.#skippedBytes);
    const hasEvidence =
      (isKnown && this.#skippedBytes === 0) ||
      this.#continues(bytes, offset) ||
      beginsUnit(bytes.subarray(offset, end)) ||
      (mayBeInRow && isInRow(bytes, offset));
    if (hasEvidence) return followed ? "packet" : this.#judgeUnfollowed(bytes, offset);
    return mayBeInRow && offset + LOOK_AHEAD_BYTES > bytes.length ? "wait" : "garbage";
  }

  #continues(bytes: Buffer, offset: number): boolean {
    const header = bytes.subarray(offset, offset + 4);
    const last = this.#continuity.get(pidOf(header));
    if (last === undefined) return false;
    return pidOf(header) === NULL_PID || ((continuityOf(header) - last) & 0x0f) <= 1;
  }

  /**
   * Judges a packet that no other follows directly. If another begins inside it, it has lost its end. A payload can look
   * like such a beginning, so the verdict waits for the bytes where that other packet would end.
   */
  #judgeUnfollowed(bytes: Buffer, offset: number): Verdict {
    const end = offset + PACKET_BYTES;
    for (let at = bytes.indexOf(SYNC_BYTE, offset + 1); at >= 0 && at < end; at = bytes.indexOf(SYNC_BYTE, at + 1)) {
      if (!isHeader(bytes, at) || !this.#continuity.has(bytes.readUInt16BE(at + 1) & 0x1fff)) continue;
      if (at + PACKET_BYTES > bytes.length) return "wait";
      if (at + PACKET_BYTES === bytes.length || bytes[at + PACKET_BYTES] === SYNC_BYTE) return "garbage";
    }
    return "packet";
  }
}

/** Whether a packet may begin here: it has the sync byte, and a payload or an adaptation field. */
function isHeader(bytes: Buffer, offset: number): boolean {
  return bytes[offset] === SYNC_BYTE && ((bytes[offset + 3] ?? 0) & 0x30) !== 0;
}

function isInRow(bytes: Buffer, offset: number): boolean {
  // A run of the letter G has a sync byte at every stride, but no valid header.
  return STRIDES.some((stride) => isHeader(bytes, offset + stride) && isHeader(bytes, offset + CONFIRMATIONS * stride));
}

function beginsUnit(packet: Buffer): boolean {
  const payload = payloadOf(packet);
  if (!startsUnit(packet) || payload.length < 3) return false;
  if (payload.readUIntBE(0, 3) === 1) return true;
  const tables = pidOf(packet) === PAT_PID ? [TABLE_IDS.pat] : [TABLE_IDS.pmt, TABLE_IDS.sdt];
  return payload[0] === 0 && tables.includes(payload.readUInt8(1)) && (payload.readUInt8(2) & 0xbc) === 0xb0;
}
