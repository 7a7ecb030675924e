import { synchronisationSourceOf } from "./rtp.ts";

/** Two copies of one stream are at most this far apart, in the 90 kHz ticks of its RTP timestamps. */
const MAX_PATH_SKEW = 90_000;
const MAX_STREAMS = 64;

/**
 * Tells RTP streams apart. One stream may come over two paths, whose copies fill each other's gaps, so an address does
 * not name a stream. Nor does an SSRC, which two encoders share if one's settings were copied to the other.
 */
export class RtpStreams {
  /** The known streams, from the least recent to the most, each with its latest packet's address and timestamp. */
  readonly #streams: { id: string; ssrc: number; address: string; timestamp: number }[] = [];
  #count = 0;

  /** Returns the same ID for all packets of one stream. A datagram that is not RTP is known by its address. */
  idOf(datagram: Buffer, address: string): string {
    const ssrc = synchronisationSourceOf(datagram);
    if (ssrc === undefined) return address;
    const timestamp = datagram.readUInt32BE(4);
    const index = this.#streams.findLastIndex(
      (known) =>
        known.ssrc === ssrc &&
        (known.address === address || Math.abs((timestamp - known.timestamp) | 0) <= MAX_PATH_SKEW),
    );
    const id = (index >= 0 ? this.#streams.splice(index, 1)[0]?.id : undefined) ?? `stream ${this.#count++}`;
    if (this.#streams.push({ id, ssrc, address, timestamp }) > MAX_STREAMS) this.#streams.shift();
    return id;
  }
}
