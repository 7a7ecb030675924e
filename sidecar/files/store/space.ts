import { statfs } from "node:fs/promises";
import { messageOf } from "../../../common/base/message-of.ts";
import { codeOf } from "./disk.ts";

const MIB = 2 ** 20;
/** Pieces leave this much of the disk free, or this share of a small one, for rewind, state files and other programs. */
const [RESERVE_BYTES, RESERVE_SHARE] = [64 * MIB, 1 / 16];
/** The free space is measured again after this many bytes, since other programs write too. */
const MEASURE_EVERY_BYTES = 16 * MIB;

export type FaultKind = "full" | "damaged" | "disk";

/** An error of the store, whose message is fit for a status. */
export class StoreError extends Error {
  readonly kind: FaultKind;

  constructor(kind: FaultKind, message: string) {
    super(message);
    this.kind = kind;
  }
}

/** The room for all of an edge's files: the limit that the user has set, and the disk itself. */
export class Space {
  readonly #folder: string;
  readonly #limitBytes: () => number;
  readonly #claims = new Map<string, number>();
  #unmeasuredRoom = 0;

  constructor(folder: string, limitBytes: () => number) {
    this.#folder = folder;
    this.#limitBytes = limitBytes;
  }

  get claimedBytes(): number {
    return [...this.#claims.values()].reduce((sum, bytes) => sum + bytes, 0);
  }

  /** Records what a distribution has on disk or is about to write, whatever the limit. */
  record(name: string, bytes: number): void {
    if (bytes > 0) this.#claims.set(name, bytes);
    else this.#claims.delete(name);
  }

  /** As `record`, but throws if the claim grows past the limit. */
  claim(name: string, bytes: number): void {
    const before = this.#claims.get(name) ?? 0;
    const [needed, limit] = [this.claimedBytes - before + bytes, this.#limitBytes()];
    if (bytes <= before || needed <= limit) return this.record(name, bytes);
    throw new StoreError(
      "full",
      `The files need at least ${Math.ceil(needed / MIB)} MiB, with earlier versions and other distributions, and ` +
        `may use ${Math.floor(limit / MIB)} MiB. Raise the pool's spec.storage.size, or delete a distribution.`,
    );
  }

  /** Throws unless the disk has room for a write. */
  async admit(bytes: number): Promise<void> {
    if (this.#unmeasuredRoom < bytes) await this.measure(bytes);
    this.#unmeasuredRoom -= bytes;
  }

  /** Throws unless the disk has room for so many bytes now. */
  async measure(bytes: number): Promise<void> {
    const { bavail, blocks, bsize } = await statfs(this.#folder);
    // Some FUSE file systems report no size at all.
    const room = blocks > 0 ? bavail * bsize - Math.min(RESERVE_BYTES, blocks * bsize * RESERVE_SHARE) : Infinity;
    this.#unmeasuredRoom = Math.min(room, MEASURE_EVERY_BYTES);
    if (room < bytes) throw this.#full();
  }

  /** Words any error of the disk for a status. */
  explain(error: unknown): StoreError {
    if (error instanceof StoreError) return error;
    if (codeOf(error) === "ENOSPC" || codeOf(error) === "EDQUOT") return this.#full();
    const remedy = "Check the disk, that it has hard links, and that this process may write there.";
    return new StoreError("disk", `Cannot keep files in ${this.#folder}: ${messageOf(error)}. ${remedy}`);
  }

  #full(): StoreError {
    return new StoreError("full", `The disk of ${this.#folder} is full. Free some space, and the transfer goes on.`);
  }
}
