import { AAC_RATES } from "../mpegts/audio-headers.ts";
import { BitReader } from "../mpegts/bit-reader.ts";
import { TrackError } from "./frame.ts";

const EXPLICIT_RATE = 15;
/** Spectral band replication and parametric stereo, which extend a core object type that follows them. */
const HIGH_EFFICIENCY_TYPES = [5, 29];
const LAST_ADTS_TYPE = 4;
const PROGRAM_CONFIG_ELEMENT = 5;
const HEADER_BYTES = 7;
const MAX_FRAME_BYTES = 2 ** 13 - 1;
const MAX_CONFIG_BYTES = 512;

/** Gives raw AAC frames, as FLV and MP4 hold them, the ADTS headers that MPEG-TS needs (ISO/IEC 14496-3, 1.A.2). */
export class AdtsConverter {
  readonly #objectType: number;
  readonly #rateIndex: number;
  readonly #channels: number;
  /** The speaker layout, if it is not one of the seven that a header can name. It then leads every frame. */
  readonly #layout: Buffer;

  /** Takes the track's AudioSpecificConfig. */
  constructor(config: Buffer) {
    const bits = new BitReader(config.subarray(0, MAX_CONFIG_BYTES));
    let objectType = bits.read(5);
    this.#rateIndex = readRateIndex(bits);
    this.#channels = bits.read(4);
    if (HIGH_EFFICIENCY_TYPES.includes(objectType)) {
      readRateIndex(bits);
      objectType = bits.read(5);
    }
    this.#objectType = objectType;
    const fitsAdts =
      objectType >= 1 && objectType <= LAST_ADTS_TYPE && AAC_RATES[this.#rateIndex] && this.#channels <= 7;
    this.#layout = fitsAdts && this.#channels === 0 ? readLayout(bits) : Buffer.alloc(0);
    if (bits.hasOverrun) throw new TrackError("has an AAC configuration that is cut short");
    if (!fitsAdts) throw new TrackError("is a kind of AAC that MPEG-TS cannot carry");
  }

  convert(frame: Buffer): Buffer {
    const length = HEADER_BYTES + this.#layout.length + frame.length;
    if (length > MAX_FRAME_BYTES) throw new TrackError("has a frame that is too large to be AAC");
    const header = Buffer.of(
      0xff,
      0xf1,
      ((this.#objectType - 1) << 6) | (this.#rateIndex << 2) | (this.#channels >> 2),
      ((this.#channels & 3) << 6) | (length >> 11),
      (length >> 3) & 0xff,
      ((length & 7) << 5) | 0x1f,
      0xfc,
    );
    return Buffer.concat([header, this.#layout, frame]);
  }
}

function readRateIndex(bits: BitReader): number {
  const index = bits.read(4);
  return index === EXPLICIT_RATE ? AAC_RATES.indexOf(bits.read(24)) : index;
}

/** Reads the program_config_element in a GASpecificConfig, and returns it as a frame holds it, without its comment. */
function readLayout(bits: BitReader): Buffer {
  bits.read(1);
  if (bits.read(1)) bits.read(14);
  bits.read(1);
  const start = bits.position;
  bits.read(10);
  const [front, side, back] = [bits.read(4), bits.read(4), bits.read(4)];
  const [lowFrequency, data, coupling] = [bits.read(2), bits.read(3), bits.read(4)];
  for (const mixdownBits of [4, 4, 3]) if (bits.read(1)) bits.read(mixdownBits);
  bits.read(5 * (front + side + back + coupling) + 4 * (lowFrequency + data));
  const length = bits.position - start;
  bits.position = start;
  const element = PROGRAM_CONFIG_ELEMENT.toString(2) + Array.from({ length }, () => bits.read(1)).join("");
  const bytes = (element.match(/.{1,8}/g) ?? []).map((byte) => parseInt(byte.padEnd(8, "0"), 2));
  const commentLength = 0;
  return Buffer.from([...bytes, commentLength]);
}
