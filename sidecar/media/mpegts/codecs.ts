/** What the stream types and descriptors of a PMT stand for (ISO/IEC 13818-1, table 2-34, and ETSI EN 300 468). */
import type { AudioSyntax } from "./audio-headers.ts";
import type { Codec } from "./keyframe.ts";

export interface Format {
  readonly name: string;
  /** Whether some browsers play the format from an MPEG-TS segment. */
  readonly isForBrowsers: boolean;
  /** The kind of header that the frames of a sound have, if those can be read. */
  readonly syntax?: AudioSyntax;
}

export interface VideoFormat extends Format {
  readonly codec: Codec;
}

const VIDEO_TYPES: Record<number, VideoFormat> = {
  0x01: { codec: "mpeg2", name: "MPEG-1", isForBrowsers: false },
  0x02: { codec: "mpeg2", name: "MPEG-2", isForBrowsers: false },
  0x10: { codec: "other", name: "MPEG-4 Part 2", isForBrowsers: false },
  0x1b: { codec: "h264", name: "H.264", isForBrowsers: true },
  0x24: { codec: "hevc", name: "HEVC", isForBrowsers: true },
  0x33: { codec: "other", name: "VVC", isForBrowsers: false },
};

/** The types of JPEG 2000, JPEG XS, Dirac and VC-1, whose packets do not have a video stream id. */
export const RARE_VIDEO_TYPES = [0x21, 0x32, 0xd1, 0xea];

const MPEG_AUDIO: Format = { name: "MPEG audio", isForBrowsers: true, syntax: "mpeg" };
const AC3: Format = { name: "AC-3", isForBrowsers: true, syntax: "dolby" };
const EAC3: Format = { name: "E-AC-3", isForBrowsers: false, syntax: "dolby" };
const DTS = { name: "DTS", isForBrowsers: false };

const AUDIO_TYPES: Record<number, Format> = {
  0x03: MPEG_AUDIO,
  0x04: MPEG_AUDIO,
  0x0f: { name: "AAC", isForBrowsers: true, syntax: "adts" },
  0x11: { name: "AAC in LATM", isForBrowsers: false },
  0x81: AC3,
  0x82: DTS,
  0x87: EAC3,
};

/** The type of a private stream. Its format is in a descriptor's tag, or in the four letters of a registration. */
export const PRIVATE_TYPE = 0x06;
const REGISTRATION_TAG = 0x05;
const AUDIO_TAGS: Record<number, Format> = { 0x6a: AC3, 0x7a: EAC3, 0x7b: DTS };
const AUDIO_REGISTRATIONS = new Map<string, Format>([
  ["AC-3", AC3],
  ["EAC3", EAC3],
  ["Opus", { name: "Opus", isForBrowsers: false }],
  ["BSSD", { name: "SMPTE 302M", isForBrowsers: false }],
]);

export function videoFormatOf(type: number): VideoFormat | undefined {
  return VIDEO_TYPES[type];
}

export function audioFormatOf(type: number, descriptors: Buffer): Format | undefined {
  if (type !== PRIVATE_TYPE) return AUDIO_TYPES[type];
  for (const { tag, data } of descriptorsIn(descriptors)) {
    const format = tag === REGISTRATION_TAG ? AUDIO_REGISTRATIONS.get(data.toString("latin1", 0, 4)) : AUDIO_TAGS[tag];
    if (format) return format;
  }
  return undefined;
}

export function descriptorsIn(bytes: Buffer): { tag: number; data: Buffer }[] {
  const found = [];
  for (let at = 0; at + 2 <= bytes.length;)
    found.push({ tag: bytes.readUInt8(at), data: bytes.subarray(at + 2, (at += 2 + bytes.readUInt8(at + 1))) });
  return found;
}
