import type { DashSegment } from "../../../proto/generated/halocast/v1/dash.ts";
import { namesResource } from "./references.ts";
import { attributesOf, PlaylistError, type PlaylistLine } from "./tags.ts";

const MAX_SEGMENTS = 100_000;
const MAX_SEGMENT_SECONDS = 86_400;
const MAX_KEYS = 8;
/** The bounds of a believable duration. After a jump in its timestamps, an encoder may claim that one lasts for hours. */
const ABSURD = { leastMs: 30_000, timesUsual: 10 };

/** Tags about the origin's own window, parts and addresses. An edge writes its own, or has no use for them. */
const NOT_REPEATED =
  /^EXTM3U$|^EXT-X-(VERSION|PLAYLIST-TYPE|START|ALLOW-CACHE|INDEPENDENT-SEGMENTS|I-FRAMES-ONLY|PART|PART-INF|PRELOAD-HINT|RENDITION-REPORT|SERVER-CONTROL|SKIP|PREFETCH.*)$/;

export interface ByteRange {
  readonly offset: number;
  readonly length: number;
}

export interface Resource {
  readonly uri: string;
  readonly range: ByteRange | undefined;
}

export interface InitSection extends Resource {
  readonly keys: readonly PlaylistLine[];
}

export interface OriginSegment extends Resource {
  readonly sequence: number;
  readonly durationMs: number;
  /** Whether the segment has a discontinuity tag. `discontinuities` counts that tag too. */
  readonly isBreak: boolean;
  readonly discontinuities: number;
  readonly isGap: boolean;
  readonly keys: readonly PlaylistLine[];
  readonly init: InitSection | undefined;
  /** The segment's own date, or the date that follows from an earlier segment's. */
  readonly dateMs: number | undefined;
  readonly dateTag: string | undefined;
  /** The cues and any other tags that precede the segment. */
  readonly tags: readonly string[];
  /** How many of the playlist's date ranges precede the segment. */
  readonly dateRanges: number;
  /**
   * Places a segment of a DASH origin in its presentation, given how many segments in a row the source has carried before
   * it. Such a segment's `sequence` is this source's own.
   */
  readonly placeInMpd?: (carriedBefore: number) => DashSegment;
}

export interface MediaPlaylist {
  readonly targetDurationMs: number;
  readonly firstSequence: number;
  readonly segments: readonly OriginSegment[];
  readonly dateRanges: readonly PlaylistLine[];
  readonly isFinished: boolean;
  /** Whether the playlist says how many discontinuities have left its window. Many origins just forget them. */
  readonly keepsCount: boolean;
}

/** Parses a media playlist. It accepts what players would, which is more than RFC 8216 allows. */
export function readMediaPlaylist(lines: readonly PlaylistLine[]): MediaPlaylist {
  const header = (name: string): number | undefined => {
    const line = lines.find((one) => one.name === name);
    return line && numberIn(line, Number.MAX_SAFE_INTEGER - MAX_SEGMENTS);
  };
  const targetSeconds = header("EXT-X-TARGETDURATION");
  if (targetSeconds === undefined)
    throw new PlaylistError("has no EXT-X-TARGETDURATION. If it is a list of channels, give the URL of one of them");
  const firstSequence = Math.floor(header("EXT-X-MEDIA-SEQUENCE") ?? 0);
  const forgotten = header("EXT-X-DISCONTINUITY-SEQUENCE");
  const reader = new SegmentReader(firstSequence, Math.floor(forgotten ?? 0));
  for (const line of lines) reader.read(line);
  const isFinished = lines.some(({ name }) => name === "EXT-X-ENDLIST");
  const believed = isFinished ? (durationMs: number): number => durationMs : believable(reader.segments);
  const segments = reader.segments.map((segment) =>
    Object.assign(segment, { durationMs: believed(segment.durationMs) }),
  );
  const declaredMs = believed(1000 * Math.min(targetSeconds, MAX_SEGMENT_SECONDS));
  const longestMs = segments.reduce((longest, { durationMs }) => Math.max(longest, durationMs), declaredMs);
  const targetDurationMs = 1000 * Math.max(1, Math.round(longestMs / 1000));
  const { dateRanges } = reader;
  return { targetDurationMs, firstSequence, segments, dateRanges, isFinished, keepsCount: forgotten !== undefined };
}

/** Returns a function that replaces an absurd duration with the median of the recent ones. */
function believable(segments: readonly OriginSegment[]): (durationMs: number) => number {
  const sorted = Float64Array.from(segments.slice(-64), ({ durationMs }) => durationMs).sort();
  const usualMs = sorted[(sorted.length - 1) >> 1] ?? Infinity;
  const mostMs = Math.max(ABSURD.leastMs, ABSURD.timesUsual * usualMs);
  return (durationMs) => (durationMs > mostMs ? usualMs : durationMs);
}

interface Pending {
  durationMs?: number;
  range?: string;
  dateTag?: string;
  isBreak: boolean;
  isGap: boolean;
  tags: string[];
}

class SegmentReader {
  readonly segments: OriginSegment[] = [];
  readonly dateRanges: PlaylistLine[] = [];
  readonly #firstSequence: number;
  readonly #keysByFormat = new Map<string, PlaylistLine>();
  #discontinuities: number;
  #keys: readonly PlaylistLine[] = [];
  #init: InitSection | undefined;
  #dateMs: number | undefined;
  #pending: Pending = { isBreak: false, isGap: false, tags: [] };

  constructor(firstSequence: number, discontinuities: number) {
    this.#firstSequence = firstSequence;
    this.#discontinuities = discontinuities;
  }

  read(line: PlaylistLine): void {
    const pending = this.#pending;
    switch (line.name) {
      case "":
        return this.#add(line.value);
      case "EXTINF":
        return void (pending.durationMs = 1000 * numberIn(line, MAX_SEGMENT_SECONDS));
      case "EXT-X-BYTERANGE":
        return void (pending.range = line.value);
      case "EXT-X-DISCONTINUITY":
        return void (pending.isBreak = true);
      case "EXT-X-GAP":
        return void (pending.isGap = true);
      case "EXT-X-PROGRAM-DATE-TIME":
        this.#dateMs = Date.parse(line.value) || undefined;
        return void (pending.dateTag = line.text);
      case "EXT-X-DATERANGE":
        return void this.dateRanges.push(line);
      case "EXT-X-KEY":
        return this.#setKey(line);
      case "EXT-X-MAP":
        return this.#setInit(line);
      case "EXT-X-TARGETDURATION":
      case "EXT-X-MEDIA-SEQUENCE":
      case "EXT-X-DISCONTINUITY-SEQUENCE":
      case "EXT-X-ENDLIST":
        return;
      default:
        if (!NOT_REPEATED.test(line.name) && !namesResource(line)) pending.tags.push(line.text);
    }
  }

  #add(uri: string): void {
    const { durationMs, range, dateTag, isBreak, isGap, tags } = this.#pending;
    if (durationMs === undefined) throw new PlaylistError("has a segment with no EXTINF");
    if (this.segments.length >= MAX_SEGMENTS) throw new PlaylistError(`has more than ${MAX_SEGMENTS} segments`);
    const before = this.segments.at(-1);
    const end = before?.uri === uri && before.range ? before.range.offset + before.range.length : 0;
    if (isBreak) this.#discontinuities++;
    this.segments.push({
      uri,
      range: rangeOf(range, end),
      sequence: this.#firstSequence + this.segments.length,
      durationMs,
      isBreak,
      discontinuities: this.#discontinuities,
      isGap,
      keys: this.#keys,
      init: this.#init,
      dateMs: this.#dateMs,
      dateTag,
      tags,
      dateRanges: this.dateRanges.length,
    });
    if (this.#dateMs !== undefined) this.#dateMs += durationMs;
    this.#pending = { isBreak: false, isGap: false, tags: [] };
  }

  /** Takes a key tag. One key is in force for each key format. */
  #setKey(line: PlaylistLine): void {
    const attributes = attributesOf(line);
    this.#keysByFormat.set(attributes.get("KEYFORMAT") ?? "identity", line);
    if (attributes.get("METHOD") === "NONE") this.#keysByFormat.clear();
    if (this.#keysByFormat.size > MAX_KEYS) throw new PlaylistError(`has keys of more than ${MAX_KEYS} formats`);
    this.#keys = [...this.#keysByFormat.values()];
  }

  #setInit(line: PlaylistLine): void {
    const attributes = attributesOf(line);
    const uri = attributes.get("URI");
    if (!uri) throw new PlaylistError("has an EXT-X-MAP with no URI");
    this.#init = { uri, range: rangeOf(attributes.get("BYTERANGE"), 0), keys: this.#keys };
  }
}

function numberIn({ name, value }: PlaylistLine, most: number): number {
  const number = parseFloat(value);
  if (number >= 0 && number <= most) return number;
  const hint = name === "EXTINF" && number < 0 ? ". If it is a list of channels, give the URL of one of them" : "";
  throw new PlaylistError(`has an ${name} that is not a number from 0 to ${most}${hint}`);
}

/** Parses a byte range. A range with no offset begins at `end`, where the last one ended. */
function rangeOf(text: string | undefined, end: number): ByteRange | undefined {
  if (text === undefined) return undefined;
  const [, length, offset = end] = /^(\d{1,15})(?:\s*@\s*(\d{1,15}))?$/.exec(text) ?? [];
  if (!Number(length)) throw new PlaylistError("has a byte range that is not LENGTH or LENGTH@OFFSET");
  return { offset: Number(offset), length: Number(length) };
}
