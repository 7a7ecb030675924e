import { createHash, type KeyObject } from "node:crypto";
import { MAX_TOTAL_BYTES, PIECE_BYTES } from "../../../common/model/file-limits.ts";
import { PathSet, quotedPath } from "../../../common/model/file-paths.ts";
import { PageBuilder } from "../manifest/builder.ts";
import { endOf, TOO_LARGE, type ManifestFile } from "../manifest/manifest.ts";
import { sha256, signPage } from "../manifest/page.ts";
import type { DiskStore } from "./disk-store.ts";
import { MAX_RUN_PIECES } from "./runs.ts";

const MOST_REASON_LENGTH = 2000;

/** A fault that no retry can mend. The version must fail. */
export class VersionError extends Error {}

interface OpenFile {
  readonly path: string;
  readonly index: number;
  readonly firstPiece: number;
}

/**
 * Turns the origin's files into a source's pieces and pages. It always goes through the files from the first, and checks
 * them against the pages that the store has, so a restart needs no other code. Calls must not overlap.
 */
export class SpoolWriter {
  readonly #store: DiskStore;
  readonly #key: KeyObject;
  readonly #builder: PageBuilder;
  readonly #paths = new PathSet();
  #open: OpenFile | undefined;
  #files = 0;
  #bytes = 0;
  /** Pieces that have been read, and wait for their page. */
  #ahead: number[] = [];
  /** The latest of those, which are not written yet, and their bytes. They are written before their page is signed. */
  #run: { file: OpenFile; first: number; bytes: number } | undefined;
  readonly #runBuffer = Buffer.allocUnsafeSlow(MAX_RUN_PIECES * PIECE_BYTES);

  constructor(store: DiskStore, key: KeyObject) {
    this.#store = store;
    this.#key = key;
    this.#builder = new PageBuilder(key);
  }

  /**
   * Adds the next file. `read` gives its bytes from the first, and is not called if the spool has them all.
   * After any error but a `VersionError`, the same file may be added again.
   */
  async add(
    path: string,
    read: () => AsyncIterable<Uint8Array>,
    expected: { sha256?: string | undefined } = {},
  ): Promise<void> {
    const { manifest, pieces } = this.#store.version;
    const file = this.#open ?? (await this.#begin(path));
    if (file.path !== path) throw changed(file.path);
    const known = manifest.files[file.index];
    if (known && known.path !== path) throw changed(path);
    if (known) await pieces.inspect(known);
    const [size, last] =
      known && pieces.isWhole(known) ? await this.#replay(known) : await this.#read(file, read(), expected.sha256);
    this.#builder.endFile(size, last);
    this.#open = undefined;
    this.#files++;
    this.#bytes += size;
  }

  /** Signs the final page, which says that every file is whole and right. */
  async finish(): Promise<void> {
    await this.#commit(true);
  }

  /** Signs a final page that fails the version, unless the manifest has ended already. */
  async fail(reason: string): Promise<void> {
    const { manifest, log } = this.#store.version;
    while (!manifest.hasEnded) {
      const failure = reason.slice(0, MOST_REASON_LENGTH);
      const header = { page: manifest.pages, previous: manifest.lastDigest, entries: [], failure };
      if ((await log.append(header.page, signPage(header, [], this.#key))) === "invalid") throw wrongKey();
    }
    await log.sync();
    await this.#store.describe();
  }

  async #begin(path: string): Promise<OpenFile> {
    if (this.#files === 0) await this.#store.dropEarlier();
    await this.#commitIfFull();
    const problem = this.#paths.add(path);
    if (problem) throw new VersionError(problem);
    this.#builder.beginFile(path);
    return (this.#open = { path, index: this.#files, firstPiece: this.#builder.pieces });
  }

  /** Gives the builder a file's hashes from the pages. Returns the size, and the hash of a last piece that is short. */
  async #replay(file: ManifestFile): Promise<[number, Buffer | undefined]> {
    const { log } = this.#store.version;
    const fullEnd = file.firstPiece + Math.floor(file.bytes / PIECE_BYTES);
    await this.#commitIfFull();
    while (this.#builder.pieces < fullEnd) {
      this.#builder.addPiece(Buffer.from(await log.hashOf(this.#builder.pieces)));
      await this.#commitIfFull();
    }
    return [file.bytes, fullEnd < endOf(file) ? await log.hashOf(fullEnd) : undefined];
  }

  /** As `#replay`, but from the origin's bytes, which it stores. */
  async #read(
    file: OpenFile,
    chunks: AsyncIterable<Uint8Array>,
    expected: string | undefined,
  ): Promise<[number, Buffer | undefined]> {
    const whole = expected ? createHash("sha256") : undefined;
    let [piece, size] = [file.firstPiece, 0];
    let last: Buffer | undefined;
    await this.#commitIfFull();
    for await (const data of inPieces(chunks)) {
      size += data.length;
      if (this.#bytes + size > MAX_TOTAL_BYTES) throw new VersionError(TOO_LARGE);
      whole?.update(data);
      const hash = await this.#keep(file, piece, data);
      if (data.length < PIECE_BYTES) last = hash;
      else if (piece++ === this.#builder.pieces) this.#builder.addPiece(hash);
      await this.#commitIfFull();
    }
    await this.#writeRun();
    const found = whole?.digest("hex");
    if (expected && found !== expected.toLowerCase())
      throw new VersionError(
        `${quotedPath(file.path)} has the SHA-256 ${found}, not ${expected}. Correct its sha256, or the file at the origin.`,
      );
    const known = this.#store.files[file.index];
    if (piece < this.#builder.pieces || (known?.isEnded && known.bytes !== size)) throw changed(file.path);
    return [size, last];
  }

  /** Stores a piece and gives its hash. A piece that has been read before, by any source, must be the same now. */
  async #keep(file: OpenFile, piece: number, data: Buffer): Promise<Buffer> {
    const { path, index } = file;
    const { manifest } = this.#store.version;
    const hash = sha256(data);
    if (piece < manifest.pieces) {
      if (manifest.fileOf(piece).index !== index || !(await this.#store.restore(piece, data))) throw changed(path);
    } else if (piece < this.#builder.pieces) {
      if (!this.#builder.hashOf(piece)?.equals(hash)) throw changed(path);
    } else {
      await this.#addToRun(file, piece, data);
      this.#ahead.push(piece);
    }
    return hash;
  }

  async #addToRun(file: OpenFile, piece: number, data: Buffer): Promise<void> {
    const last = this.#run;
    const isNext = last?.file === file && last.bytes === (piece - last.first) * PIECE_BYTES;
    if (!isNext || last.bytes === this.#runBuffer.length) await this.#writeRun();
    const run = (this.#run ??= { file, first: piece, bytes: 0 });
    run.bytes += data.copy(this.#runBuffer, run.bytes);
  }

  /** A run that cannot be written is kept for the next try, since the builder has its hashes. */
  async #writeRun(): Promise<void> {
    if (!this.#run) return;
    const { file, first, bytes } = this.#run;
    await this.#store.writeAhead(file.index, first - file.firstPiece, this.#runBuffer.subarray(0, bytes));
    this.#run = undefined;
  }

  async #commitIfFull(): Promise<void> {
    if (this.#builder.isFull) await this.#commit(false);
  }

  async #commit(isFinal: boolean): Promise<void> {
    const { log } = this.#store.version;
    await this.#writeRun();
    const page = this.#builder.sign(isFinal);
    const result = await log.append(this.#builder.page, page);
    if (result === "invalid") throw wrongKey();
    if (result === "conflicting") throw changed(this.#open?.path);
    this.#builder.advance(page);
    for (const piece of this.#ahead.splice(0)) if (piece < this.#builder.pieces) this.#store.hold(piece);
    await this.#store.describe();
  }
}

function changed(path: string | undefined): VersionError {
  const what = path === undefined ? "The files have" : `${quotedPath(path)}, or the list of files, has`;
  return new VersionError(
    `${what} changed at the origin since it was first read. Edit spec.files to make a new version.`,
  );
}

function wrongKey(): VersionError {
  return new VersionError("The source's signing key is not that of this version. Restart the source.");
}

/** Cuts a stream into full pieces and a shorter last one. Each is valid until the next is asked for. */
async function* inPieces(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Buffer> {
  const piece = Buffer.allocUnsafe(PIECE_BYTES);
  let filled = 0;
  for await (const chunk of chunks) {
    for (let at = 0; at < chunk.length;) {
      const part = chunk.subarray(at, at + PIECE_BYTES - filled);
      piece.set(part, filled);
      at += part.length;
      filled = (filled + part.length) % PIECE_BYTES;
      if (filled === 0) yield piece;
    }
  }
  if (filled > 0) yield piece.subarray(0, filled);
}
