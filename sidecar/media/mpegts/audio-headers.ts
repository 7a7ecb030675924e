/** Reads the frame headers of AAC in ADTS (ISO/IEC 14496-3), AC-3 and E-AC-3 (ETSI TS 102 366), and MPEG audio. */
import { BitReader } from "./bit-reader.ts";

/** The bytes that are needed to read any of the headers. */
export const AUDIO_HEADER_BYTES = 8;

/** The sample rates that an ADTS header can name, by their index. */
export const AAC_RATES = [
  96_000, 88_200, 64_000, 48_000, 44_100, 32_000, 24_000, 22_050, 16_000, 12_000, 11_025, 8000, 7350,
];

const DOLBY = {
  sync: 0x0b77,
  rates: [48_000, 44_100, 32_000],
  kbps: [32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 576, 640],
  channels: [2, 1, 2, 3, 3, 4, 4, 5],
  blocks: [1, 2, 3, 6],
  blockSamples: 256,
  lastAc3Version: 10,
  lastVersion: 16,
  dependentStream: 1,
};
const MPEG = {
  rates: [44_100, 48_000, 32_000],
  layer2Kbps: [0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384],
  layer3Kbps: [0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320],
  lowRateKbps: [0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160],
};

/** The kinds of header. AC-3 and E-AC-3 are one kind, since each frame says which it is. */
export type AudioSyntax = "adts" | "dolby" | "mpeg";

export interface AudioFormat {
  readonly codec: "aac" | "ac3" | "eac3" | "mpeg1" | "mpeg2";
  /** The codec's name in a CODECS attribute. */
  readonly name: string;
  readonly sampleRate: number;
  readonly channels: number;
  /** The decoder's configuration as MP4 holds it: an AudioSpecificConfig, or the content of `dac3` or `dec3`. */
  readonly config: Buffer;
}

export interface AudioHeader {
  readonly format: AudioFormat;
  /** The size of the whole frame, and of the part at its start that MP4 leaves out. */
  readonly bytes: number;
  readonly skippedBytes: number;
  /** The samples that the frame adds. There are none in a frame that only adds channels to the one before. */
  readonly samples: number;
}

/** Reads the header at the start of some bytes. Returns nothing if there is none, or if MP4 cannot describe the frame. */
export function readAudioHeader(syntax: AudioSyntax, bytes: Buffer): AudioHeader | undefined {
  if (bytes.length < AUDIO_HEADER_BYTES) return undefined;
  const bits = new BitReader(bytes);
  if (syntax === "adts") return readAdts(bits);
  if (syntax === "mpeg") return readMpeg(bits);
  const version = bytes.readUInt8(5) >> 3;
  if (bits.read(16) !== DOLBY.sync || version > DOLBY.lastVersion) return undefined;
  return version <= DOLBY.lastAc3Version ? readAc3(bits) : readEac3(bits);
}

function readAdts(bits: BitReader): AudioHeader | undefined {
  const sync = bits.read(16);
  if ((sync & 0xfff6) !== 0xfff0) return undefined;
  const [objectType, rateIndex, layout] = [bits.read(2) + 1, bits.read(4), bits.read(4) & 7];
  bits.read(4);
  const [bytes, blocks] = [bits.read(13), (bits.read(13) & 3) + 1];
  const [sampleRate, skippedBytes] = [AAC_RATES[rateIndex], sync & 1 ? 7 : 9];
  // Layout 0 is described only within the frames, and several blocks in a frame cannot be told apart without decoding.
  if (!sampleRate || layout === 0 || blocks > 1 || bytes <= skippedBytes) return undefined;
  const config = packed([objectType, 5], [rateIndex, 4], [layout, 4], [0, 3]);
  const channels = layout === 7 ? 8 : layout;
  const format = { codec: "aac", name: `mp4a.40.${objectType}`, sampleRate, channels, config } as const;
  return { format, bytes, skippedBytes, samples: 1024 };
}

function readAc3(bits: BitReader): AudioHeader | undefined {
  bits.read(16); // The checksum.
  const [rateCode, sizeCode, version, service, mode] = [
    bits.read(2),
    bits.read(6),
    bits.read(5),
    bits.read(3),
    bits.read(3),
  ];
  // The mix levels of the centre and of the surround channels, and the surround mode of stereo.
  for (const isPresent of [mode % 2 === 1 && mode !== 1, mode >= 4, mode === 2]) if (isPresent) bits.read(2);
  const lfe = bits.read(1);
  const [sampleRate, kbps] = [DOLBY.rates[rateCode], DOLBY.kbps[sizeCode >> 1]];
  if (!sampleRate || !kbps) return undefined;
  const samples = 6 * DOLBY.blockSamples;
  const words = Math.floor((kbps * 1000 * samples) / sampleRate / 16) + (sampleRate === 44_100 ? sizeCode & 1 : 0);
  const config = packed([rateCode, 2], [version, 5], [service, 3], [mode, 3], [lfe, 1], [sizeCode >> 1, 5], [0, 5]);
  const channels = (DOLBY.channels[mode] ?? 0) + lfe;
  const format = { codec: "ac3", name: "ac-3", sampleRate, channels, config } as const;
  return { format, bytes: 2 * words, skippedBytes: 0, samples };
}

function readEac3(bits: BitReader): AudioHeader | undefined {
  const [streamType, substream, bytes] = [bits.read(2), bits.read(3), 2 * (bits.read(11) + 1)];
  const [rateCode, blocks] = [bits.read(2), DOLBY.blocks[bits.read(2)] ?? 0];
  const [mode, lfe, version] = [bits.read(3), bits.read(1), bits.read(5)];
  const [sampleRate, samples] = [DOLBY.rates[rateCode], blocks * DOLBY.blockSamples];
  if (!sampleRate || bytes < AUDIO_HEADER_BYTES) return undefined;
  // Frames at 44.1 kHz differ by a word of padding, which must not change the configuration.
  const kbps = 4 * Math.round((8 * bytes * sampleRate) / samples / 4000);
  const config = packed([kbps, 13], [0, 3], [rateCode, 2], [version, 5], [0, 5], [mode, 3], [lfe, 1], [0, 8]);
  const channels = (DOLBY.channels[mode] ?? 0) + lfe;
  const format = { codec: "eac3", name: "ec-3", sampleRate, channels, config } as const;
  const isAddition = streamType === DOLBY.dependentStream || substream > 0;
  return { format, bytes, skippedBytes: 0, samples: isAddition ? 0 : samples };
}

/** Reads a header of layer II or III. HLS has one name for MPEG audio, which is that of layer III. */
function readMpeg(bits: BitReader): AudioHeader | undefined {
  if (bits.read(12) !== 0xfff) return undefined;
  const [isMpeg1, layer] = [bits.read(1) === 1, 4 - bits.read(2)];
  bits.read(1);
  const kbps = (isMpeg1 ? (layer === 2 ? MPEG.layer2Kbps : MPEG.layer3Kbps) : MPEG.lowRateKbps)[bits.read(4)];
  const sampleRate = (MPEG.rates[bits.read(2)] ?? 0) / (isMpeg1 ? 1 : 2);
  const [padding, channels] = [bits.read(1), (bits.read(3) & 3) === 3 ? 1 : 2];
  if (!kbps || !sampleRate || (layer !== 2 && layer !== 3)) return undefined;
  const samples = layer === 3 && !isMpeg1 ? 576 : 1152;
  const codec = isMpeg1 ? "mpeg1" : "mpeg2";
  const format = { codec, name: "mp4a.40.34", sampleRate, channels, config: Buffer.alloc(0) } as const;
  return { format, bytes: Math.floor((125 * kbps * samples) / sampleRate) + padding, skippedBytes: 0, samples };
}

/** Packs values, each with its width in bits, into whole bytes. They have at most 48 bits in all. */
function packed(...fields: [value: number, bits: number][]): Buffer {
  const bytes = Buffer.alloc(fields.reduce((sum, [, bits]) => sum + bits, 0) / 8);
  const all = fields.reduce((sum, [value, bits]) => sum * 2 ** bits + (value % 2 ** bits), 0);
  bytes.writeUIntBE(all, 0, bytes.length);
  return bytes;
}
