/** What precedes each NAL unit in the byte stream of Annex B, which is how MPEG-TS carries H.264 and HEVC. */
export const START_CODE = Buffer.of(0, 0, 1);
export const LONG_START_CODE = Buffer.of(0, 0, 0, 1);

/**
 * The NAL unit types of each codec. `typeOf` reads the type from a unit's first byte. `parameterTypes` are the types
 * of the parameter sets, in the order in which a decoder needs them. The picture parameter set is the last.
 * `instantTypes` are the slices of a frame that no later frame looks behind: an IDR frame, or in HEVC a BLA frame too.
 */
export const NAL_SYNTAX = {
  h264: {
    typeOf: (unit: Buffer): number => (unit[0] ?? 0) & 0x1f,
    headerBytes: 1,
    parameterTypes: [7, 8],
    sequenceType: 7,
    seiType: 6,
    instantTypes: [5],
  },
  hevc: {
    typeOf: (unit: Buffer): number => ((unit[0] ?? 0) >> 1) & 0x3f,
    headerBytes: 2,
    parameterTypes: [32, 33, 34],
    sequenceType: 33,
    seiType: 39,
    instantTypes: [16, 17, 18, 19, 20],
  },
};

export type NalCodec = keyof typeof NAL_SYNTAX;

export function isNalCodec(codec: string | undefined): codec is NalCodec {
  return codec === "h264" || codec === "hevc";
}

export function joinAnnexB(units: readonly Buffer[]): Buffer {
  return Buffer.concat(units.flatMap((unit) => [LONG_START_CODE, unit]));
}

export function splitAnnexB(bytes: Buffer): Buffer[] {
  const units: Buffer[] = [];
  for (let at = bytes.indexOf(START_CODE); at >= 0;) {
    const start = at + START_CODE.length;
    at = bytes.indexOf(START_CODE, start);
    let end = at < 0 ? bytes.length : at;
    while (end > start && bytes[end - 1] === 0) end--;
    units.push(bytes.subarray(start, end));
  }
  return units;
}

/** A unit's bytes without the 3 that an encoder puts after two zeros, which keeps data from looking like a start code. */
export function unescaped(unit: Buffer): Buffer {
  return Buffer.from(unit.filter((byte, at) => !(byte === 3 && unit[at - 1] === 0 && unit[at - 2] === 0)));
}
