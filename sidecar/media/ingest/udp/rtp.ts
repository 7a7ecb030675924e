const HEADER_BYTES = 12;
/** A missing packet is waited for this long, and behind at most `REORDER_PACKETS` others. */
export const REORDER_MS = 50;
const REORDER_PACKETS = 64;
/** A sequence number further off than this belongs to a sender that has restarted (RFC 3550, A.1). */
const MAX_MISORDER = 100;
const MAX_DROPOUT = 3000;

/** Takes the payloads out of RTP packets (RFC 3550 and 2250), in order and without duplicates. */
export class RtpReader {
  readonly #waiting = new Map<number, Buffer>();
  #sender: number | undefined;
  #next = 0;

  /** Whether a packet is missing, so that `flush` must be called after `REORDER_MS`. */
  get isWaiting(): boolean {
    return this.#waiting.size > 0;
  }

  push(datagram: Buffer): Buffer[] {
    // A bare transport stream sent to an rtp: source works too; its sync byte is no RTP version.
    const sender = synchronisationSourceOf(datagram);
    if (sender === undefined) return [datagram];
    const sequence = datagram.readUInt16BE(2);
    const ahead = ((sequence - this.#next) << 16) >> 16;
    const restarted = sender !== this.#sender || ahead > MAX_DROPOUT || ahead < -MAX_MISORDER;
    if (!restarted && ahead < 0) return [];

    const payloads = restarted ? this.flush() : [];
    if (restarted) this.#next = sequence;
    this.#sender = sender;
    this.#waiting.set(sequence, payloadOf(datagram));
    return [...payloads, ...(this.#waiting.size > REORDER_PACKETS ? this.flush() : this.#takeInOrder())];
  }

  /** Gives up on the missing packets. */
  flush(): Buffer[] {
    const payloads = this.#takeInOrder();
    while (this.isWaiting) {
      this.#next = (this.#next + 1) & 0xffff;
      payloads.push(...this.#takeInOrder());
    }
    return payloads;
  }

  #takeInOrder(): Buffer[] {
    const payloads: Buffer[] = [];
    for (let payload; (payload = this.#waiting.get(this.#next)); this.#next = (this.#next + 1) & 0xffff) {
      this.#waiting.delete(this.#next);
      payloads.push(payload);
    }
    return payloads;
  }
}

/** The number that names a packet's stream (its SSRC), or nothing if the datagram is not RTP. */
export function synchronisationSourceOf(datagram: Buffer): number | undefined {
  return datagram.length >= HEADER_BYTES && datagram.readUInt8(0) >> 6 === 2 ? datagram.readUInt32BE(8) : undefined;
}

function payloadOf(datagram: Buffer): Buffer {
  const flags = datagram.readUInt8(0);
  let start = HEADER_BYTES + 4 * (flags & 0x0f);
  if (flags & 0x10) start += 4 + (datagram.length >= start + 4 ? 4 * datagram.readUInt16BE(start + 2) : 0);
  const padding = flags & 0x20 ? datagram.readUInt8(datagram.length - 1) : 0;
  return datagram.subarray(start, Math.max(start, datagram.length - padding));
}
