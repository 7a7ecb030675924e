import { AUDIO_HEADER_BYTES, readAudioHeader, type AudioFormat, type AudioSyntax } from "./audio-headers.ts";
import { isRepeat, isScrambled, payloadOf, startsUnit, TICKS_A_MS } from "./packet.ts";
import { readPesStart } from "./pes.ts";

/** A PES packet is read once it has this many bytes, which is the most that its header can state. */
const MAX_PES_BYTES = 2 ** 16;

export interface AudioFrame {
  /** The time of the first sample, in 90 kHz ticks. It may have a fraction, and may lie a little beyond the wrap. */
  readonly ticks: number;
  readonly format: AudioFormat;
  readonly samples: number;
  /** The frame as MP4 holds it. */
  readonly chunks: Buffer[];
}

/** Finds the frames of one sound in its packets. A PES packet may hold several, and a frame may run on into the next. */
export class AudioReader {
  readonly #syntax: AudioSyntax;
  #pes: { ticks: number | undefined; chunks: Buffer[]; leftBytes: number } | undefined;
  /** The start of a frame that the last PES packet did not finish. */
  #rest: Buffer = Buffer.alloc(0);
  #isInSync = false;
  #nextTicks: number | undefined;
  #previous: Buffer | undefined;

  constructor(syntax: AudioSyntax) {
    this.#syntax = syntax;
  }

  /** Takes a packet of the sound's PID, and returns the frames that it completes. */
  push(packet: Buffer): AudioFrame[] {
    if (isScrambled(packet) || isRepeat(packet, this.#previous)) return [];
    this.#previous = packet;
    const frames = startsUnit(packet) ? this.flush() : [];
    let data = payloadOf(packet);
    if (startsUnit(packet)) {
      const start = readPesStart(data);
      if (!start || start.isScrambled) return frames;
      this.#pes = { ticks: start.ticks, chunks: [], leftBytes: start.dataBytes ?? MAX_PES_BYTES };
      data = start.data;
    }
    const pes = this.#pes;
    if (!pes) return frames;
    pes.chunks.push(data.subarray(0, pes.leftBytes));
    pes.leftBytes -= data.length;
    return pes.leftBytes > 0 ? frames : [...frames, ...this.flush()];
  }

  /** Forgets what has been begun, because some of the packets that follow it are missing. */
  lose(): void {
    this.#pes = this.#nextTicks = undefined;
    this.#rest = Buffer.alloc(0);
    this.#isInSync = false;
  }

  /** Ends the open PES packet, and returns its whole frames. */
  flush(): AudioFrame[] {
    const pes = this.#pes;
    if (!pes) return [];
    this.#pes = undefined;
    const carried = this.#rest.length;
    const bytes = Buffer.concat([this.#rest, ...pes.chunks]);
    const frames: AudioFrame[] = [];
    let [at, stamp] = [0, pes.ticks];
    while (at + AUDIO_HEADER_BYTES <= bytes.length) {
      const header = readAudioHeader(this.#syntax, bytes.subarray(at));
      const end = at + (header?.bytes ?? 0);
      this.#isInSync = header !== undefined && (this.#isInSync || at === carried || this.#isFrameEnd(bytes, end));
      if (!header || !this.#isInSync) {
        at++;
        continue;
      }
      if (end > bytes.length) break;
      const { format, samples } = header;
      const data = bytes.subarray(at + header.skippedBytes, end);
      // The timestamp is that of the first frame which begins in the PES packet.
      if (at >= carried && samples > 0) [this.#nextTicks, stamp] = [stamp ?? this.#nextTicks, undefined];
      at = end;
      if (samples === 0) frames.at(-1)?.chunks.push(data);
      if (samples === 0 || this.#nextTicks === undefined) continue;
      frames.push({ ticks: this.#nextTicks, format, samples, chunks: [data] });
      this.#nextTicks += (1000 * TICKS_A_MS * samples) / format.sampleRate;
    }
    if (at >= carried) this.#nextTicks = stamp ?? this.#nextTicks;
    this.#rest = bytes.subarray(at);
    return frames;
  }

  /** Whether a frame can end here. Bytes within a frame may look like a header, but seldom like two in a row. */
  #isFrameEnd(bytes: Buffer, at: number): boolean {
    return at === bytes.length || readAudioHeader(this.#syntax, bytes.subarray(at)) !== undefined;
  }
}
