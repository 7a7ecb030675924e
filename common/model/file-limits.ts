/** The size of every piece but the last of a file. */
export const PIECE_BYTES = 64 * 1024;

export const MAX_FILES = 20_000;
/** The most that one version's files may hold together, and so also the size of the largest file. */
export const MAX_TOTAL_BYTES = 256 * 2 ** 30;

/** Paths and their parts are measured in bytes of UTF-8. */
export const MAX_PATH_BYTES = 1024;
export const MAX_PATH_PART_BYTES = 255;
export const MAX_PATH_DEPTH = 16;

export function piecesIn(bytes: number): number {
  return Math.ceil(bytes / PIECE_BYTES);
}
