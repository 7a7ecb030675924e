import type { KeyObject } from "node:crypto";
import { constants } from "node:fs";
import { open, type FileHandle } from "node:fs/promises";
import { LruMap } from "../../../common/base/lru-map.ts";
import { Semaphore } from "../../../common/base/semaphore.ts";
import { publicKeyFrom } from "../../../common/identity/keys.ts";
import { indexHolding, Manifest } from "../manifest/manifest.ts";
import { digestOf, HASH_BYTES, MAX_PAGE_BYTES, sha256, verifyPage, type Page } from "../manifest/page.ts";
import { FILE_MODE, readAt, syncData, writeAt } from "./disk.ts";

const LENGTH_BYTES = 4;
const CACHED_PAGES = 16;

/** `conflicting` is a page that the version's key has signed, but for another manifest than this one. */
export type Appended = "stored" | "invalid" | "conflicting";

interface Place {
  readonly at: number;
  readonly length: number;
  readonly hashesAt: number;
  readonly firstPiece: number;
  readonly digest: string;
}

/**
 * A version's pages in one file, and the manifest that they make. Hashes are read from that file when they are needed.
 * Each page that is read again is checked, since a damaged hash would put the blame on honest peers.
 */
export class PageLog {
  readonly manifest = new Manifest();
  /** The version's public key. */
  readonly key: KeyObject;
  /** Called once, when the file is found damaged or deleted. The log is then of no more use, and must be opened again. */
  onLost: (reason: string) => void = () => {};
  readonly #handle: FileHandle;
  readonly #places: Place[] = [];
  readonly #cache = new LruMap<Promise<Buffer>>(CACHED_PAGES);
  readonly #appends = new Semaphore(1);
  #size = 0;
  #syncedSize = 0;
  #users = 1;
  #isLost = false;

  private constructor(handle: FileHandle, key: KeyObject) {
    this.#handle = handle;
    this.key = key;
  }

  /** Opens or makes a log. It ends before the first page that is torn or damaged, and peers send the rest again. */
  static async open(path: string, publicKey: string): Promise<PageLog> {
    const key = publicKeyFrom(Buffer.from(publicKey, "base64"));
    if (!key) throw new Error("The distribution's public key is not an Ed25519 key in base64 DER.");
    const log = new PageLog(await open(path, constants.O_RDWR | constants.O_CREAT, FILE_MODE), key);
    try {
      while (await log.#loadNext());
    } catch (error) {
      await log.release();
      throw error;
    }
    return log;
  }

  get isLost(): boolean {
    return this.#isLost;
  }

  /** Verifies and stores a page. One that the log has already counts as stored. */
  append(index: number, data: Uint8Array): Promise<Appended> {
    return this.#appends.run(async () => {
      const page = verifyPage(data, this.key);
      if (page?.header.page !== index || index > this.manifest.pages) return "invalid";
      if (page.digest === this.#places[index]?.digest) return "stored";
      if (!this.manifest.isNext(page)) return "conflicting";
      const prefix = Buffer.alloc(LENGTH_BYTES);
      prefix.writeUInt32BE(data.length);
      await writeAt(this.#handle, this.#size, [prefix, data]);
      this.#add(page, data.length);
      return "stored";
    });
  }

  read(index: number): Promise<Buffer> {
    const reading = this.#cache.get(String(index)) ?? this.#readChecked(index);
    this.#cache.set(String(index), reading);
    return reading;
  }

  async hashOf(piece: number): Promise<Buffer> {
    return (await this.#hashesFrom(piece)).subarray(0, HASH_BYTES);
  }

  /** Whether these are the bytes of a piece that the manifest describes. */
  async matches(piece: number, data: Uint8Array): Promise<boolean> {
    return (await this.matchRun(piece, [data]))[0] === true;
  }

  /** As `matches`, for each of some consecutive pieces. */
  async matchRun(first: number, run: readonly Uint8Array[]): Promise<boolean[]> {
    const results: boolean[] = [];
    let hashes: Buffer | undefined;
    for (const data of run) {
      const piece = first + results.length;
      const isDescribed = piece >= 0 && piece < this.manifest.pieces;
      if (isDescribed && !hashes?.length) hashes = await this.#hashesFrom(piece);
      const hash = hashes?.subarray(0, HASH_BYTES);
      hashes = hashes?.subarray(HASH_BYTES);
      results.push(isDescribed && data.length === this.manifest.sizeOf(piece) && hash?.equals(sha256(data)) === true);
    }
    return results;
  }

  async sync(): Promise<void> {
    const size = this.#size;
    if (size > this.#syncedSize) await syncData(this.#handle);
    this.#syncedSize = size;
  }

  /** Finds out whether the file has been deleted or cut short, which the cache and the open descriptor would hide. */
  async inspect(): Promise<void> {
    const expected = this.#size;
    const { nlink, size } = await this.#handle.stat();
    if (nlink === 0 || size < expected) this.#lose();
  }

  /** Keeps the file open until one more call of `release`, even if it is deleted meanwhile. */
  retain(): void {
    this.#users++;
  }

  async release(): Promise<void> {
    if (--this.#users === 0) await this.#handle.close();
  }

  /** The hashes of a piece and of those after it on its page. */
  async #hashesFrom(piece: number): Promise<Buffer> {
    const index = indexHolding(this.#places, piece);
    const { hashesAt, firstPiece } = this.#places[index] as Place;
    return (await this.read(index)).subarray(hashesAt + (piece - firstPiece) * HASH_BYTES);
  }

  async #loadNext(): Promise<boolean> {
    const prefix = await readAt(this.#handle, this.#size, LENGTH_BYTES);
    if (prefix.length < LENGTH_BYTES || prefix.readUInt32BE() > MAX_PAGE_BYTES) return false;
    const data = await readAt(this.#handle, this.#size + LENGTH_BYTES, prefix.readUInt32BE());
    const page = verifyPage(data, this.key);
    if (!page || !this.manifest.isNext(page)) return false;
    this.#add(page, data.length);
    return true;
  }

  #add(page: Page, length: number): void {
    const at = this.#size + LENGTH_BYTES;
    const hashesAt = length - page.hashes.length;
    this.#places.push({ at, length, hashesAt, firstPiece: this.manifest.pieces, digest: page.digest });
    this.#size = at + length;
    this.manifest.add(page);
  }

  async #readChecked(index: number): Promise<Buffer> {
    const place = this.#places[index];
    const data = place && (await readAt(this.#handle, place.at, place.length).catch(() => undefined));
    if (data && digestOf(data) === place.digest) return data;
    this.#cache.delete(String(index));
    if (place && this.#users > 0) this.#lose();
    throw new Error(`Page ${index} of the manifest cannot be read from the disk.`);
  }

  #lose(): void {
    if (this.#isLost) return;
    this.#isLost = true;
    this.onLost("The manifest is damaged or deleted on disk. It is fetched again.");
  }
}
