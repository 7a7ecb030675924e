import { PIECE_BYTES } from "../../../common/model/file-limits.ts";
import { endOf, type ManifestFile } from "../manifest/manifest.ts";
import type { StoredVersion } from "./version.ts";

/** The most bytes that a distribution's versions take, the oldest first. Files with the same content share their bytes. */
export function bytesOf(versions: readonly StoredVersion[], filesOf = allFiles): number {
  const earlier = new Set<string>();
  let bytes = 0;
  for (const version of versions) {
    const files = filesOf(version);
    for (const file of files) if (!file.isEnded || !earlier.has(file.content)) bytes += file.bytes;
    if (version !== versions.at(-1)) for (const { content } of files) earlier.add(content);
  }
  return bytes;
}

function allFiles({ manifest }: StoredVersion): readonly ManifestFile[] {
  return manifest.files;
}

/** An earlier version, in which pieces and files can be found by their hashes. */
class Earlier {
  readonly version: StoredVersion;
  readonly files: Map<string, ManifestFile>;
  /** A hash table with linear probing, at 12 bytes a piece. A slot is 32 bits of a hash, and the piece's number plus 1. */
  readonly #slots: Uint32Array;

  private constructor(version: StoredVersion) {
    const { files, pieces } = version.manifest;
    this.version = version;
    this.files = new Map(files.filter(({ isEnded }) => isEnded).map((file) => [file.content, file]));
    this.#slots = new Uint32Array(2 * (Math.ceil(1.5 * pieces) + 1));
  }

  static async of(version: StoredVersion): Promise<Earlier> {
    const earlier = new Earlier(version);
    for (let piece = 0; piece < version.manifest.pieces; piece++) {
      if (!version.pieces.has(piece)) continue;
      const hash = await version.log.hashOf(piece).catch(() => undefined);
      if (!hash) break;
      earlier.#slots.set([hash.readUInt32BE(4), piece + 1], earlier.#slotOf(hash));
    }
    return earlier;
  }

  /** A held piece that almost certainly has this hash. Whoever uses its bytes verifies them. */
  find(hash: Buffer): number | undefined {
    const piece = (this.#slots[this.#slotOf(hash) + 1] ?? 0) - 1;
    return piece < 0 ? undefined : piece;
  }

  #slotOf(hash: Buffer): number {
    const slots = this.#slots;
    let at = (2 * hash.readUInt32BE(0)) % slots.length;
    while (slots[at + 1] !== 0 && slots[at] !== hash.readUInt32BE(4)) at = (at + 2) % slots.length;
    return at;
  }
}

export interface ReuseHost {
  /** The versions before the new one. */
  earlier(): readonly StoredVersion[];
  /** Claims the space for these files of the new version, or throws. */
  claim(files: readonly ManifestFile[]): Promise<void>;
  /** Verifies and stores a piece, as if a peer had sent it. */
  write(piece: number, data: Uint8Array): Promise<boolean>;
  isClosed(): boolean;
}

/**
 * Goes through a new version as its pages come, and takes what earlier versions have. A file with the same content is
 * hard-linked, so it takes no more space. Any other piece that is found is copied.
 */
export class Reuse {
  /** The pieces that have been looked for, their bytes, and the files that have been dealt with to their end. */
  pieces = 0;
  bytes = 0;
  files = 0;
  readonly #version: StoredVersion;
  readonly #host: ReuseHost;
  #earlier: Earlier[] = [];
  /** Every piece of the open file below this number is in an earlier version. */
  #foundUpTo = 0;

  constructor(version: StoredVersion, host: ReuseHost) {
    this.#version = version;
    this.#host = host;
  }

  get isBehind(): boolean {
    const { files, pieces } = this.#version.manifest;
    return this.pieces < pieces || files[this.files]?.isEnded === true;
  }

  /** Catches up with the manifest. Calls must not overlap. */
  async advance(onProgress: () => void): Promise<void> {
    const { manifest } = this.#version;
    const versions = this.#host.earlier();
    const known = this.#earlier;
    this.#earlier = [];
    for (const version of versions.toReversed())
      this.#earlier.push(known.find((earlier) => earlier.version === version) ?? (await Earlier.of(version)));

    // The last file is copied, because pages that come meanwhile change it.
    const files = manifest.files.map((file) => (file.isEnded ? file : { ...file }));
    const last = files.at(-1);
    if (last && !last.isEnded && (await this.#mayBeUnchanged(last))) files.pop();
    await this.#host.claim(files);
    for (const file of files.slice(this.files)) {
      if (this.#host.isClosed()) return;
      await this.#take(file);
      this.bytes += file.bytes - (this.pieces - file.firstPiece) * PIECE_BYTES;
      this.pieces = endOf(file);
      if (file.isEnded) this.files++;
      if (this.#earlier.length > 0) onProgress();
    }
    if (manifest.hasEnded && !this.isBehind) this.#earlier = [];
  }

  /** Whether an open file may yet turn out to be an earlier one. It is then left until it ends, to be linked. */
  async #mayBeUnchanged(file: ManifestFile): Promise<boolean> {
    if (this.#earlier.length === 0 || this.pieces > file.firstPiece) return false;
    for (
      this.#foundUpTo = Math.max(this.#foundUpTo, file.firstPiece);
      this.#foundUpTo < endOf(file);
      this.#foundUpTo++
    ) {
      const hash = await this.#version.log.hashOf(this.#foundUpTo);
      if (this.#earlier.every((earlier) => earlier.find(hash) === undefined)) return false;
    }
    return true;
  }

  async #take(file: ManifestFile): Promise<void> {
    const { pieces, log } = this.#version;
    if (this.#earlier.length === 0 || (file.bytes > 0 && pieces.isWhole(file))) return;
    const owner = this.#earlier.find(({ files }) => files.has(file.content));
    const same = owner?.files.get(file.content);
    if (owner && same && this.pieces === file.firstPiece) await pieces.adopt(file, owner.version.pieces, same);
    for (let piece = this.pieces; piece < endOf(file) && !this.#host.isClosed(); piece++) {
      if (!pieces.has(piece)) await this.#copy(piece, await log.hashOf(piece));
    }
  }

  async #copy(piece: number, hash: Buffer): Promise<void> {
    for (const earlier of this.#earlier) {
      const found = earlier.find(hash);
      const data = found === undefined ? undefined : await earlier.version.pieces.read(found).catch(() => undefined);
      if (data && (await this.#host.write(piece, data))) return;
    }
  }
}
