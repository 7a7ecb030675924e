import type { KeyObject } from "node:crypto";
import { digestOf, signPage, type Entry } from "./page.ts";

/** A page holds between these numbers of items. An item is a piece or a file. */
const [LEAST_ITEMS, MOST_ITEMS] = [8, 1024];
/** A page holds this share of the items before it. Pieces wait for their page, so early pages must be small. */
const GROWTH = 1 / 16;
/** JSON may double a path's length, and the page must still fit `MAX_PAGE_BYTES`. */
const MOST_PATH_BYTES = 64 * 1024;

/**
 * Cuts files' paths and hashes into signed pages. The cuts depend only on what it is given, and Ed25519 signatures are
 * deterministic, so a source that reads the same files again makes exactly the same pages.
 */
export class PageBuilder {
  readonly #key: KeyObject;
  #page = 0;
  #previous = "";
  #entries: Entry[] = [];
  #hashes: Buffer[] = [];
  #pathBytes = 0;
  #items = 0;
  #itemsBefore = 0;
  #pieces = 0;

  constructor(key: KeyObject) {
    this.#key = key;
  }

  /** The number of the page that is being filled. */
  get page(): number {
    return this.#page;
  }

  /** All the pieces so far, with those of the page that is being filled. */
  get pieces(): number {
    return this.#pieces;
  }

  /** Whether the page must be signed before anything more is added. */
  get isFull(): boolean {
    const most = Math.min(MOST_ITEMS, Math.max(LEAST_ITEMS, this.#itemsBefore * GROWTH));
    return this.#items >= most || this.#pathBytes >= MOST_PATH_BYTES;
  }

  /** A piece's hash, if the piece is on the page that is being filled. */
  hashOf(piece: number): Buffer | undefined {
    return this.#hashes[piece - this.#pieces + this.#hashes.length];
  }

  beginFile(path: string): void {
    this.#entries.push({ path, pieces: 0 });
    this.#pathBytes += Buffer.byteLength(path);
    this.#items++;
  }

  /** Adds a full piece. */
  addPiece(hash: Buffer): void {
    this.#openEntry().pieces++;
    this.#hashes.push(hash);
    this.#pieces++;
    this.#items++;
  }

  /** Ends the file. A last piece that is not full comes here, because only the size tells how long it is. */
  endFile(size: number, shortPiece: Buffer | undefined): void {
    if (shortPiece) this.addPiece(shortPiece);
    this.#openEntry().size = size;
  }

  /** Signs the page. It changes nothing, so a page that could not be stored can be signed again. */
  sign(isFinal: boolean): Buffer {
    const header = { page: this.#page, previous: this.#previous, entries: this.#entries };
    return signPage(isFinal ? { ...header, isWhole: true } : header, this.#hashes, this.#key);
  }

  /** Begins the page that follows a signed one. */
  advance(signed: Buffer): void {
    this.#page++;
    this.#previous = digestOf(signed);
    this.#itemsBefore += this.#items;
    [this.#entries, this.#hashes, this.#items, this.#pathBytes] = [[], [], 0, 0];
  }

  #openEntry(): Entry {
    const entry = this.#entries.at(-1) ?? { pieces: 0 };
    if (this.#entries.length === 0) this.#entries.push(entry);
    return entry;
  }
}
