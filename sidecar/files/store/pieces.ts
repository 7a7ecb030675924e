import { constants } from "node:fs";
import { link, open, stat, type FileHandle } from "node:fs/promises";
import { join } from "node:path";
import { PIECE_BYTES } from "../../../common/model/file-limits.ts";
import { endOf, type ManifestFile } from "../manifest/manifest.ts";
import type { Bits } from "./bits.ts";
import {
  codeOf,
  FILE_MODE,
  ifMissing,
  makeFolder,
  readAt,
  readPartsAt,
  syncData,
  syncFolder,
  writeAt,
} from "./disk.ts";
import { OpenFiles, type Lease } from "./open-files.ts";
import type { PageLog } from "./page-log.ts";

/** Errors that say nothing about the bytes on disk. */
const SHORTAGES = new Set(["EMFILE", "ENFILE", "ENOMEM", "ENOSPC", "EDQUOT"]);

/**
 * The bytes of one version: a data file for each of the manifest's files, named by its index, with each piece at its
 * final place. Invariant: a piece is held only if its bytes were verified, and have not been found changed since.
 */
export class Pieces {
  /** Called with pieces that were held, and have been found damaged or deleted. */
  onDamaged: (file: ManifestFile, pieces: number[]) => void = () => {};
  readonly #folder: string;
  readonly #log: PageLog;
  readonly #held: Bits;
  readonly #files = new OpenFiles((index: number) => this.#open(index));
  /** By file: the held pieces that a power cut might still lose. */
  #unsynced = new Map<number, number[]>();
  /** By file: the latest time of modification that this process accounts for. Any other file has `#savedAtMs`. */
  readonly #writtenAtMs = new Map<number, number>();
  readonly #savedAtMs: number;
  /** Files that were modified by something else, or after the last sync before a restart. */
  readonly #suspects = new Set<number>();
  /** The writes in progress, which explain a new time of modification. */
  readonly #writes = new Set<{ index: number }>();
  #hasNewNames = false;
  #isClosed = false;
  /** Counts the changes of what is held. */
  changes = 0;

  constructor(folder: string, log: PageLog, held: Bits, savedAtMs: number) {
    this.#folder = folder;
    this.#log = log;
    this.#held = held;
    this.#savedAtMs = savedAtMs;
  }

  pathOf(index: number): string {
    return join(this.#folder, String(index));
  }

  has(piece: number): boolean {
    return this.#held.has(piece);
  }

  isWhole(file: ManifestFile): boolean {
    return file.isEnded && this.#held.hasAll(file.firstPiece, endOf(file));
  }

  lease({ index }: ManifestFile): Promise<Lease> {
    return this.#files.lease(index);
  }

  /** Reads and verifies a piece, from the given descriptor if there is one. A piece that fails is no longer held. */
  async read(piece: number, from?: FileHandle): Promise<Buffer | undefined> {
    return (await this.readRun(piece, 1, from))[0];
  }

  /** As `read`, for consecutive pieces of one file. */
  async readRun(first: number, count: number, from?: FileHandle): Promise<(Buffer | undefined)[]> {
    const run = Array.from({ length: count }, (_, nth) => first + nth);
    const wereHeld = run.map((piece) => this.has(piece));
    if (!wereHeld.includes(true)) return [];
    const { manifest } = this.#log;
    const file = manifest.fileOf(first);
    const sizes = run.map((piece) => manifest.sizeOf(piece));
    const readFrom = (handle: FileHandle): Promise<Buffer[]> =>
      readPartsAt(handle, (first - file.firstPiece) * PIECE_BYTES, sizes);
    const parts = await (from ? readFrom(from) : this.#files.use(file.index, readFrom)).catch((error: unknown) => {
      if (SHORTAGES.has(codeOf(error) ?? "")) throw error;
      return [];
    });
    const areValid = await this.#log.matchRun(first, parts);
    this.#drop(
      file,
      run.filter((_, nth) => wereHeld[nth] && !areValid[nth]),
    );
    return parts.map((data, nth) => (wereHeld[nth] && areValid[nth] ? data : undefined));
  }

  /** Takes consecutive pieces of one file. Stores those that are the manifest's, and says of each whether it is. */
  async writeRun(first: number, run: readonly Uint8Array[]): Promise<boolean[]> {
    const areValid = await this.#log.matchRun(first, run);
    for (let start = 0, end = 0; start < run.length; start = ++end) {
      while (areValid[end] && !this.has(first + end)) end++;
      if (end === start) continue;
      const { index, firstPiece } = this.#log.manifest.fileOf(first);
      await this.writeAhead(index, first + start - firstPiece, run.slice(start, end));
      for (let nth = start; nth < end; nth++) this.hold(first + nth);
    }
    return areValid;
  }

  /** Writes a file's pieces from the nth on, without holding them. A source does so before it has signed their page. */
  async writeAhead(index: number, nth: number, run: readonly Uint8Array[]): Promise<void> {
    await this.#files.use(index, async (handle) => {
      const write = { index };
      this.#writes.add(write);
      try {
        await writeAt(handle, nth * PIECE_BYTES, run);
      } finally {
        this.#writes.delete(write);
        this.#account(index, Date.now() + 1);
      }
    });
  }

  /** Marks a piece as held. Its bytes must be in place and verified. */
  hold(piece: number): void {
    const { index } = this.#log.manifest.fileOf(piece);
    const unsynced = this.#unsynced.get(index) ?? [];
    this.#unsynced.set(index, unsynced);
    unsynced.push(piece);
    this.#held.add(piece);
    this.changes++;
  }

  /** Shares the data file of another version's file with the same content, and holds the pieces that verify. */
  async adopt(file: ManifestFile, other: Pieces, same: ManifestFile): Promise<void> {
    await makeFolder(this.#folder);
    // If there is a data file already, it is most likely this link, made before a restart. It is verified either way.
    await link(other.pathOf(same.index), this.pathOf(file.index)).catch((error: unknown) => {
      if (codeOf(error) !== "EEXIST" && codeOf(error) !== "EMLINK") ifMissing(error);
    });
    this.#hasNewNames = true;
    await this.#files.use(file.index, async (handle) => {
      this.#suspects.delete(file.index);
      for (let piece = file.firstPiece; piece < endOf(file) && !this.#isClosed; piece++) {
        const nth = piece - file.firstPiece;
        if (!this.has(piece) && !other.has(same.firstPiece + nth)) continue;
        const data = await readAt(handle, nth * PIECE_BYTES, this.#log.manifest.sizeOf(piece));
        if (await this.#log.matches(piece, data)) this.hold(piece);
        else this.#drop(file, [piece]);
      }
    });
  }

  /** Finds out whether a file has been deleted or modified, and if so which pieces are left. It makes an empty file. */
  async inspect(file: ManifestFile): Promise<void> {
    const [path, wasWhole] = [this.pathOf(file.index), this.isWhole(file)];
    const stats = await stat(path).catch(ifMissing);
    if (!stats) {
      this.#files.forget(file.index);
      if (wasWhole || this.#heldOf(file).length > 0) await this.#files.use(file.index, () => Promise.resolve());
      return;
    }
    if (file.isEnded && stats.size > file.bytes)
      await this.#files.use(file.index, (handle) => handle.truncate(file.bytes));
    if (wasWhole && stats.size < file.bytes) this.#suspects.add(file.index);
    this.#account(file.index, stats.mtimeMs, true);
    if (!this.#suspects.has(file.index)) return;
    this.#files.forget(file.index);
    for (let piece = file.firstPiece; piece < endOf(file) && !this.#isClosed; piece++) await this.read(piece);
    this.#suspects.delete(file.index);
  }

  /** Syncs what has been written, and gives the pieces that would now outlast a power cut. */
  async sync(): Promise<Bits> {
    const batch = this.#unsynced;
    this.#unsynced = new Map();
    let failure: Error | undefined;
    for (const [index, pieces] of batch) {
      await this.#files.use(index, syncData).catch((error: Error) => {
        // After a failed sync the kernel may have dropped the bytes, and a second sync would not say so.
        this.#drop(this.#log.manifest.files[index] as ManifestFile, pieces);
        failure = error;
      });
    }
    if (failure) throw failure;
    const hadNewNames = this.#hasNewNames;
    this.#hasNewNames = false;
    if (hadNewNames) await syncFolder(this.#folder);
    const synced = this.#held.copy();
    for (const pieces of this.#unsynced.values()) for (const piece of pieces) synced.delete(piece);
    return synced;
  }

  closeIdle(): void {
    this.#files.closeIdle();
  }

  close(): void {
    this.#isClosed = true;
    this.#files.forgetAll();
  }

  /** Opens a data file. If it has to be made, then none of its pieces is held, whatever was recorded. */
  async #open(index: number): Promise<FileHandle> {
    if (this.#isClosed) throw new Error("This version has been closed.");
    const path = this.pathOf(index);
    const existing = await open(path, constants.O_RDWR).catch(ifMissing);
    if (existing) {
      const stats = await existing.stat().catch(() => undefined);
      this.#account(index, stats?.mtimeMs ?? 0, true);
      return existing;
    }
    const file = this.#log.manifest.files[index];
    if (file) this.#drop(file, this.#heldOf(file));
    const create = (): Promise<FileHandle> => open(path, constants.O_RDWR | constants.O_CREAT, FILE_MODE);
    const made = await create().catch((error: unknown) => {
      ifMissing(error);
      return makeFolder(this.#folder).then(create);
    });
    this.#hasNewNames = true;
    this.#account(index, Date.now() + 1);
    return made;
  }

  /** Records a time of modification. A later one than was known, if it is found on disk, makes the file suspect. */
  #account(index: number, modifiedAtMs: number, isFound = false): void {
    if (modifiedAtMs <= (this.#writtenAtMs.get(index) ?? this.#savedAtMs)) return;
    this.#writtenAtMs.set(index, modifiedAtMs);
    if (isFound && ![...this.#writes].some((write) => write.index === index)) this.#suspects.add(index);
  }

  #heldOf(file: ManifestFile): number[] {
    const held: number[] = [];
    for (let piece = file.firstPiece; piece < endOf(file); piece++) if (this.has(piece)) held.push(piece);
    return held;
  }

  #drop(file: ManifestFile, pieces: number[]): void {
    const dropped = pieces.filter((piece) => this.has(piece));
    if (dropped.length === 0 || this.#isClosed) return;
    for (const piece of dropped) this.#held.delete(piece);
    this.changes++;
    this.onDamaged(file, dropped);
  }
}
