// Reads files from the source's own disk, such as a mounted volume.
import { constants, type BigIntStats } from "node:fs";
import { open, readdir, realpath, stat } from "node:fs/promises";
import { join, relative, resolve } from "node:path";
import { MAX_FILES, MAX_PATH_DEPTH } from "../../../common/model/file-limits.ts";
import { isFolder, pathOf, type FileEntry } from "../../../common/model/file-origins.ts";
import { quotedPath } from "../../../common/model/file-paths.ts";
import { codeOf, InputError } from "../../../common/source-url/input-error.ts";
import { parseSourceUrl, SourceUrlError } from "../../../common/source-url/source-url.ts";
import { OriginError } from "../../media/ingest/origin/client/origin-error.ts";
import type { Description, OriginFile, Reading, Resumption } from "./origin-file.ts";

const CHUNK_BYTES = 256 * 1024;
/** The most names that a walk looks at. Links within a folder can make it many times larger than it is on disk. */
const MAX_NAMES = 5 * MAX_FILES;
/** What a volume holds of its own: the kubelet's versions of a ConfigMap or a Secret, and the file system's folder. */
const OF_THE_VOLUME = /^(\.\.data(_tmp)?|\.\.\d{4}_[\d_.]+|lost\+found)$/;
const SPECIAL = "is a pipe, a socket or a device, and not a file";

const CAUSES: Record<string, string> = {
  ENOENT: "does not exist, or is a link to nothing",
  EACCES: "may not be read by the source's user",
  ENOTDIR: "is not a folder",
  ELOOP: "is a link that leads in a circle, or has just become a link",
};

/** The file of a file: URL, or all below its folder, in the order of their names. */
export async function listOnDisk(entry: FileEntry): Promise<OriginFile[]> {
  const named = diskPathOf(entry);
  const root = await at(named, realpath(named));
  if (isFolder(entry)) return walk(root, entry.path ? `${entry.path}/` : "");
  const stats = await at(named, stat(root));
  if (stats.isDirectory()) throw new InputError(`${quotedPath(named)} is a folder. End its URL with a slash.`);
  if (!stats.isFile()) throw new InputError(`${quotedPath(named)} ${SPECIAL}.`);
  return [new DiskFile(pathOf(entry), root, stats.size, entry.sha256)];
}

function diskPathOf({ url }: FileEntry): string {
  try {
    return (parseSourceUrl(url) as { path: string }).path;
  } catch (error) {
    throw error instanceof SourceUrlError ? new InputError(`its URL ${error.message}`) : error;
  }
}

/** Lists a folder. A link is followed only if it leads to something within the folder. */
async function walk(root: string, prefix: string): Promise<OriginFile[]> {
  const files: OriginFile[] = [];
  let names = 0;
  const visit = async (folder: string, below: string, ancestors: readonly string[]): Promise<void> => {
    const entries = await at(below || root, readdir(folder, { withFileTypes: true }));
    for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) {
      if (below === "" && OF_THE_VOLUME.test(entry.name)) continue;
      if (++names > MAX_NAMES) throw new InputError(`it holds more than ${MAX_NAMES} names. Name a smaller folder.`);
      if (files.length > MAX_FILES) return;
      const name = below + entry.name;
      const refused = (fault: string): Error => new InputError(`${quotedPath(name)} ${fault}.`);
      const own = join(folder, entry.name);
      if (entry.name.includes("\ufffd")) throw refused("has a name that is not UTF-8. Rename it");
      const real = entry.isSymbolicLink() ? await at(name, realpath(own)) : own;
      if (/^\.\.(\/|$)/.test(relative(root, real))) throw refused("is a link that leaves the folder. Copy its file in");
      const stats = await at(name, stat(real));
      if (stats.isFile()) files.push(new DiskFile(prefix + name, real, stats.size));
      else if (!stats.isDirectory()) throw refused(`${SPECIAL}. Remove it`);
      else if (ancestors.includes(real)) throw refused("is a link to a folder that holds it. Remove it");
      else if (ancestors.length >= MAX_PATH_DEPTH) throw refused(`is ${MAX_PATH_DEPTH} folders deep. Use fewer`);
      else await visit(real, `${name}/`, [...ancestors, real]);
    }
  };
  await visit(root, "", [root]);
  return files;
}

class DiskFile implements OriginFile {
  readonly path: string;
  readonly sha256: string | undefined;
  size: number | undefined;
  /** The file's absolute path, with no link in it. */
  readonly #real: string;

  constructor(path: string, real: string, size: number, sha256?: string) {
    this.path = path;
    this.sha256 = sha256;
    this.size = size;
    this.#real = resolve(real);
  }

  async describe(): Promise<Description> {
    return descriptionOf(await at(this.path, stat(this.#real, { bigint: true })));
  }

  async open(from: Resumption | undefined, signal: AbortSignal): Promise<Reading> {
    const { path } = this;
    // Since the folder was listed, a link or a pipe may have taken the place of the file, or of a folder above it.
    if ((await at(path, realpath(this.#real))) !== this.#real) throw new InputError("it has just become a link.");
    const file = await at(path, open(this.#real, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK));
    const close = (): void => void file.close().catch(() => undefined);
    if (signal.aborted) close();
    else signal.addEventListener("abort", close);
    const stats = await at(path, file.stat({ bigint: true }));
    if (!stats.isFile()) throw new InputError(`it ${SPECIAL}.`);
    const description = descriptionOf(stats);
    const offset = from?.validator === description.validator ? from.offset : 0;
    async function* body(): AsyncGenerator<Buffer> {
      for (let position = offset; ;) {
        const buffer = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, Math.max(1, description.size - position)));
        const { bytesRead } = await at(path, file.read({ buffer, position }));
        if (bytesRead === 0) return;
        position += bytesRead;
        yield buffer.subarray(0, bytesRead);
      }
    }
    return { ...description, offset, body: body() };
  }
}

function descriptionOf({ size, ino, mtimeNs, ctimeNs }: BigIntStats): { size: number; validator: string } {
  return { size: Number(size), validator: [ino, size, mtimeNs, ctimeNs].join() };
}

/** Awaits a call on the disk, and words its failure. Any unusual one may pass, as on a network file system. */
async function at<Result>(name: string, call: Promise<Result>): Promise<Result> {
  try {
    return await call;
  } catch (error) {
    const cause = CAUSES[codeOf(error)];
    if (cause) throw new InputError(`${quotedPath(name)} ${cause}.`);
    throw new OriginError(`the disk failed at ${quotedPath(name)} (${codeOf(error)}).`);
  }
}
