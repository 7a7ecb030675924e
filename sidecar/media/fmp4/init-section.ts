/** Writes the initialisation section of fragmented MP4. Its bytes depend on nothing but the tracks' formats. */
import type { AudioFormat } from "../mpegts/audio-headers.ts";
import { NAL_SYNTAX, type NalCodec } from "../mpegts/nal.ts";
import { readSequenceParameters, type SequenceParameters } from "../mpegts/sequence-parameters.ts";
import { box, fullBox, u16, u32 } from "./boxes.ts";

export const TRACK_IDS = { video: 1, audio: 2 };
export const VIDEO_TIMESCALE = 90_000;
/** The size of the length that stands before each NAL unit of a sample. */
export const LENGTH_BYTES = 4;

/** The number 1 in the fixed-point forms 16.16 and 8.8. */
const ONE = { long: 0x1_0000, short: 0x100 };
const IDENTITY_MATRIX = u32(ONE.long, 0, 0, 0, ONE.long, 0, 0, 0, 0x4000_0000);
const UNDETERMINED_LANGUAGE = 0x55c4;
/** The H.264 profiles whose configuration record ends with the parameter sets: Baseline, Main and Extended. */
const SIMPLE_PROFILES = [66, 77, 88];
/** The object types of an elementary stream descriptor (ISO/IEC 14496-1, table 5). */
const OBJECT_TYPES = { aac: 0x40, mpeg1: 0x6b, mpeg2: 0x69 };

export interface VideoConfig {
  readonly codec: NalCodec;
  /** The parameter sets, with at least one of each type. */
  readonly sets: readonly Buffer[];
}

export function initSection(video: VideoConfig | undefined, audio: AudioFormat | undefined): Buffer {
  const ids = [...(video ? [TRACK_IDS.video] : []), ...(audio ? [TRACK_IDS.audio] : [])];
  const header = [u32(0, 0, 1000, 0, ONE.long), u16(ONE.short), zeros(10), IDENTITY_MATRIX, zeros(24)];
  return Buffer.concat([
    box("ftyp", Buffer.from("iso6"), u32(0), Buffer.from("iso6iso5mp41")),
    box(
      "moov",
      fullBox("mvhd", 0, 0, ...header, u32(TRACK_IDS.audio + 1)),
      ...(video ? [videoTrack(video)] : []),
      ...(audio ? [track("audio", audio.sampleRate, audioEntry(audio), 0, 0)] : []),
      box("mvex", ...ids.map((id) => fullBox("trex", 0, 0, u32(id, 1, 0, 0, 0)))),
    ),
  ]);
}

function track(kind: keyof typeof TRACK_IDS, timescale: number, entry: Buffer, width: number, height: number): Buffer {
  const isVideo = kind === "video";
  const layout = [u16(0, 0, isVideo ? 0 : ONE.short, 0), IDENTITY_MATRIX, u16(width, 0, height, 0)];
  const emptyTables = ["stts", "stsc", "stsz", "stco"].map((type) =>
    fullBox(type, 0, 0, zeros(type === "stsz" ? 8 : 4)),
  );
  return box(
    "trak",
    fullBox("tkhd", 0, 3, u32(0, 0, TRACK_IDS[kind], 0, 0, 0, 0), ...layout),
    box(
      "mdia",
      fullBox("mdhd", 0, 0, u32(0, 0, timescale, 0), u16(UNDETERMINED_LANGUAGE, 0)),
      fullBox("hdlr", 0, 0, u32(0), Buffer.from(isVideo ? "vide" : "soun"), zeros(13)),
      box(
        "minf",
        isVideo ? fullBox("vmhd", 0, 1, zeros(8)) : fullBox("smhd", 0, 0, zeros(4)),
        box("dinf", fullBox("dref", 0, 0, u32(1), fullBox("url ", 0, 1))),
        box("stbl", fullBox("stsd", 0, 0, u32(1), entry), ...emptyTables),
      ),
    ),
  );
}

function videoTrack({ codec, sets }: VideoConfig): Buffer {
  const { typeOf, parameterTypes, sequenceType } = NAL_SYNTAX[codec];
  const byType = parameterTypes.map((type) => sets.filter((set) => typeOf(set) === type));
  const sequence = sets.find((set) => typeOf(set) === sequenceType) as Buffer;
  const parameters = readSequenceParameters(codec, sequence);
  const { width, height, colour, pixelAspect: [across = 0, down = 0] = [] } = parameters;
  const colourFields = colour && [
    u16(colour.primaries, colour.transfer, colour.matrix),
    Buffer.of(colour.isFullRange ? 0x80 : 0),
  ];
  const entry = box(
    codec === "h264" ? "avc1" : "hvc1",
    // The data reference, the size, 72 dpi, one frame to a sample, no compressor's name, and a depth of 24 bits.
    ...[u16(0, 0, 0, 1), zeros(16), u16(width, height, 72, 0, 72, 0, 0, 0, 1), zeros(32), u16(24, -1)],
    codec === "h264" ? avcRecord(parameters, byType) : hevcRecord(parameters, byType, sequence),
    ...(colourFields ? [box("colr", Buffer.from("nclx"), ...colourFields)] : []),
    ...(across > 0 && down > 0 ? [box("pasp", u32(across, down))] : []),
  );
  return track("video", VIDEO_TIMESCALE, entry, across > 0 && down > 0 ? (width * across) / down : width, height);
}

/** An AVCDecoderConfigurationRecord (ISO/IEC 14496-15, 5.3.3.1). */
function avcRecord(parameters: SequenceParameters, [sequences = [], pictures = []]: Buffer[][]): Buffer {
  const { profile } = parameters;
  return box(
    "avcC",
    Buffer.of(1, ...profile, 0xfc | (LENGTH_BYTES - 1), 0xe0 | sequences.length),
    ...withLengths(sequences),
    Buffer.of(pictures.length),
    ...withLengths(pictures),
    SIMPLE_PROFILES.includes(profile.readUInt8(0)) ? zeros(0) : Buffer.of(...samplingOf(parameters), 0),
  );
}

/** An HEVCDecoderConfigurationRecord (ISO/IEC 14496-15, 8.3.3.1). */
function hevcRecord(parameters: SequenceParameters, byType: Buffer[][], sequence: Buffer): Buffer {
  const { parameterTypes } = NAL_SYNTAX.hevc;
  const layering = sequence[2] ?? 0;
  const [temporalLayers, isNested] = [((layering >> 1) & 7) + 1, layering & 1];
  return box(
    "hvcC",
    // Nothing is stated of spatial segmentation, parallelism or the frame rate.
    Buffer.of(1, ...parameters.profile, 0xf0, 0, 0xfc, ...samplingOf(parameters), 0, 0),
    Buffer.of((temporalLayers << 3) | (isNested << 2) | (LENGTH_BYTES - 1), byType.length),
    ...byType.flatMap((sets, index) => [
      Buffer.of(0x80 | (parameterTypes[index] ?? 0)),
      u16(sets.length),
      ...withLengths(sets),
    ]),
  );
}

function samplingOf({ chromaFormat, extraBits }: SequenceParameters): number[] {
  return [0xfc | chromaFormat, ...extraBits.map((bits) => 0xf8 | bits)];
}

function withLengths(sets: readonly Buffer[]): Buffer[] {
  return sets.flatMap((set) => [u16(set.length), set]);
}

function audioEntry({ codec, channels, sampleRate, config }: AudioFormat): Buffer {
  // A rate that does not fit into 16 bits is left to the configuration.
  const fields = u16(0, 0, 0, 1, 0, 0, 0, 0, channels, 16, 0, 0, sampleRate < ONE.long ? sampleRate : 0, 0);
  if (codec === "ac3") return box("ac-3", fields, box("dac3", config));
  if (codec === "eac3") return box("ec-3", fields, box("dec3", config));
  const specific = config.length > 0 ? [descriptor(5, config)] : [];
  // The stream is audio, and its buffer size and bitrates are not stated.
  const decoder = descriptor(4, Buffer.of(OBJECT_TYPES[codec], 0x15), zeros(11), ...specific);
  return box("mp4a", fields, fullBox("esds", 0, 0, descriptor(3, zeros(3), decoder, descriptor(6, Buffer.of(2)))));
}

/** A descriptor of ISO/IEC 14496-1 that has under 128 bytes. */
function descriptor(tag: number, ...content: Buffer[]): Buffer {
  const bytes = Buffer.concat(content);
  return Buffer.concat([Buffer.of(tag, bytes.length), bytes]);
}

function zeros(length: number): Buffer {
  return Buffer.alloc(length);
}
