/** What a segment shows of its picture and its sound, whatever its container. */
import { KeyframeScanner, type FrameKind } from "../mpegts/keyframe.ts";
import { NAL_SYNTAX, type NalCodec } from "../mpegts/nal.ts";
import { readSei } from "../mpegts/sei.ts";
import { readSequenceParameters, videoCodecName } from "../mpegts/sequence-parameters.ts";

/** The VIDEO-RANGE of each transfer function of ITU-T H.273 (RFC 8216bis, 4.4.6.2). */
const RANGES: Record<number, string> = { 1: "SDR", 6: "SDR", 13: "SDR", 14: "SDR", 15: "SDR", 16: "PQ", 18: "HLG" };

export interface PictureFindings {
  /** The codec's name in a CODECS attribute. It and the next two are known only where there are parameter sets. */
  readonly codec?: string | undefined;
  readonly resolution?: string | undefined;
  readonly range?: string | undefined;
  /** The times from each frame to the next. */
  readonly stepsMs: readonly number[];
  /** The channels of CEA-608 in the frames. They are absent if the codec's frames cannot be searched. */
  readonly captions?: readonly string[];
  /** Whether the segment can be decoded without those before it. */
  readonly isIndependent: boolean;
  /** If the first frame is a keyframe, how many of the segment's first bytes hold it. */
  readonly keyframeBytes?: number | undefined;
}

export interface SoundFindings {
  readonly codec: string;
  readonly channels: number;
}

export interface Findings {
  readonly picture?: PictureFindings | undefined;
  readonly sound?: SoundFindings | undefined;
}

/** The H.264 or HEVC of a segment, as its container gives it. */
export interface CodedVideo {
  readonly codec: NalCodec;
  /** The type of the sample entry that the video has, or would have in MP4. */
  readonly entry: string;
  /** The parameter sets that the container holds apart from the frames. */
  readonly sets: readonly Buffer[];
  /** The bytes of each frame, with start codes. Only those up to its first slice are read. */
  readonly frames: readonly Iterable<Buffer>[];
  readonly stepsMs: readonly number[];
  /** Where the first frame ends in the segment. */
  readonly firstFrameEnd: number;
}

export function pictureFindings({ codec, entry, sets, frames, stepsMs, firstFrameEnd }: CodedVideo): PictureFindings {
  const { typeOf, sequenceType, instantTypes } = NAL_SYNTAX[codec];
  const heads = frames.map((chunks) => headOf(codec, chunks));
  const units = [...sets, ...heads.flatMap((head) => head.units)];
  const sequence = units.find((unit) => typeOf(unit) === sequenceType);
  const parameters = sequence && readSequenceParameters(codec, sequence);
  const { captions, transfer = parameters?.colour?.transfer } = readSei(codec, units);
  const [first] = heads;
  return {
    codec: parameters && videoCodecName(entry, parameters),
    resolution: parameters && `${parameters.width}x${parameters.height}`,
    range: RANGES[transfer ?? 0],
    stepsMs,
    captions,
    isIndependent: first?.units.some((unit) => instantTypes.includes(typeOf(unit))) ?? false,
    keyframeBytes: first?.kind === "intra" ? firstFrameEnd : undefined,
  };
}

function headOf(codec: NalCodec, chunks: Iterable<Buffer>): { kind: FrameKind | undefined; units: Buffer[] } {
  const scanner = new KeyframeScanner(codec);
  let kind: FrameKind | undefined;
  for (const chunk of chunks) if ((kind = scanner.push(chunk))) break;
  return { kind, units: scanner.units };
}
