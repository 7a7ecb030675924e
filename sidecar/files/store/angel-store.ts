import { join } from "node:path";
import { PIECE_BYTES } from "../../../common/model/file-limits.ts";
import type { ManifestProgress } from "../../core/transfer/inputs.ts";
import type { PieceStore, WriteResult } from "../../drivers/transfer-ports.ts";
import { CONFLICT, type StoreEvents } from "./disk-store.ts";
import { makeFolder } from "./disk.ts";
import { PageLog } from "./page-log.ts";
import { Space } from "./space.ts";
import { idOf, type VersionName } from "./version.ts";

export const ANGEL_BYTES = 64 * 2 ** 20;

/**
 * An angel's store. An angel forwards a piece as soon as it has it, so it keeps only the latest, and those in memory.
 * The pages are on disk, as on an edge.
 */
export class AngelStore implements PieceStore {
  readonly isReleased = false;
  problem: string | undefined;
  readonly #log: PageLog;
  readonly #space: Space;
  readonly #events: StoreEvents;
  readonly #mostPieces: number;
  /** The piece that was used longest ago comes first. */
  readonly #pieces = new Map<number, Uint8Array>();

  private constructor(log: PageLog, space: Space, events: StoreEvents, mostBytes: number) {
    this.#log = log;
    this.#space = space;
    this.#events = events;
    this.#mostPieces = Math.floor(mostBytes / PIECE_BYTES);
    log.onLost = (reason) => events.onLost(reason);
  }

  static async open(
    folder: string,
    version: VersionName,
    events: StoreEvents,
    mostBytes = ANGEL_BYTES,
  ): Promise<AngelStore> {
    await makeFolder(folder, false);
    const log = await PageLog.open(join(folder, `${idOf(version)}.pages`), version.publicKey);
    return new AngelStore(log, new Space(folder, () => Infinity), events, mostBytes);
  }

  get manifest(): ManifestProgress {
    const { pages, pieces, bytes, isWhole, failure } = this.#log.manifest;
    return { pages, pieces, bytes, isWhole, hasFailed: failure !== undefined };
  }

  has(piece: number): boolean {
    return this.#pieces.has(piece);
  }

  sizeOf(piece: number): number {
    return this.#log.manifest.sizeOf(piece);
  }

  read(piece: number, done: (data: Uint8Array | undefined) => void): void {
    const data = this.#pieces.get(piece);
    if (data && this.#pieces.delete(piece)) this.#pieces.set(piece, data);
    done(data);
  }

  write(piece: number, data: Uint8Array, done: (result: WriteResult) => void): void {
    this.#log.matches(piece, data).then(
      (isValid) => {
        // A copy, since the bytes may be a view that keeps a larger buffer alive.
        if (isValid) this.#keep(piece, new Uint8Array(data));
        done(isValid ? "stored" : "invalid");
      },
      (error: unknown) => done(this.#fail(error)),
    );
  }

  readPage(page: number, done: (data: Uint8Array | undefined) => void): void {
    this.#log.read(page).then(done, () => done(undefined));
  }

  writePage(page: number, data: Uint8Array, done: (result: WriteResult) => void): void {
    this.#log.append(page, data).then(
      (result) => {
        if (result === "conflicting") this.problem = CONFLICT;
        done(result === "conflicting" ? "failed" : result);
      },
      (error: unknown) => done(this.#fail(error)),
    );
  }

  /** An angel shows no files. */
  release(): void {}

  async close(): Promise<void> {
    this.#pieces.clear();
    await this.#log.release();
  }

  #keep(piece: number, data: Uint8Array): void {
    this.#pieces.set(piece, data);
    for (const oldest of this.#pieces.keys()) {
      if (this.#pieces.size <= this.#mostPieces) return;
      this.#pieces.delete(oldest);
      this.#events.onPiece(oldest);
    }
  }

  /** An angel has nothing to lose, so after any trouble with its disk it begins again. */
  #fail(error: unknown): "failed" {
    if (this.problem === undefined && !this.#log.isLost) {
      const { message } = this.#space.explain(error);
      this.problem = message;
      setImmediate(() => this.#events.onLost(message));
    }
    return "failed";
  }
}
