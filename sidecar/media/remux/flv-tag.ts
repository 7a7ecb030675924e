import { STREAM_TYPES, TrackError, type CodecName, type TrackKind } from "./frame.ts";

const VIDEO_IDS: Record<number, string> = {
  2: "Sorenson H.263",
  3: "Screen Video",
  4: "VP6",
  5: "VP6",
  6: "Screen Video",
  7: "h264",
  // No specification has this ID, but many encoders and cameras from before Enhanced RTMP use it.
  12: "hevc",
};
const AUDIO_IDS: Record<number, string> = {
  0: "PCM",
  1: "ADPCM",
  2: "mp3",
  3: "PCM",
  4: "Nellymoser",
  5: "Nellymoser",
  6: "Nellymoser",
  7: "G.711",
  8: "G.711",
  10: "aac",
  11: "Speex",
  14: "mp3",
};
const FOUR_CCS: Record<TrackKind, Record<string, string>> = {
  video: { avc1: "h264", hvc1: "hevc", av01: "AV1", vp08: "VP8", vp09: "VP9", vvc1: "VVC" },
  audio: { mp4a: "aac", ".mp3": "mp3", "ac-3": "ac3", "ec-3": "eac3", Opus: "Opus", fLaC: "FLAC" },
};

const FRAME_TYPES = { key: 1, command: 5 };
const ENHANCED_AUDIO = 9;
const PACKET_TYPES = { configuration: 0, frame: 1, end: 2, frameWithoutOffset: 3, modifier: 7 };
const MULTITRACK_PACKET = { audio: 5, video: 6 };
const MULTITRACK_FORMS = { oneTrack: 0, manyCodecs: 2 };

/** What an audio or video tag holds. */
export interface MediaTag {
  readonly type: "configuration" | "frame" | "end";
  readonly codec: CodecName;
  readonly isKey: boolean;
  /** The presentation time less the decoding time. */
  readonly offsetMs: number;
  readonly data: Buffer;
}

/**
 * Reads the body of an FLV audio or video tag, in Adobe's form (FLV 10.1, annex E.4) or in that of Enhanced RTMP v2.
 * The result is undefined if the tag holds nothing for the default track. It throws for a codec that cannot be carried.
 */
export function readMediaTag(kind: TrackKind, body: Buffer): MediaTag | undefined {
  if (body.length <= 1) return undefined;
  const first = body.readUInt8(0);
  const frameType = kind === "video" ? (first >> 4) & 7 : FRAME_TYPES.key;
  if (frameType === FRAME_TYPES.command) return undefined;
  const isEnhanced = kind === "video" ? first >= 0x80 : first >> 4 === ENHANCED_AUDIO;
  try {
    const packet = isEnhanced ? readEnhanced(kind, body) : readLegacy(kind, body);
    return packet && { ...packet, isKey: frameType === FRAME_TYPES.key };
  } catch (error) {
    throw error instanceof RangeError ? new TrackError("has a tag that is cut short") : error;
  }
}

type Packet = Omit<MediaTag, "isKey">;

function readLegacy(kind: TrackKind, body: Buffer): Packet | undefined {
  const first = body.readUInt8(0);
  const codec = carried(kind === "video" ? VIDEO_IDS[first & 0x0f] : AUDIO_IDS[first >> 4]);
  if (codec === "mp3") return packetOf(PACKET_TYPES.frame, codec, 0, body.subarray(1));
  if (codec === "aac") return packetOf(body.readUInt8(1), codec, 0, body.subarray(2));
  return packetOf(body.readUInt8(1), codec, body.readIntBE(2, 3), body.subarray(5));
}

function readEnhanced(kind: TrackKind, body: Buffer): Packet | undefined {
  let type = body.readUInt8(0) & 0x0f;
  let at = 1;
  // The only modifier so far refines the timestamp by less than a millisecond.
  while (type === PACKET_TYPES.modifier) {
    const isLong = body.readUInt8(at) === 0xff;
    at += isLong ? 3 + body.readUInt16BE(at + 1) + 1 : 1 + body.readUInt8(at) + 1;
    type = body.readUInt8(at++) & 0x0f;
  }
  const isMultitrack = type === MULTITRACK_PACKET[kind];
  if (isMultitrack) type = body.readUInt8(at) & 0x0f;
  const track = isMultitrack ? defaultTrackIn(body, at) : { fourCc: fourCcAt(body, at), data: body.subarray(at + 4) };
  if (!track) return undefined;
  const codec = carried(FOUR_CCS[kind][track.fourCc]);
  const { data } = track;
  if (kind === "audio") return packetOf(type, codec, 0, data);
  if (type === PACKET_TYPES.frame) return packetOf(type, codec, data.readIntBE(0, 3), data.subarray(3));
  return packetOf(type === PACKET_TYPES.frameWithoutOffset ? PACKET_TYPES.frame : type, codec, 0, data);
}

/** Finds track 0 in a multitrack packet. The others are further renditions or languages. */
function defaultTrackIn(body: Buffer, start: number): { fourCc: string; data: Buffer } | undefined {
  const form = body.readUInt8(start) >> 4;
  let fourCc: string | undefined;
  for (let at = start + 1; at < body.length;) {
    if (fourCc === undefined || form === MULTITRACK_FORMS.manyCodecs) {
      fourCc = fourCcAt(body, at);
      at += 4;
    }
    const id = body.readUInt8(at++);
    const data =
      form === MULTITRACK_FORMS.oneTrack ? body.subarray(at) : body.subarray(at + 3, at + 3 + body.readUIntBE(at, 3));
    if (id === 0) return { fourCc, data };
    at += 3 + data.length;
  }
  return undefined;
}

function fourCcAt(body: Buffer, offset: number): string {
  if (offset + 4 > body.length) throw new RangeError("The FourCC ends after the tag.");
  return body.toString("latin1", offset, offset + 4);
}

function packetOf(packetType: number, codec: CodecName, offsetMs: number, data: Buffer): Packet | undefined {
  const type = (["configuration", "frame", "end"] as const).find((name) => PACKET_TYPES[name] === packetType);
  return type && { type, codec, offsetMs, data };
}

function carried(name = "in an unknown codec"): CodecName {
  if (name in STREAM_TYPES) return name as CodecName;
  throw new TrackError(`is ${name}, which players cannot take from MPEG-TS`);
}
