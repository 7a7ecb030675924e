import { InputError } from "../../../../../common/source-url/input-error.ts";
import type { SeekableFile } from "./seekable-file.ts";

/** The limit for anything that is held in memory whole: the index, a fragment's header or a frame. */
export const MAX_HELD_BYTES = 32 * 2 ** 20;
/** The boxes with which a QuickTime file may begin. An MP4 file begins with the first of them. */
const FIRST_BOXES = ["ftyp", "styp", "moov", "mdat", "wide", "free", "skip"];
const MAX_BOXES_BEFORE_MEDIA = 1000;
const HEADER_BYTES = { short: 8, long: 16 };
/** The size of the version and the count with which a table of sample descriptions begins. */
const TABLE_HEADER_BYTES = 8;
/** The sample descriptions that hold a decoder's configuration, and how much of each is compared. */
const CONFIGURED_ENTRIES = ["avc1", "hvc1", "hev1", "mp4a"];
const MAX_ENTRY_BYTES = 4096;
const CHANGES_FORMAT =
  "the MP4 file changes its picture size or format midway. Encode it anew: ffmpeg -i INPUT -c:v libx264 -c:a aac OUTPUT.mp4";

export const TRUNCATED = "the MP4 file is truncated: it ends before its media does. Copy or upload it again.";

interface Box {
  readonly type: string;
  readonly contentStart: number;
  /** The offset after the box, or Infinity if the box runs to the end of the file. */
  readonly end: number;
}

/** Whether some opening bytes are those of an MP4 or QuickTime file. */
export function isMp4(opening: Buffer): boolean {
  return FIRST_BOXES.includes(opening.toString("latin1", 4, 8));
}

/**
 * Follows a file's top-level boxes (ISO/IEC 14496-12, 4.2) to check what the demuxer does not: it would take a
 * truncated file for a short one, and would load a box of any size.
 */
export class BoxChecker {
  readonly #file: SeekableFile;
  /** Where the next box begins. */
  #offset = 0;

  constructor(file: SeekableFile) {
    this.#file = file;
  }

  /** Whether the last box that was seen runs past the end of the file. */
  get isTruncated(): boolean {
    return Number.isFinite(this.#offset) && this.#offset > (this.#file.size ?? Infinity);
  }

  /** Reads as far as the index and the start of the media, and refuses a file that lacks either. */
  async readLayout(): Promise<{ isFragmented: boolean }> {
    let [hasIndex, hasMedia] = [false, false];
    for (let count = 0; count < MAX_BOXES_BEFORE_MEDIA && !(hasIndex && hasMedia); count++) {
      const box = await this.#next();
      if (this.isTruncated || (!box && hasIndex)) throw new InputError(TRUNCATED);
      if (!box) break;
      if (box.type === "moov") await this.#checkDescriptions(box);
      if (box.type === "moov" && (await this.#find(box, ["mvex"])).length > 0) return { isFragmented: true };
      hasIndex ||= box.type === "moov";
      hasMedia ||= box.type === "mdat";
    }
    if (hasIndex) return { isFragmented: false };
    throw new InputError("the MP4 file has no index (moov box). It is truncated, or its recording was not finished.");
  }

  /** Checks the boxes that the demuxer's reads have brought into the cache, at no further cost. */
  async checkCached(): Promise<void> {
    while (this.#file.isCached(this.#offset) && (await this.#next()));
  }

  async #next(): Promise<Box | undefined> {
    const box = await this.#boxAt(this.#offset);
    if (!box) return undefined;
    const bytes = Math.min(box.end, this.#file.size ?? Infinity) - box.contentStart;
    if ((box.type === "moov" || box.type === "moof") && bytes > MAX_HELD_BYTES) throw tooLarge("an index");
    this.#offset = box.end;
    return box;
  }

  /** Refuses a track whose sample descriptions differ. The demuxer knows only the first, and would give garbage. */
  async #checkDescriptions(index: Box): Promise<void> {
    for (const table of await this.#find(index, ["trak", "mdia", "minf", "stbl", "stsd"])) {
      const entries = await this.#childrenOf({ ...table, contentStart: table.contentStart + TABLE_HEADER_BYTES });
      const distinct = new Set<string>();
      for (const { type, contentStart, end } of entries.filter((entry) => CONFIGURED_ENTRIES.includes(entry.type)))
        distinct.add(
          type + (await this.#file.read(contentStart, Math.min(end, contentStart + MAX_ENTRY_BYTES))).toString("hex"),
        );
      if (distinct.size > 1) throw new InputError(CHANGES_FORMAT);
    }
  }

  /** The boxes at the end of a path of types. */
  async #find(parent: Box, [type, ...rest]: readonly string[]): Promise<Box[]> {
    if (type === undefined) return [parent];
    const found: Box[] = [];
    for (const child of await this.#childrenOf(parent))
      if (child.type === type) found.push(...(await this.#find(child, rest)));
    return found;
  }

  async #childrenOf(parent: Box): Promise<Box[]> {
    const children: Box[] = [];
    for (let offset = parent.contentStart; offset < parent.end && children.length < MAX_BOXES_BEFORE_MEDIA;) {
      const child = await this.#boxAt(offset);
      if (!child || child.end > parent.end) break;
      children.push(child);
      offset = child.end;
    }
    return children;
  }

  async #boxAt(offset: number): Promise<Box | undefined> {
    if (offset === Infinity) return undefined;
    const header = await this.#file.read(offset, offset + HEADER_BYTES.long);
    const isLong = header.length >= 4 && header.readUInt32BE(0) === 1;
    const headerBytes = isLong ? HEADER_BYTES.long : HEADER_BYTES.short;
    if (header.length < headerBytes) return undefined;
    const size = isLong ? Number(header.readBigUInt64BE(8)) : header.readUInt32BE(0) || Infinity;
    if (size < headerBytes) return undefined;
    return { type: header.toString("latin1", 4, 8), contentStart: offset + headerBytes, end: offset + size };
  }
}

export function tooLarge(what: string): InputError {
  return new InputError(`the MP4 file has ${what} larger than the limit of ${MAX_HELD_BYTES / 2 ** 20} MiB.`);
}
