import { LruMap } from "../../../../../common/base/lru-map.ts";
import type { ByteRange } from "../../../hls/media-playlist.ts";
import { InputError } from "../../../../../common/source-url/input-error.ts";
import type { Opened } from "../client/client.ts";
import { OriginError } from "../client/origin-error.ts";

export const BLOCK_BYTES = 64 * 1024;
const CACHE_BLOCKS = (40 * 2 ** 20) / BLOCK_BYTES;
/** The most bytes that are read and dropped to reach an offset. Up to this, that is cheaper than a new request. */
const MAX_SKIP_BYTES = 2 ** 20;
/** The most open responses. The index, the picture and the sound may each lie in their own part of the file. */
const MAX_DOWNLOADS = 3;
/** The most steps back that are allowed without ranges, since the server then sends the file from its start each time. */
const MAX_RESTARTS = 16;

/** An open response, which is read block by block. `position` is where its next block begins. */
interface Download {
  position: number;
  pending: Buffer;
  readonly chunks: AsyncIterator<Buffer>;
}

/**
 * Reads any part of a file or a URL in bounded memory, with or without the server's support for ranges. Reads that
 * move forward share one response, and a cache of recent blocks serves the short steps back between tracks.
 */
export class SeekableFile {
  /** The file's size. If the server does not state it, it is unknown until the end has been read. */
  size: number | undefined;
  /** Whether the file is being read and dropped up to a later part, because the server has no ranges. */
  isSkipping = false;
  readonly #open: (range: ByteRange | undefined) => Promise<Opened>;
  /** The cached blocks by offset. Both the blocks and the downloads are ordered from the least to the most recently used. */
  readonly #blocks = new LruMap<Buffer>(CACHE_BLOCKS);
  #downloads: Download[];
  #hasRanges: boolean | undefined;
  #restarts = 0;
  #queue: Promise<unknown> = Promise.resolve();

  /** `first` is the whole file's response, still unread. */
  constructor(first: Opened, open: (range: ByteRange | undefined) => Promise<Opened>) {
    this.size = first.size;
    this.#open = open;
    this.#downloads = [downloadOf(first, 0)];
    if (first.size === undefined) this.#hasRanges = false;
  }

  async hasRanges(): Promise<boolean> {
    if (this.#hasRanges !== undefined) return this.#hasRanges;
    const probe = await this.#open({ offset: 0, length: 1 });
    const { chunks } = downloadOf(probe, 0);
    await chunks.next();
    await chunks.return?.();
    return (this.#hasRanges = probe.isPartial);
  }

  isCached(offset: number): boolean {
    return this.#blocks.has(String(offset - (offset % BLOCK_BYTES)));
  }

  /** Reads a range, which comes short only at the end of the file. Reads run one at a time. */
  read(start: number, end: number): Promise<Buffer> {
    const bytes = this.#queue.then(() => this.#read(start, end));
    this.#queue = bytes.catch(() => undefined);
    return bytes;
  }

  /** The file's size. This reads to the end if there is no other way to learn the size. */
  async measure(): Promise<number> {
    for (let offset = 0; this.size === undefined; offset += BLOCK_BYTES) {
      offset = Math.max(offset, ...this.#downloads.map(({ position }) => position));
      await this.read(offset, offset + 1);
    }
    return this.size;
  }

  close(): void {
    for (const download of this.#downloads) this.#end(download);
  }

  async #read(start: number, end: number): Promise<Buffer> {
    const parts: Buffer[] = [];
    for (let at = start - (start % BLOCK_BYTES); at < Math.min(end, this.size ?? Infinity); at += BLOCK_BYTES) {
      const block = this.#blocks.get(String(at)) ?? (await this.#fetch(at));
      this.#blocks.set(String(at), block);
      parts.push(block.subarray(Math.max(0, start - at), end - at));
    }
    return Buffer.concat(parts);
  }

  /** Downloads a block. A response that breaks off is opened once more, since a server may drop a slow reader. */
  async #fetch(offset: number): Promise<Buffer> {
    const nearest = this.#nearest(offset);
    try {
      if (nearest) return await this.#advance(nearest, offset);
    } catch (error) {
      if (!(error instanceof OriginError)) throw error;
    }
    return this.#advance(await this.#begin(offset), offset);
  }

  #nearest(offset: number): Download | undefined {
    const reach = this.#hasRanges === false ? Infinity : MAX_SKIP_BYTES;
    const usable = this.#downloads.filter(({ position }) => position <= offset && offset - position <= reach);
    return usable.sort((a, b) => b.position - a.position)[0];
  }

  async #begin(offset: number): Promise<Download> {
    if (this.#hasRanges === false && ++this.#restarts > MAX_RESTARTS)
      throw new InputError(
        "the server ignores Range, and the MP4 file cannot be read in one pass. Use another server.",
      );
    const opened = await this.#open(this.#hasRanges === false ? undefined : { offset, length: Infinity });
    this.#hasRanges &&= opened.isPartial;
    this.#hasRanges ??= opened.isPartial;
    const download = downloadOf(opened, this.#hasRanges ? offset : 0);
    this.#downloads.push(download);
    for (const oldest of this.#downloads.slice(0, -MAX_DOWNLOADS)) this.#end(oldest);
    if (opened.size !== undefined && opened.size !== (this.size ?? opened.size))
      throw new OriginError("the MP4 file changed while it was being played.");
    return download;
  }

  /** Reads a download up to the block at `offset`, and returns that block. */
  async #advance(download: Download, offset: number): Promise<Buffer> {
    this.#downloads = [...this.#downloads.filter((other) => other !== download), download];
    try {
      for (;;) {
        const at = download.position;
        this.isSkipping = offset - at > MAX_SKIP_BYTES;
        const block = await nextBlock(download);
        if (block.length < BLOCK_BYTES && at + block.length < (this.size ??= at + block.length))
          throw new OriginError("the MP4 file ended before its stated size.");
        if (at === offset) return block;
        if (block.length < BLOCK_BYTES) return Buffer.alloc(0);
        this.#blocks.set(String(at), block);
      }
    } catch (error) {
      this.#end(download);
      throw error;
    } finally {
      this.isSkipping = false;
    }
  }

  /** Closes a download. A body that was never begun would not close its connection, so it is begun first. */
  #end(download: Download): void {
    const { chunks } = download;
    this.#downloads = this.#downloads.filter((other) => other !== download);
    chunks
      .next()
      .then(() => chunks.return?.())
      .catch(() => undefined);
  }
}

function downloadOf({ body }: Opened, position: number): Download {
  return { position, pending: Buffer.alloc(0), chunks: body[Symbol.asyncIterator]() };
}

async function nextBlock(download: Download): Promise<Buffer> {
  const block = Buffer.allocUnsafeSlow(BLOCK_BYTES);
  let filled = 0;
  while (filled < BLOCK_BYTES) {
    if (download.pending.length === 0) {
      const read = await download.chunks.next();
      if (read.done) break;
      download.pending = read.value;
    }
    const copied = download.pending.copy(block, filled);
    download.pending = download.pending.subarray(copied);
    filled += copied;
  }
  download.position += BLOCK_BYTES;
  return block.subarray(0, filled);
}
