// The rule for the paths of a distribution's files. The operator, the source and every edge apply it.
import { MAX_FILES, MAX_PATH_BYTES, MAX_PATH_DEPTH, MAX_PATH_PART_BYTES } from "./file-limits.ts";

/** Control characters, halves of surrogate pairs, line separators, and the marks that reverse the order of text. */
const UNPRINTABLE = /[\p{Cc}\p{Cs}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;
const QUOTED_LENGTH = 80;

const encoder = new TextEncoder();

/** A path as a message shows it: quoted, escaped, and cut short if it is long. */
export function quotedPath(path: string): string {
  const shown = path.length > QUOTED_LENGTH ? `${path.slice(0, QUOTED_LENGTH)}...` : path;
  return JSON.stringify(shown).replace(UNPRINTABLE, (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** Why no file may have this path, in full sentences, or nothing if one may. */
export function pathProblem(path: string): string | undefined {
  const fault = faultOf(path);
  return fault && `The path ${quotedPath(path)} ${fault}`;
}

function faultOf(path: string): string | undefined {
  if (path === "") return "is empty. Give the file a name, such as film.mp4.";
  if (encoder.encode(path).length > MAX_PATH_BYTES) return `is longer than ${MAX_PATH_BYTES} bytes. Shorten it.`;
  if (path.search(UNPRINTABLE) >= 0) return "holds a control character. Remove it.";
  if (path.includes("\\")) return "holds a backslash. Separate folders with /.";
  if (path.startsWith("/")) return "would leave the distribution's folder. Remove the leading /.";
  const parts = path.split("/");
  if (parts.includes("..")) return 'would leave the distribution\'s folder. Remove the "..".';
  if (path.endsWith("/")) return "names a folder. End it with the file's name.";
  if (parts.includes("") || parts.includes(".")) return 'has a part that is empty or ".". Remove that part.';
  if (parts.length > MAX_PATH_DEPTH) return `has more than ${MAX_PATH_DEPTH} parts. Use fewer folders.`;
  if (parts.some((part) => encoder.encode(part).length > MAX_PATH_PART_BYTES))
    return `has a part longer than ${MAX_PATH_PART_BYTES} bytes. Shorten it.`;
  return undefined;
}

/** The folders that hold a path, the outermost first: `a` and `a/b` for `a/b/c`. */
export function foldersOf(path: string): string[] {
  return [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index));
}

/** The paths of one version's files, which can all exist in one folder. */
export class PathSet {
  readonly #files = new Map<string, number>();
  /** Each folder, and the first file within it. */
  readonly #folders = new Map<string, string>();

  /** How many paths were added before this one, or nothing if it is not in the set. */
  indexOf(path: string): number | undefined {
    return this.#files.get(path);
  }

  /** Adds a path, or says in full sentences why it cannot be added. */
  add(path: string): string | undefined {
    const problem = pathProblem(path) ?? this.#collision(path);
    if (problem) return problem;
    if (this.#files.size >= MAX_FILES) return `There are more than ${MAX_FILES} files. Use several distributions.`;
    this.#files.set(path, this.#files.size);
    for (const folder of foldersOf(path)) if (!this.#folders.has(folder)) this.#folders.set(folder, path);
    return undefined;
  }

  #collision(path: string): string | undefined {
    if (this.#files.has(path)) return `Two files have the path ${quotedPath(path)}. Give one another path.`;
    const within = this.#folders.get(path);
    const file = within ? path : foldersOf(path).find((folder) => this.#files.has(folder));
    if (file === undefined) return undefined;
    return `${quotedPath(file)} is both a file and the folder of ${quotedPath(within ?? path)}. Give one another path.`;
  }
}
