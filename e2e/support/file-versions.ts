import { PIECE_BYTES } from "../../common/model/file-limits.ts";
import { bytesOf } from "../../sidecar/files/store/testing/fixtures.ts";

const [kept, film] = [bytesOf("kept", 3 * PIECE_BYTES + 1), bytesOf("film", 6 * PIECE_BYTES + 2)];

/** Three versions of a distribution. Each next one renames a file, edits one, adds one and drops one. */
export const VERSIONS = {
  1: { kept, film, "old/note": Buffer.from("old") },
  2: { "new/kept": kept, film: Buffer.from(film).fill(2, 0, 2 * PIECE_BYTES), added: bytesOf(2, 9 * PIECE_BYTES) },
  3: { kept, film: Buffer.from(film).fill(3, 0, 5 * PIECE_BYTES), more: bytesOf(3, 6 * PIECE_BYTES), e: Buffer.of() },
};
