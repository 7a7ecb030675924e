import type { ManifestProgress, WriteResult } from "../../sidecar/core/transfer/inputs.ts";
import type { PieceStore } from "../../sidecar/drivers/transfer-ports.ts";

/** The size of a page for each piece that it describes, which is one SHA-256. */
const HASH_BYTES = 32;
const FORGED = 1;
/** Stands for the signature that releases a version. */
export const RELEASE_PROOF = new Uint8Array(64).fill(7);

/** The shape of a simulated version: one file, and a manifest whose last page is the final one. */
export class Version {
  readonly bytes: number;
  readonly pieceBytes: number;
  readonly pieces: number;
  readonly pagePieces: number;
  readonly pages: number;
  /** Whether the final page says that the version has failed. */
  hasFailed = false;
  readonly #data = new Map<number, Uint8Array>();

  constructor(bytes: number, pieceBytes: number, pagePieces: number) {
    this.bytes = bytes;
    this.pieceBytes = pieceBytes;
    this.pieces = Math.ceil(bytes / pieceBytes);
    this.pagePieces = pagePieces;
    this.pages = Math.ceil(this.pieces / pagePieces) + 1;
  }

  /** Stands for any good piece or page of this length. */
  dataOf(length: number): Uint8Array {
    const data = this.#data.get(length) ?? new Uint8Array(length);
    this.#data.set(length, data);
    return data;
  }
}

/** Stands for a piece or page that fails verification. */
export function forged({ length }: Uint8Array): Uint8Array {
  return new Uint8Array(length).fill(FORGED, 0, 1);
}

/** A disk that takes no time, and outlasts its host's process. */
export class SimulatedStore implements PieceStore {
  manifest: ManifestProgress = { pages: 0, pieces: 0, bytes: 0, isWhole: false, hasFailed: false };
  problem: string | undefined;
  releaseProof: Uint8Array | undefined;
  isReleased = false;
  heldPieces = 0;
  /** Pieces whose damage the next read finds. */
  readonly damaged = new Set<number>();
  /** Called after each change. */
  onChange: () => void = () => undefined;
  readonly #version: Version;
  readonly #held: Uint8Array;

  constructor(version: Version) {
    this.#version = version;
    this.#held = new Uint8Array(version.pieces);
  }

  get isComplete(): boolean {
    return this.manifest.isWhole && this.heldPieces === this.#version.pieces;
  }

  has(piece: number): boolean {
    return this.#held[piece] === 1;
  }

  sizeOf(piece: number): number {
    return Math.min(this.#version.pieceBytes, this.#version.bytes - piece * this.#version.pieceBytes);
  }

  set(piece: number, isHeld: boolean): void {
    this.heldPieces += Number(isHeld) - Number(this.has(piece));
    this.#held[piece] = Number(isHeld);
    this.onChange();
  }

  setPages(pages: number): void {
    const { pieces: all, pagePieces, pieceBytes, bytes, hasFailed } = this.#version;
    const pieces = Math.min(all, pages * pagePieces);
    const isEnded = pages === this.#version.pages;
    this.manifest = {
      pages,
      pieces,
      bytes: Math.min(bytes, pieces * pieceBytes),
      isWhole: isEnded && !hasFailed,
      hasFailed: isEnded && hasFailed,
    };
    this.onChange();
  }

  read(piece: number, done: (data: Uint8Array | undefined) => void): void {
    if (this.damaged.delete(piece)) this.set(piece, false);
    done(this.has(piece) ? this.#version.dataOf(this.sizeOf(piece)) : undefined);
  }

  write(piece: number, data: Uint8Array, done: (result: WriteResult) => void): void {
    if (piece >= this.manifest.pieces) throw new Error(`Piece ${piece} was written before its page.`);
    if (data[0] === FORGED || data.length !== this.sizeOf(piece)) return done("invalid");
    if (this.problem) return done("failed");
    this.set(piece, true);
    done("stored");
  }

  readPage(page: number, done: (data: Uint8Array | undefined) => void): void {
    const { pieces, pagePieces } = this.#version;
    done(this.#version.dataOf(128 + HASH_BYTES * Math.max(0, Math.min(pagePieces, pieces - page * pagePieces))));
  }

  writePage(page: number, data: Uint8Array, done: (result: WriteResult) => void): void {
    if (page !== this.manifest.pages) throw new Error(`Page ${page} was written out of order.`);
    if (data[0] === FORGED) return done("invalid");
    this.setPages(page + 1);
    done("stored");
  }

  isReleaseProof(proof: Uint8Array): boolean {
    return Buffer.compare(proof, RELEASE_PROOF) === 0;
  }

  release(proof: Uint8Array): void {
    if (!this.isComplete) throw new Error("An incomplete version was released.");
    this.isReleased = true;
    if (proof.length > 0) this.releaseProof = proof;
    this.onChange();
  }
}
