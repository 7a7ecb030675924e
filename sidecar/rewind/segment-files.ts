import { mkdir, readdir, readFile, rename, rm, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { IndexedFile } from "../../proto/generated/halocast/v1/rewind.ts";
import { messageOf } from "../../common/base/message-of.ts";
import { Semaphore } from "../../common/base/semaphore.ts";
import { isIntact } from "./digest.ts";
import { writeFault, type OnFault } from "./faults.ts";

/** A file takes whole blocks of its file system. */
const BLOCK_BYTES = 4096;
/** The most that may wait for a slow disk. */
const MAX_UNWRITTEN_BYTES = 64 * 2 ** 20;
/** Node has four threads for all file and DNS work. With one write beside these, a hung disk leaves some for the rest. */
const READS_AT_ONCE = 2;
const UNFINISHED = ".unfinished";

/**
 * The window's files in one folder, each under its own name with its bytes as players get them. No method rejects.
 *
 * Invariant: a write first removes the files that were used least recently, until the folder stays within the limit.
 */
export class SegmentFiles {
  readonly #folder: string;
  readonly #limitBytes: () => number;
  readonly #onFault: OnFault;
  /** The space that each file takes, the least recently used first. Invariant: `#bytes` is their sum. */
  readonly #sizes = new Map<string, number>();
  readonly #reads = new Semaphore(READS_AT_ONCE);
  /** Everything that changes the folder goes through this, in order. */
  readonly #changes = new Semaphore(1);
  #bytes = 0;
  #unwrittenBytes = 0;

  constructor(folder: string, limitBytes: () => number, onFault: OnFault) {
    this.#folder = folder;
    this.#limitBytes = limitBytes;
    this.#onFault = onFault;
  }

  get bytes(): number {
    return this.#bytes;
  }

  has(name: string): boolean {
    return this.#sizes.has(name);
  }

  /** Whether a file of this size would displace no other. */
  hasRoomFor(size: number): boolean {
    return this.#bytes + this.#unwrittenBytes + spaceFor(size) <= this.#limitBytes();
  }

  /** Takes over the files that an earlier process has left. Each is checked when it is read. */
  open(): Promise<void> {
    return this.#changes.run(async () => {
      const names = await readdir(this.#folder).catch(() => []);
      for (const name of names.sort((a, b) => a.length - b.length || (a < b ? -1 : 1))) {
        const stats = await stat(join(this.#folder, name)).catch(() => undefined);
        if (stats) this.#setSize(name, spaceFor(stats.size));
      }
    });
  }

  /** Resolves with a file's bytes. One that is missing or damaged is forgotten, so that it can be fetched again. */
  async read(file: IndexedFile): Promise<Buffer | undefined> {
    const { name } = file;
    const space = this.#sizes.get(name);
    if (space === undefined) return undefined;
    this.#setSize(name, space);
    let cause = "its bytes do not match its digest";
    try {
      const bytes = await this.#reads.run(() => readFile(join(this.#folder, name)));
      if (await isIntact(file, bytes)) return bytes;
    } catch (error) {
      cause = messageOf(error);
    }
    // The file may have been removed on purpose while the read waited.
    if (this.has(name)) this.#onFault("damaged", { file: join(this.#folder, name), cause });
    this.#setSize(name, undefined);
    void this.#changes.run(() => this.#remove(name));
    return undefined;
  }

  /** Keeps a file, unless it is here already. */
  async write(name: string, bytes: Uint8Array): Promise<void> {
    const space = spaceFor(bytes.length);
    if (this.has(name) || space > this.#limitBytes()) return;
    if (this.#unwrittenBytes > MAX_UNWRITTEN_BYTES)
      return this.#onFault("unwritable", { folder: this.#folder, cause: "the disk is slower than the stream" });
    this.#unwrittenBytes += space;
    await this.#changes.run(async () => {
      if (!this.has(name)) await this.#write(name, bytes);
      this.#unwrittenBytes -= space;
    });
  }

  /** Removes the files that are no longer wanted, and any that a lower limit has no room for. */
  keepOnly(isWanted: (name: string) => boolean): Promise<void> {
    return this.#changes.run(async () => {
      for (const name of [...this.#sizes.keys()]) if (!isWanted(name)) await this.#remove(name);
      await this.#makeRoom(0);
    });
  }

  async #write(name: string, bytes: Uint8Array): Promise<void> {
    try {
      await this.#makeRoom(spaceFor(bytes.length));
      await mkdir(this.#folder, { recursive: true, mode: 0o700 });
      await writeFile(join(this.#folder, UNFINISHED), bytes);
      await rename(join(this.#folder, UNFINISHED), join(this.#folder, name));
      this.#setSize(name, spaceFor(bytes.length));
    } catch (error) {
      this.#onFault(writeFault(error), { folder: this.#folder, cause: messageOf(error) });
      await this.#remove(UNFINISHED);
    }
  }

  async #makeRoom(space: number): Promise<void> {
    for (const name of this.#sizes.keys()) {
      if (this.#bytes + space <= this.#limitBytes()) return;
      await this.#remove(name);
    }
  }

  async #remove(name: string): Promise<void> {
    this.#setSize(name, undefined);
    await rm(join(this.#folder, name), { force: true }).catch((error: unknown) =>
      this.#onFault("unwritable", { folder: this.#folder, cause: messageOf(error) }),
    );
  }

  /** Records a file's space, or that it has gone. The file becomes the most recently used. */
  #setSize(name: string, space: number | undefined): void {
    this.#bytes += (space ?? 0) - (this.#sizes.get(name) ?? 0);
    this.#sizes.delete(name);
    if (space !== undefined) this.#sizes.set(name, space);
  }
}

function spaceFor(size: number): number {
  return BLOCK_BYTES * Math.ceil(size / BLOCK_BYTES);
}
