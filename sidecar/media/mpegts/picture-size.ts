/** Reads the coded picture size from a sequence parameter set (ITU-T H.264, 7.3.2.1.1, and H.265, 7.3.2.2.1). */
import { BitReader } from "./bit-reader.ts";

/** The H.264 profiles whose parameter sets state a chroma format, bit depths and scaling lists. */
const HIGH_PROFILES = [44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244];
const CHROMA_444 = 3;
const MACROBLOCK_PIXELS = 16;
const HEVC_PROFILE_BITS = 88;

/** The size in whole macroblocks, before cropping, such as `1920x1088`. */
export function h264Size(unit: Buffer): string {
  const bits = bitsOf(unit.subarray(1));
  const profile = bits.read(8);
  bits.read(16); // The constraints and the level.
  bits.golomb(); // The set's id.
  if (HIGH_PROFILES.includes(profile)) skipHighProfileFields(bits);
  bits.golomb(); // The width of frame numbers.
  const orderType = bits.golomb();
  if (orderType === 0) bits.golomb();
  if (orderType === 1) {
    bits.read(1);
    bits.skipGolombs(2);
    bits.skipGolombs(Math.min(255, bits.golomb()));
  }
  bits.golomb(); // The number of reference frames.
  bits.read(1);
  const [columns, rows] = [bits.golomb() + 1, bits.golomb() + 1];
  const fields = bits.read(1) === 1 ? 1 : 2;
  return `${columns * MACROBLOCK_PIXELS}x${rows * fields * MACROBLOCK_PIXELS}`;
}

function skipHighProfileFields(bits: BitReader): void {
  const isFullChroma = bits.golomb() === CHROMA_444;
  if (isFullChroma) bits.read(1);
  bits.skipGolombs(2); // The bit depths.
  bits.read(1);
  const lists = bits.read(1) === 0 ? 0 : isFullChroma ? 12 : 8;
  for (let list = 0; list < lists; list++) {
    if (bits.read(1) === 0) continue;
    for (let left = list < 6 ? 16 : 64, scale = 8; left > 0 && scale !== 0; left--) {
      const code = bits.golomb();
      scale = (scale + (code % 2 === 1 ? (code + 1) / 2 : -code / 2)) & 0xff;
    }
  }
}

export function hevcSize(unit: Buffer): string {
  const bits = bitsOf(unit.subarray(2));
  const subLayers = (bits.read(8) >> 1) & 7;
  bits.read(HEVC_PROFILE_BITS + 8); // The profile and the level.
  const flags = Array.from({ length: subLayers > 0 ? 8 : 0 }, () => bits.read(2));
  for (const present of flags.slice(0, subLayers)) bits.read((present >> 1) * HEVC_PROFILE_BITS + (present & 1) * 8);
  bits.golomb(); // The set's id.
  if (bits.golomb() === CHROMA_444) bits.read(1);
  return `${bits.golomb()}x${bits.golomb()}`;
}

/** Reads a NAL unit without the 3 that an encoder puts after two zeros, which keeps data from looking like a start code. */
function bitsOf(unit: Buffer): BitReader {
  return new BitReader(unit.filter((byte, at) => !(byte === 3 && unit[at - 1] === 0 && unit[at - 2] === 0)));
}
