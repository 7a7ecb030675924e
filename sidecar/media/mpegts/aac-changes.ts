import { isScrambled, payloadOf, pidOf, startsUnit } from "./packet.ts";
import { readPesStart } from "./pes.ts";
import type { Programme } from "./programme.ts";

const AAC_TYPE = 0x0f;
/** The masks for an ADTS header's sync word and layer, and for its profile, sample rate and channel configuration. */
const ADTS = { syncMask: 0xfff6, sync: 0xfff0, formatMask: 0xfdc0, channelsMask: 0x01c0 };

/**
 * Follows the sample rate and the channels of a programme's AAC sound. A PMT does not name them, but to a browser a
 * change of either is a new track, as a change of codec is.
 */
export class AacChanges {
  #pid: number | undefined;
  #format: number | undefined;
  #wasAligned = false;
  #revision = 0;

  /** Takes a packet. Returns whether it has changed what `describe` adds to the programme. */
  push(packet: Buffer, { audioPid, streams }: Programme): boolean {
    if (pidOf(packet) !== audioPid || !startsUnit(packet) || isScrambled(packet)) return false;
    if (!streams.some(({ pid, type }) => pid === audioPid && type === AAC_TYPE)) return false;
    if (audioPid !== this.#pid) [this.#pid, this.#format, this.#revision] = [audioPid, undefined, 0];
    const data = readPesStart(payloadOf(packet))?.data;
    const isAligned = data !== undefined && data.length >= 4 && (data.readUInt16BE(0) & ADTS.syncMask) === ADTS.sync;
    // Where frames run on from one PES packet into the next, a frame's bytes may look like a header once.
    const format = isAligned && this.#wasAligned ? data.readUInt16BE(2) & ADTS.formatMask : this.#format;
    this.#wasAligned = isAligned;
    if (format === this.#format) return false;
    if (this.#format !== undefined) this.#revision++;
    this.#format = format;
    return true;
  }

  /** The programme with what its sound's frames have shown. */
  describe(programme: Programme): Programme {
    const { audio, streams } = programme;
    const sound = streams.find(({ pid, type }) => pid === this.#pid && type === AAC_TYPE);
    if (!audio || !sound || this.#format === undefined) return programme;
    // Configuration 0 leaves the layout to the frames themselves, and browsers do not look there.
    const hasNamedLayout = (this.#format & ADTS.channelsMask) !== 0;
    return {
      ...programme,
      streams: streams.map((stream) => (stream === sound ? { ...stream, revision: this.#revision } : stream)),
      audio: hasNamedLayout ? audio : { ...audio, name: "AAC with an unusual speaker layout", isForBrowsers: false },
    };
  }
}
