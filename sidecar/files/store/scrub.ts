import { endOf, type ManifestFile } from "../manifest/manifest.ts";
import type { StoredVersion } from "./version.ts";

const FILES_PER_STEP = 20;
/** At one step a second, this reads 1 MiB/s. */
const PIECES_PER_STEP = 16;
/** The steps between two passes over the pieces. */
const REST_STEPS = 6 * 3600;

/**
 * Looks for damage in one version, a little at each step. It inspects files in turn, which finds deletions and edits
 * from their times and sizes. It also reads every piece now and then, which finds what a failing disk has changed.
 */
export class Scrub {
  readonly #version: StoredVersion;
  readonly #inspect: (file: ManifestFile) => Promise<void>;
  #file = 0;
  #piece: number;
  #unread = 0;
  #rest = 0;

  constructor(version: StoredVersion, inspect: (file: ManifestFile) => Promise<void>) {
    this.#version = version;
    this.#inspect = inspect;
    // An edge that is switched off each night would otherwise never reach the end.
    this.#piece = Math.floor(Math.random() * version.manifest.pieces);
  }

  async step(): Promise<void> {
    const { manifest, log, pieces } = this.#version;
    await log.inspect();
    for (let count = Math.min(FILES_PER_STEP, manifest.files.length); count > 0; count--)
      await this.#inspect(manifest.files[this.#file++ % manifest.files.length] as ManifestFile);
    if (!manifest.isWhole || this.#rest-- > 0) return;
    this.#unread ||= manifest.pieces;
    for (let left = Math.min(PIECES_PER_STEP, this.#unread); left > 0;) {
      const first = this.#piece % manifest.pieces;
      const count = Math.min(left, endOf(manifest.fileOf(first)) - first);
      this.#piece += count;
      await pieces.readRun(first, count);
      this.#unread -= count;
      left -= count;
    }
    if (this.#unread === 0) this.#rest = REST_STEPS;
  }
}
