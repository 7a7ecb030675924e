import { createHash } from "node:crypto";
import { withoutControlCodes } from "../../../common/base/wording.ts";
import { MAX_TOTAL_BYTES, PIECE_BYTES, piecesIn } from "../../../common/model/file-limits.ts";
import { PathSet } from "../../../common/model/file-paths.ts";
import { HASH_BYTES, MANIFEST_FORMAT, type Entry, type Page } from "./page.ts";

export const TOO_LARGE = `The files hold more than ${MAX_TOTAL_BYTES / 2 ** 30} GiB. Use several distributions.`;
const MALFORMED = "A page is malformed. Run the same release of Halocast on the source and on the edges.";

export interface ManifestFile {
  readonly index: number;
  readonly path: string;
  readonly firstPiece: number;
  /** The bytes that the pages have described. It is the file's size once the file has ended. */
  bytes: number;
  isEnded: boolean;
  /** Names the bytes of a file that has ended, whatever its path: a hash of its pieces' hashes. */
  content: string;
}

/** The number of the first piece after a file. */
export function endOf({ firstPiece, bytes }: ManifestFile): number {
  return firstPiece + piecesIn(bytes);
}

/** The index of the last item whose `firstPiece` is at most `piece`. Items without pieces are thereby passed over. */
export function indexHolding(items: readonly { firstPiece: number }[], piece: number): number {
  let [low, high] = [0, items.length - 1];
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if ((items[middle]?.firstPiece ?? Infinity) <= piece) low = middle;
    else high = middle - 1;
  }
  return low;
}

/** What a version's pages have said so far, without the pieces' hashes. Only the last file can be open. */
export class Manifest {
  readonly files: ManifestFile[] = [];
  pages = 0;
  pieces = 0;
  bytes = 0;
  lastDigest = "";
  isWhole = false;
  /** Why the version has failed: the source's signed reason, or else `refusal`. */
  failure: string | undefined;
  /** The rule that a signed page broke. No source of this release signs such a page. */
  refusal: string | undefined;
  readonly #paths = new PathSet();
  #content = createHash("sha256");

  get hasEnded(): boolean {
    return this.isWhole || this.failure !== undefined;
  }

  fileAt(path: string): ManifestFile | undefined {
    return this.files[this.#paths.indexOf(path) ?? -1];
  }

  /** The file of a piece that is described. */
  fileOf(piece: number): ManifestFile {
    const file = this.files[indexHolding(this.files, piece)];
    if (!file || piece >= this.pieces) throw new RangeError(`The manifest has no piece ${piece}.`);
    return file;
  }

  sizeOf(piece: number): number {
    const { firstPiece, bytes } = this.fileOf(piece);
    return Math.min(PIECE_BYTES, bytes - (piece - firstPiece) * PIECE_BYTES);
  }

  /** Whether a verified page is the next of this manifest. */
  isNext({ header }: Page): boolean {
    return !this.hasEnded && header.page === this.pages && header.previous === this.lastDigest;
  }

  /** Takes the next page. One that breaks a rule fails the version. */
  add(page: Page): void {
    this.pages++;
    this.lastDigest = page.digest;
    const fault = this.#apply(page);
    if (fault) this.failure = this.refusal = `This edge refuses the source's manifest. ${fault}`;
  }

  #apply({ header: { format, entries, isWhole, failure }, hashes }: Page): string | undefined {
    if (format !== MANIFEST_FORMAT) return `It has format ${Number(format)}, which is too new. Upgrade the edge.`;
    if (!Array.isArray(entries)) return MALFORMED;
    let at = 0;
    for (const entry of entries as (Entry | null)[]) {
      if (!entry || !Number.isInteger(entry.pieces) || entry.pieces < 0) return MALFORMED;
      const end = at + entry.pieces * HASH_BYTES;
      const fault = end > hashes.length ? MALFORMED : this.#applyEntry(entry, hashes.subarray(at, end));
      if (fault) return fault;
      at = end;
    }
    if (at < hashes.length || (isWhole && this.files.at(-1)?.isEnded === false)) return MALFORMED;
    if (failure === undefined) this.isWhole = isWhole === true;
    else this.failure = withoutControlCodes(String(failure));
    return undefined;
  }

  #applyEntry({ path, pieces, size }: Entry, hashes: Buffer): string | undefined {
    let file = this.files.at(-1);
    if (!file || file.isEnded) {
      if (typeof path !== "string") return MALFORMED;
      const problem = this.#paths.add(path);
      if (problem) return problem;
      file = { index: this.files.length, path, firstPiece: this.pieces, bytes: 0, isEnded: false, content: "" };
      this.files.push(file);
    } else if (path !== undefined) return MALFORMED;

    const added = size === undefined ? pieces * PIECE_BYTES : size - file.bytes;
    if (!Number.isInteger(added) || added < 0 || piecesIn(added) !== pieces) return MALFORMED;
    if (this.bytes + added > MAX_TOTAL_BYTES) return TOO_LARGE;
    file.bytes += added;
    this.bytes += added;
    this.pieces += pieces;
    this.#content.update(hashes);
    if (size === undefined) return undefined;
    file.isEnded = true;
    file.content = this.#content.digest("base64url");
    this.#content = createHash("sha256");
    return undefined;
  }
}
