import { BitReader } from "../mpegts/bit-reader.ts";
import { joinAnnexB, LONG_START_CODE, NAL_SYNTAX, splitAnnexB, START_CODE } from "../mpegts/nal.ts";
import { TrackError } from "./frame.ts";

/** The limit for parameter sets, which have tens of bytes. Every keyframe repeats them, so huge ones would flood. */
const MAX_BYTES_OF_A_TYPE = 4096;

/** What the converter needs to know of each codec. */
const SYNTAX = {
  h264: {
    ...NAL_SYNTAX.h264,
    isRandomAccess: (type: number): boolean => type === 5,
    delimiter: Buffer.of(0x09, 0xf0),
    readRecord: readAvcRecord,
  },
  hevc: {
    ...NAL_SYNTAX.hevc,
    isRandomAccess: (type: number): boolean => type >= 16 && type <= 23,
    delimiter: Buffer.of(0x46, 0x01, 0x50),
    readRecord: readHevcRecord,
  },
};

interface DecoderRecord {
  /** The size of the length that stands before each NAL unit of a frame. */
  readonly lengthBytes: number;
  readonly units: Buffer[];
}

/**
 * Turns H.264 or HEVC frames as FLV and MP4 hold them (ISO/IEC 14496-15) into the byte stream of Annex B, which MPEG-TS
 * carries. Every keyframe gets the parameter sets that are in force, so that a viewer can start there.
 */
export class AnnexBConverter {
  readonly #syntax: (typeof SYNTAX)[keyof typeof SYNTAX];
  readonly #lengthBytes: number;
  /** For each NAL unit type, the latest parameter sets by their ID. */
  readonly #parameterSets: Map<number, Map<number, Buffer>>;
  #hasNewParameters = false;

  /** Takes the track's decoder configuration record. It may be empty if the frames hold the parameter sets. */
  constructor(codec: keyof typeof SYNTAX, record: Buffer) {
    this.#syntax = SYNTAX[codec];
    this.#parameterSets = new Map(this.#syntax.parameterTypes.map((type) => [type, new Map<number, Buffer>()]));
    const isRecord = record.length > 0 && !isAnnexB(record);
    const { lengthBytes, units } = isRecord ? this.#read(record) : { lengthBytes: 4, units: splitAnnexB(record) };
    this.#lengthBytes = lengthBytes;
    this.#takeParameterSets(units);
  }

  /** Converts a frame, which the container may have flagged as a keyframe. One of only parameter sets gives nothing. */
  convert(frame: Buffer, isFlaggedKey: boolean): { data: Buffer; isKey: boolean } | undefined {
    const { typeOf, isRandomAccess, delimiter } = this.#syntax;
    const units = this.#takeParameterSets(this.#split(frame)).filter((unit) => typeOf(unit) !== typeOf(delimiter));
    if (units.length === 0) return undefined;
    const isKey = isFlaggedKey || units.some((unit) => isRandomAccess(typeOf(unit)));
    const sets = isKey || this.#hasNewParameters ? [...this.#parameterSets.values()] : [];
    this.#hasNewParameters = false;
    const all = [delimiter, ...sets.flatMap((byId) => [...byId.values()]), ...units];
    return { data: joinAnnexB(all), isKey };
  }

  #read(record: Buffer): DecoderRecord {
    try {
      return this.#syntax.readRecord(record);
    } catch (error) {
      throw error instanceof RangeError ? new TrackError("has a decoder configuration that is cut short") : error;
    }
  }

  /** Splits a frame into NAL units. Some encoders put Annex B into FLV, against its specification. */
  #split(frame: Buffer): Buffer[] {
    const units: Buffer[] = [];
    let offset = 0;
    while (offset + this.#lengthBytes <= frame.length) {
      const start = offset + this.#lengthBytes;
      offset = start + frame.readUIntBE(offset, this.#lengthBytes);
      if (offset > start) units.push(frame.subarray(start, offset));
    }
    if (offset !== frame.length && isAnnexB(frame)) return splitAnnexB(frame);
    if (offset > frame.length) throw new TrackError("has a frame that is cut short");
    return units;
  }

  /** Keeps the parameter sets among the units, and returns the other units. */
  #takeParameterSets(units: Buffer[]): Buffer[] {
    const { typeOf, headerBytes, parameterTypes } = this.#syntax;
    const whole = units.filter((unit) => unit.length > 0);
    for (const [type, byId] of this.#parameterSets) {
      const sets = whole.filter((unit) => typeOf(unit) === type);
      if (sets.length === 0) continue;
      // Encoders replace picture parameter sets one by one, and the other kinds all at once.
      const isPictureSet = type === parameterTypes.at(-1);
      if (!isPictureSet) byId.clear();
      for (const set of sets) byId.set(isPictureSet ? idOf(set, headerBytes) : byId.size, Buffer.from(set));
      this.#hasNewParameters = true;
      if ([...byId.values()].reduce((sum, set) => sum + LONG_START_CODE.length + set.length, 0) > MAX_BYTES_OF_A_TYPE) {
        byId.clear();
        throw new TrackError("has parameter sets that are too large");
      }
    }
    return whole.filter((unit) => !parameterTypes.includes(typeOf(unit)));
  }
}

/** A picture parameter set's ID, which is its first field. No ID is over 255. */
function idOf(set: Buffer, headerBytes: number): number {
  return new BitReader(set.subarray(headerBytes)).golomb() & 0xff;
}

function isAnnexB(bytes: Buffer): boolean {
  return [LONG_START_CODE, START_CODE].some((code) => bytes.subarray(0, code.length).equals(code));
}

/** Reads an AVCDecoderConfigurationRecord. */
export function readAvcRecord(record: Buffer): DecoderRecord {
  const units: Buffer[] = [];
  const offset = readUnits(record, 6, record.readUInt8(5) & 0x1f, units);
  readUnits(record, offset + 1, record.readUInt8(offset), units);
  return { lengthBytes: (record.readUInt8(4) & 3) + 1, units };
}

/** Reads an HEVCDecoderConfigurationRecord. */
export function readHevcRecord(record: Buffer): DecoderRecord {
  const units: Buffer[] = [];
  for (let arrays = record.readUInt8(22), offset = 23; arrays > 0; arrays--)
    offset = readUnits(record, offset + 3, record.readUInt16BE(offset + 1), units);
  return { lengthBytes: (record.readUInt8(21) & 3) + 1, units };
}

/** Adds units that each follow a 16-bit length to a list, and returns the offset after them. */
function readUnits(record: Buffer, start: number, count: number, units: Buffer[]): number {
  let offset = start;
  for (let index = 0; index < count; index++) {
    const end = offset + 2 + record.readUInt16BE(offset);
    if (end > record.length) throw new RangeError("The unit ends after the record.");
    units.push(record.subarray(offset + 2, end));
    offset = end;
  }
  return offset;
}
