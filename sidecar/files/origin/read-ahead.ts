import type { OriginFile } from "./origin-file.ts";

/** The most files that are read at once, and the largest that is read before its turn. Together they bound the memory. */
export const READ_AHEAD = { files: 32, bytes: 512 * 1024 };

type Read = (file: OriginFile) => AsyncGenerator<Buffer>;

/**
 * Reads small files before their turn, so that each does not wait a round trip of its own. A large file is opened only
 * in its turn, because a server closes a connection that is left unread, and the file would be read twice.
 */
export class ReadAhead {
  readonly #files: readonly OriginFile[];
  readonly #read: Read;
  readonly #begun = new Map<number, AsyncIterable<Buffer>>();

  constructor(files: readonly OriginFile[], read: Read) {
    this.#files = files;
    this.#read = read;
  }

  /** The bytes of a file. Files must be taken in their order, and any may be passed over. */
  take(index: number): AsyncIterable<Buffer> {
    const bytes = this.#begun.get(index) ?? this.#read(this.#files[index] as OriginFile);
    for (const begun of this.#begun.keys()) if (begun <= index) this.#begun.delete(begun);
    this.#files.slice(index + 1, index + READ_AHEAD.files).forEach((file, distance) => {
      const ahead = index + 1 + distance;
      if (!this.#begun.has(ahead) && (file.size ?? Infinity) <= READ_AHEAD.bytes)
        this.#begun.set(ahead, buffered(this.#read(file)));
    });
    return bytes;
  }
}

/** Begins to read at once. A failure is kept for whoever takes the bytes. */
function buffered(chunks: AsyncGenerator<Buffer>): AsyncIterable<Buffer> {
  const held: Buffer[] = [];
  const filled = (async (): Promise<void> => {
    for (let bytes = 0; bytes <= READ_AHEAD.bytes;) {
      const read = await chunks.next();
      if (read.done) return;
      held.push(read.value);
      bytes += read.value.length;
    }
  })();
  filled.catch(() => undefined);
  return (async function* (): AsyncGenerator<Buffer> {
    await filled;
    yield* held.splice(0);
    yield* chunks;
  })();
}
