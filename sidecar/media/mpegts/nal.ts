/** What precedes each NAL unit in the byte stream of Annex B, which is how MPEG-TS carries H.264 and HEVC. */
export const START_CODE = Buffer.of(0, 0, 1);
export const LONG_START_CODE = Buffer.of(0, 0, 0, 1);

/**
 * The NAL unit types of each codec. `typeOf` reads the type from a unit's first byte. `parameterTypes` are the types
 * of the parameter sets, in the order in which a decoder needs them. The picture parameter set is the last.
 */
export const NAL_SYNTAX = {
  h264: { typeOf: (unit: Buffer): number => (unit[0] ?? 0) & 0x1f, parameterTypes: [7, 8] },
  hevc: { typeOf: (unit: Buffer): number => ((unit[0] ?? 0) >> 1) & 0x3f, parameterTypes: [32, 33, 34] },
};

export function joinAnnexB(units: readonly Buffer[]): Buffer {
  return Buffer.concat(units.flatMap((unit) => [LONG_START_CODE, unit]));
}
