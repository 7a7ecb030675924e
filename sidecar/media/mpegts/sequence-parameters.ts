/** Reads a sequence parameter set (ITU-T H.264, 7.3.2.1.1, and H.265, 7.3.2.2.1). A damaged one gives wrong figures. */
import { BitReader } from "./bit-reader.ts";
import { unescaped, type NalCodec } from "./nal.ts";

/** The H.264 profiles whose parameter sets state a chroma format, bit depths and scaling lists. */
const HIGH_PROFILES = [44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244];
const CHROMA = { yuv420: 1, yuv422: 2, yuv444: 3 };
const MACROBLOCK_PIXELS = 16;
const HEVC_PROFILE_BITS = 88;
/** The most entries that are read of any list. The standards allow fewer. */
const MAX_ENTRIES = 255;
/** The pixel aspect ratios that have a number (H.264, table E-1), from 1 on. */
const ASPECT_RATIOS = "1:1 12:11 10:11 16:11 40:33 24:11 20:11 32:11 80:33 18:11 15:11 64:33 160:99 4:3 3:2 2:1".split(
  " ",
);
const EXTENDED_ASPECT_RATIO = 255;

/** A colour space, in the code points of ITU-T H.273. */
export interface Colour {
  readonly primaries: number;
  readonly transfer: number;
  readonly matrix: number;
  readonly isFullRange: boolean;
}

interface Usability {
  /** The width and the height of a pixel, if they are stated. */
  readonly pixelAspect?: readonly number[] | undefined;
  readonly colour?: Colour | undefined;
}

interface Sampling {
  readonly chromaFormat: number;
  /** How many bits more than 8 the samples of luma and of chroma have. */
  readonly extraBits: readonly [number, number];
}

export interface SequenceParameters extends Usability, Sampling {
  /** The bytes that state the profile and the level: 3 for H.264, and 12 for HEVC. */
  readonly profile: Buffer;
  /** The size before cropping, such as `1920x1088`. */
  readonly codedSize: string;
  readonly width: number;
  readonly height: number;
}

export function readSequenceParameters(codec: NalCodec, unit: Buffer): SequenceParameters {
  return codec === "h264" ? readH264(unescaped(unit.subarray(1))) : readHevc(unescaped(unit.subarray(2)));
}

/** The codec's name in a CODECS attribute (ISO/IEC 14496-15, annex E). `entry` is the type of its sample entry. */
export function videoCodecName(entry: string, { profile }: SequenceParameters): string {
  if (entry.startsWith("avc")) return `${entry}.${profile.toString("hex")}`;
  const bits = new BitReader(profile);
  const [space, tier, number] = [["", "A", "B", "C"][bits.read(2)], "LH"[bits.read(1)], bits.read(5)];
  const compatibility = Array.from({ length: 32 }, (_, at) => bits.read(1) * 2 ** at).reduce((a, b) => a + b);
  const constraints = Array.from({ length: 6 }, () => `.${bits.read(8).toString(16).toUpperCase()}`).join("");
  const level = `${tier}${bits.read(8)}${constraints.replace(/(\.0)+$/, "")}`;
  return `${entry}.${space}${number}.${compatibility.toString(16).toUpperCase()}.${level}`;
}

function readH264(bytes: Buffer): SequenceParameters {
  const bits = new BitReader(bytes);
  const isHigh = HIGH_PROFILES.includes(bits.read(8));
  bits.read(16); // The constraints and the level.
  bits.golomb(); // The set's id.
  const sampling: Sampling = isHigh ? readHighProfileFields(bits) : { chromaFormat: CHROMA.yuv420, extraBits: [0, 0] };
  bits.golomb(); // The width of frame numbers.
  const orderType = bits.golomb();
  if (orderType === 0) bits.golomb();
  if (orderType === 1) {
    bits.read(1);
    bits.skipGolombs(2);
    bits.skipGolombs(count(bits));
  }
  bits.golomb(); // The number of reference frames.
  bits.read(1);
  const [columns, rows] = [bits.golomb() + 1, bits.golomb() + 1];
  const fields = bits.read(1) === 1 ? 1 : 2;
  bits.read(fields); // Whether field coding is adaptive, if there is any, and the inference of direct vectors.
  const size = readCrop(bits, columns * MACROBLOCK_PIXELS, rows * fields * MACROBLOCK_PIXELS, sampling, fields);
  return { profile: Buffer.concat([bytes], 3), ...size, ...sampling, ...readUsability(bits) };
}

function readHighProfileFields(bits: BitReader): Sampling {
  const chromaFormat = readChromaFormat(bits);
  const extraBits = [bits.golomb(), bits.golomb()] as const;
  bits.read(1);
  const lists = bits.read(1) === 0 ? 0 : chromaFormat === CHROMA.yuv444 ? 12 : 8;
  for (let list = 0; list < lists; list++) {
    if (bits.read(1) === 0) continue;
    for (let left = list < 6 ? 16 : 64, scale = 8; left > 0 && scale !== 0; left--) {
      const code = bits.golomb();
      scale = (scale + (code % 2 === 1 ? (code + 1) / 2 : -code / 2)) & 0xff;
    }
  }
  return { chromaFormat, extraBits };
}

function readHevc(bytes: Buffer): SequenceParameters {
  const bits = new BitReader(bytes);
  const subLayers = (bits.read(8) >> 1) & 7;
  bits.read(HEVC_PROFILE_BITS + 8); // The profile and the level.
  const flags = Array.from({ length: subLayers > 0 ? 8 : 0 }, () => bits.read(2));
  for (const present of flags.slice(0, subLayers)) bits.read((present >> 1) * HEVC_PROFILE_BITS + (present & 1) * 8);
  bits.golomb(); // The set's id.
  const chromaFormat = readChromaFormat(bits);
  const size = readCrop(bits, bits.golomb(), bits.golomb(), { chromaFormat }, 1);
  const extraBits = [bits.golomb(), bits.golomb()] as const;
  const orderBits = Math.min(16, bits.golomb() + 4);
  bits.skipGolombs(3 * (bits.read(1) === 1 ? subLayers + 1 : 1)); // The buffering of each sub-layer.
  bits.skipGolombs(6); // The sizes of coding and transform blocks.
  if (bits.read(1) === 1 && bits.read(1) === 1) skipHevcScalingLists(bits);
  bits.read(2);
  if (bits.read(1) === 1) {
    bits.read(8); // The bit depths and the block sizes of PCM samples.
    bits.skipGolombs(2);
    bits.read(1);
  }
  skipShortTermSets(bits);
  if (bits.read(1) === 1) bits.read(count(bits) * (orderBits + 1)); // The long-term reference pictures.
  bits.read(2);
  return { profile: Buffer.concat([bytes.subarray(1)], 12), ...size, chromaFormat, extraBits, ...readUsability(bits) };
}

function skipHevcScalingLists(bits: BitReader): void {
  for (const [size, matrices] of [6, 6, 6, 2].entries())
    for (let matrix = 0; matrix < matrices; matrix++)
      bits.skipGolombs(bits.read(1) === 0 ? 1 : (size === 0 ? 16 : 64) + Number(size > 1));
}

/** Skips the short-term reference picture sets (H.265, 7.3.7). Each may be predicted from the one before. */
function skipShortTermSets(bits: BitReader): void {
  for (let set = 0, sets = count(bits), pictures = 0; set < sets; set++) {
    if (set > 0 && bits.read(1) === 1) {
      bits.read(1);
      bits.golomb();
      pictures = Array.from({ length: pictures + 1 }, () => bits.read(1) || bits.read(1)).filter(Boolean).length;
      continue;
    }
    pictures = count(bits) + count(bits);
    for (let picture = 0; picture < pictures; picture++) {
      bits.golomb();
      bits.read(1);
    }
  }
}

function readChromaFormat(bits: BitReader): number {
  const format = bits.golomb();
  if (format === CHROMA.yuv444) bits.read(1);
  return format;
}

/** Reads the cropping window, whose offsets count chroma samples. */
function readCrop(
  bits: BitReader,
  width: number,
  height: number,
  { chromaFormat }: Pick<Sampling, "chromaFormat">,
  fields: number,
): Pick<SequenceParameters, "codedSize" | "width" | "height"> {
  const [across, down] = bits.read(1) === 1 ? [bits.golomb() + bits.golomb(), bits.golomb() + bits.golomb()] : [0, 0];
  return {
    codedSize: `${width}x${height}`,
    width: Math.max(0, width - across * (chromaFormat === CHROMA.yuv420 || chromaFormat === CHROMA.yuv422 ? 2 : 1)),
    height: Math.max(0, height - down * fields * (chromaFormat === CHROMA.yuv420 ? 2 : 1)),
  };
}

/** Reads the start of the video usability information, which is the same in both codecs. */
function readUsability(bits: BitReader): Usability {
  if (bits.read(1) === 0) return {};
  const ratio = bits.read(1) === 1 ? bits.read(8) : 0;
  const pixelAspect =
    ratio === EXTENDED_ASPECT_RATIO ? [bits.read(16), bits.read(16)] : ASPECT_RATIOS[ratio - 1]?.split(":").map(Number);
  if (bits.read(1) === 1) bits.read(1); // Overscan.
  let colour: Colour | undefined;
  if (bits.read(1) === 1) {
    const isFullRange = (bits.read(4) & 1) === 1;
    if (bits.read(1) === 1)
      colour = { primaries: bits.read(8), transfer: bits.read(8), matrix: bits.read(8), isFullRange };
  }
  return bits.hasOverrun ? {} : { pixelAspect, colour };
}

function count(bits: BitReader): number {
  return Math.min(MAX_ENTRIES, bits.golomb());
}
