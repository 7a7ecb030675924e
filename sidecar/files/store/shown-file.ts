import { PIECE_BYTES } from "../../../common/model/file-limits.ts";
import { quotedPath } from "../../../common/model/file-paths.ts";
import type { ManifestFile } from "../manifest/manifest.ts";
import { StoreError } from "./space.ts";
import type { StoredVersion } from "./version.ts";

/** A file that is whole and released. */
export interface ShownFile {
  readonly path: string;
  readonly size: number;
  /** A strong ETag, with its quotes. It depends on the bytes alone, so it is the same on every edge. */
  readonly etag: string;
  /** The file's place in the folder that other programs read. Nothing verifies what is read from there. */
  readonly diskPath: string;
  /** Aborts when the distribution is removed. A reader must then stop, or the space is not freed. */
  readonly removed: AbortSignal;
  /**
   * Gives the bytes from `start` up to, but not including, `end`, each verified. It throws at a damaged piece.
   * Once it has begun it keeps to this version, even if another replaces it.
   */
  read(start?: number, end?: number): AsyncGenerator<Buffer, void>;
}

export async function* readRange(
  { log, pieces }: StoredVersion,
  file: ManifestFile,
  start = 0,
  end = file.bytes,
): AsyncGenerator<Buffer, void> {
  const lease = await pieces.lease(file);
  log.retain();
  try {
    for (let at = start; at < Math.min(end, file.bytes);) {
      const nth = Math.floor(at / PIECE_BYTES);
      const data = await pieces.read(file.firstPiece + nth, lease.handle);
      if (!data) throw new StoreError("damaged", damageOf(file));
      const part = data.subarray(at - nth * PIECE_BYTES, end - nth * PIECE_BYTES);
      at += part.length;
      yield part;
    }
  } finally {
    lease.release();
    await log.release();
  }
}

export function damageOf({ path }: ManifestFile): string {
  return `${quotedPath(path)} was damaged or deleted on disk. It is fetched again as soon as a peer can be reached.`;
}
