import { audioFormatOf, videoFormatOf, type Format, type VideoFormat } from "./codecs.ts";
import type { Section } from "./sections.ts";

/** The bytes of a stream's entry in the PMT, before its descriptors. */
export const ENTRY_BYTES = 5;

export interface Stream {
  readonly type: number;
  readonly pid: number;
  /** The stream's entry in the PMT, with its descriptors. */
  readonly entry: Buffer;
  /** How often the stream's frames have changed their format in a way that the PMT does not show. */
  readonly revision?: number;
}

/** What a PMT says. */
export interface Programme {
  readonly number: number;
  readonly pmtPid: number;
  readonly pcrPid: number;
  readonly section: Section;
  readonly streams: readonly Stream[];
  readonly video: (VideoFormat & { readonly pid: number }) | undefined;
  /** The sound that players choose: the first that browsers can play, or else the first. */
  readonly audio: (Format & { readonly pid: number }) | undefined;
  /** The stream to cut by when there is no picture. In a programme of unknown formats it is the first. */
  readonly audioPid: number | undefined;
}

export function readProgramme(pmtPid: number, section: Section): Programme | undefined {
  const { bytes } = section;
  if (bytes.length < 12) return undefined;
  const streams: Stream[] = [];
  for (let offset = 12 + (bytes.readUInt16BE(10) & 0x0fff); offset + ENTRY_BYTES <= bytes.length;) {
    const entry = bytes.subarray(offset, (offset += ENTRY_BYTES + (bytes.readUInt16BE(offset + 3) & 0x0fff)));
    streams.push({ type: entry.readUInt8(0), pid: entry.readUInt16BE(1) & 0x1fff, entry });
  }
  const [video] = streams.flatMap(({ type, pid }) => {
    const format = videoFormatOf(type);
    return format ? [{ ...format, pid }] : [];
  });
  const sounds = streams.flatMap(({ type, pid, entry }) => {
    const format = audioFormatOf(type, entry.subarray(ENTRY_BYTES));
    return format ? [{ ...format, pid }] : [];
  });
  const audio = sounds.find(({ isForBrowsers }) => isForBrowsers) ?? sounds[0];
  const audioPid = audio?.pid ?? (video ? undefined : streams[0]?.pid);
  const pcrPid = bytes.readUInt16BE(8) & 0x1fff;
  return { number: bytes.readUInt16BE(3), pmtPid, pcrPid, section, streams, video, audio, audioPid };
}

/** A key that is equal for streams of the same types, PIDs and revisions, whatever their order and descriptors. */
export function identityOf(streams: readonly Stream[]): string {
  return streams
    .map(({ pid, type, revision = 0 }) => `${pid}:${type}:${revision}`)
    .sort()
    .join();
}
