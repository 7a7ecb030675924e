import { boxesAt, boxesIn } from "../fmp4/boxes.ts";
import { RUN_FIELDS } from "../fmp4/fragment.ts";
import { START_CODE } from "../mpegts/nal.ts";
import { readAvcRecord, readHevcRecord } from "../remux/annex-b.ts";
import { pictureFindings, type Findings, type PictureFindings, type SoundFindings } from "./findings.ts";

/** The size of a sample entry's own fields, after which its boxes begin. */
const ENTRY_BYTES = { vide: 78, soun: 28 };
/** The optional fields of a `tfhd` box, by their flags. */
const HEADER_FIELDS = { baseOffset: 0x1, description: 0x2, duration: 0x8, size: 0x10 };
/** The most samples that are read of a segment. A few bytes can claim billions. */
const MAX_SAMPLES = 4096;
/** How much of a NAL unit is read. Only slices are longer, and of those only the start matters. */
const MAX_UNIT_BYTES = 4096;
const DESCRIPTOR_TAGS = { stream: 3, decoder: 4, specific: 5 };
const MPEG4_AUDIO = 0x40;

interface Track {
  readonly id: number;
  readonly timescale: number;
  /** The type of the sample entry, as it is without encryption. */
  readonly type: string;
  readonly fields: Buffer;
  readonly boxes: Buffer;
}

interface SampleRange {
  readonly start: number;
  readonly end: number;
  readonly duration: number;
}

/** Looks into a segment of fragmented MP4. It finds nothing in boxes that are cut short. */
export function probeFragmentedMp4(segment: Buffer, init: Buffer): Findings {
  try {
    const [video, audio] = [trackOf(init, "vide"), trackOf(init, "soun")];
    return { picture: video && pictureIn(segment, init, video), sound: audio && soundOf(audio) };
  } catch (error) {
    if (error instanceof RangeError) return {};
    throw error;
  }
}

function trackOf(init: Buffer, handler: keyof typeof ENTRY_BYTES): Track | undefined {
  const isWanted = (one: Buffer): boolean => boxesAt(one, "mdia", "hdlr")[0]?.toString("latin1", 8, 12) === handler;
  const track = boxesAt(init, "moov", "trak").find(isWanted);
  const [descriptions] = track ? boxesAt(track, "mdia", "minf", "stbl", "stsd") : [];
  const [entry] = descriptions ? boxesIn(descriptions.subarray(8)) : [];
  if (!track || !entry) return undefined;
  const boxes = entry.content.subarray(ENTRY_BYTES[handler]);
  // The field follows two dates, which are twice as long in version 1.
  const afterDates = ([header]: Buffer[]): number => header?.readUInt32BE(header[0] === 1 ? 20 : 12) ?? 0;
  return {
    id: afterDates(boxesAt(track, "tkhd")),
    timescale: afterDates(boxesAt(track, "mdia", "mdhd")),
    type: boxesAt(boxes, "sinf", "frma")[0]?.toString("latin1") ?? entry.type,
    fields: entry.content,
    boxes,
  };
}

function pictureIn(segment: Buffer, init: Buffer, { id, timescale, type, fields, boxes }: Track): PictureFindings {
  const samples = samplesOf(segment, init, id);
  const stepsMs = samples.map(({ duration }) => (1000 * duration) / timescale);
  const codec = /^avc[13]$/.test(type) ? "h264" : /^(hvc1|hev1)$/.test(type) ? "hevc" : undefined;
  const [record] = boxesAt(boxes, codec === "h264" ? "avcC" : "hvcC");
  if (!codec || !record)
    return { resolution: `${fields.readUInt16BE(24)}x${fields.readUInt16BE(26)}`, stepsMs, isIndependent: false };
  const { lengthBytes, units } = codec === "h264" ? readAvcRecord(record) : readHevcRecord(record);
  const frames = samples.map(({ start, end }) => withStartCodes(segment.subarray(start, end), lengthBytes));
  return pictureFindings({ codec, entry: type, sets: units, frames, stepsMs, firstFrameEnd: samples[0]?.end ?? 0 });
}

function* withStartCodes(sample: Buffer, lengthBytes: number): Generator<Buffer> {
  for (let at = 0; at + lengthBytes < sample.length;) {
    const start = at + lengthBytes;
    at = start + sample.readUIntBE(at, lengthBytes);
    yield Buffer.concat([START_CODE, sample.subarray(start, Math.min(at, start + MAX_UNIT_BYTES))]);
  }
}

/** Where a track's samples lie in a segment. HLS has their offsets count from the `moof` box (RFC 8216, 3.3). */
function samplesOf(segment: Buffer, init: Buffer, id: number): SampleRange[] {
  const defaults = boxesAt(init, "moov", "mvex", "trex").find((one) => one.readUInt32BE(4) === id);
  const samples: SampleRange[] = [];
  for (const { type, offset, content } of boxesIn(segment)) {
    for (const fragment of type === "moof" ? boxesAt(content, "traf") : []) {
      const [header] = boxesAt(fragment, "tfhd");
      if (header?.readUInt32BE(4) !== id) continue;
      const stated = optionalFields(header);
      // The base offset has 64 bits, and so takes two readings.
      [HEADER_FIELDS.baseOffset, HEADER_FIELDS.baseOffset, HEADER_FIELDS.description].forEach(stated);
      const usualDuration = stated(HEADER_FIELDS.duration) ?? defaults?.readUInt32BE(12) ?? 0;
      const usualSize = stated(HEADER_FIELDS.size) ?? defaults?.readUInt32BE(16) ?? 0;
      for (const run of boxesAt(fragment, "trun")) {
        const field = optionalFields(run);
        const dataOffset = field(RUN_FIELDS.dataOffset);
        let end = dataOffset === undefined ? (samples.at(-1)?.end ?? offset) : offset + dataOffset;
        field(RUN_FIELDS.firstFlags);
        for (let left = run.readUInt32BE(4); left > 0 && samples.length < MAX_SAMPLES; left--) {
          const { duration, size, flags, lead } = RUN_FIELDS;
          const [ownDuration = usualDuration, ownSize = usualSize] = [duration, size, flags, lead].map(field);
          samples.push({ start: end, end: (end += ownSize), duration: ownDuration });
        }
      }
    }
  }
  return samples;
}

/** Returns a reader for the fields of a `tfhd` or `trun` box that are there only if the box has their flag. */
function optionalFields(box: Buffer): (flag: number) => number | undefined {
  const flags = box.readUInt32BE(0);
  let at = 4;
  return (flag) => (flags & flag ? box.readUInt32BE((at += 4)) : undefined);
}

function soundOf({ type, fields, boxes }: Track): SoundFindings | undefined {
  const channels = fields.readUInt16BE(16);
  if (["ac-3", "ec-3", "Opus", "fLaC", "alac"].includes(type)) return { codec: type, channels };
  const [descriptors] = type === "mp4a" ? boxesAt(boxes, "esds") : [];
  const stream = descriptors && descriptorIn(descriptors.subarray(4), DESCRIPTOR_TAGS.stream);
  const decoder = stream && descriptorIn(stream.subarray(3), DESCRIPTOR_TAGS.decoder);
  if (!decoder) return undefined;
  if (decoder[0] === 0x69 || decoder[0] === 0x6b) return { codec: "mp4a.40.34", channels };
  const config = decoder[0] === MPEG4_AUDIO ? descriptorIn(decoder.subarray(13), DESCRIPTOR_TAGS.specific) : undefined;
  if (!config) return undefined;
  // An object type of 31 means that the real one, less 32, is in the next 6 bits.
  const bits = config.readUInt16BE(0);
  return { codec: `mp4a.40.${bits >> 11 === 31 ? 32 + ((bits >> 5) & 0x3f) : bits >> 11}`, channels };
}

/** The bytes after the header of a descriptor (ISO/IEC 14496-1, 8.3.3), if some bytes begin with one that has this tag. */
function descriptorIn(bytes: Buffer, tag: number): Buffer | undefined {
  const lastOfSize = bytes.findIndex((byte, at) => at > 0 && byte < 0x80);
  return bytes[0] === tag && lastOfSize > 0 ? bytes.subarray(lastOfSize + 1) : undefined;
}
