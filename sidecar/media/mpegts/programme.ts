import type { Codec } from "./keyframe.ts";
import type { Section } from "./sections.ts";

const VIDEO_TYPES: Record<number, Codec> = {
  0x01: "mpeg2",
  0x02: "mpeg2",
  0x10: "other",
  0x1b: "h264",
  0x24: "hevc",
  0x33: "other",
};
const AUDIO_TYPES = [0x03, 0x04, 0x0f, 0x11, 0x81, 0x87];

export interface Stream {
  readonly type: number;
  readonly pid: number;
  /** Its entry in the PMT, with its descriptors. */
  readonly entry: Buffer;
}

/** What a PMT says. */
export interface Programme {
  readonly number: number;
  readonly pmtPid: number;
  readonly pcrPid: number;
  readonly section: Section;
  readonly streams: readonly Stream[];
  readonly video: { pid: number; codec: Codec } | undefined;
  /** The stream to cut by when there is no picture. */
  readonly audioPid: number | undefined;
}

export function readProgramme(pmtPid: number, section: Section): Programme | undefined {
  const { bytes } = section;
  if (bytes.length < 12) return undefined;
  const streams: Stream[] = [];
  for (let offset = 12 + (bytes.readUInt16BE(10) & 0x0fff); offset + 5 <= bytes.length;) {
    const entry = bytes.subarray(offset, (offset += 5 + (bytes.readUInt16BE(offset + 3) & 0x0fff)));
    streams.push({ type: entry.readUInt8(0), pid: entry.readUInt16BE(1) & 0x1fff, entry });
  }
  const [video] = streams.flatMap(({ type, pid }) => (VIDEO_TYPES[type] ? [{ pid, codec: VIDEO_TYPES[type] }] : []));
  const others = streams.filter(({ pid }) => pid !== video?.pid);
  const audioPid = (others.find(({ type }) => AUDIO_TYPES.includes(type)) ?? others[0])?.pid;
  const pcrPid = bytes.readUInt16BE(8) & 0x1fff;
  return { number: bytes.readUInt16BE(3), pmtPid, pcrPid, section, streams, video, audioPid };
}
