import { randomBytes } from "node:crypto";
import { chmod, link, lstat, readdir, readlink, rename, rm, rmdir, stat, symlink } from "node:fs/promises";
import { basename, dirname, join, relative } from "node:path";
import { foldersOf } from "../../../common/model/file-paths.ts";
import { codeOf, FILE_MODE, ifMissing, makeFolder, remove, syncFolder } from "./disk.ts";

const TREE = "tree.";
/** The errors of a path whose place is taken by a folder, or whose folder's place is taken by a file. */
const COLLISIONS = new Set(["EISDIR", "ENOTDIR", "ENOTEMPTY"]);

/** A path in the folder, and the data file that it must lead to. */
export type Shown = readonly [path: string, dataFile: string];

/**
 * The folder in which other programs read a distribution's files. It is a relative symbolic link to a tree of hard links
 * to data files. Every change is one rename, so a reader never sees a part of one. Calls must not overlap.
 */
export class ShownFolder {
  readonly path: string;
  /** The distribution's own folder, which holds the trees. */
  readonly #home: string;

  constructor(path: string, home: string) {
    this.path = path;
    this.#home = home;
  }

  /** The label that the present tree was given, or nothing if there is no tree. */
  async label(): Promise<string | undefined> {
    const isThere = await stat(this.path).catch(ifMissing);
    const target = isThere && (await readlink(this.path).catch(() => undefined));
    return target && basename(target).split(".")[1];
  }

  /** Replaces everything in the folder in one step. The data files must have been synced. */
  async replace(label: string, files: Iterable<Shown>): Promise<void> {
    const tree = join(this.#home, `${TREE}${label}.${randomBytes(4).toString("hex")}`);
    const folders = new Set([""]);
    await this.removeOtherTrees();
    await makeFolder(tree);
    for (const [path, dataFile] of files) {
      for (const folder of foldersOf(path)) {
        if (!folders.has(folder)) await makeFolder(join(tree, folder), false);
        folders.add(folder);
      }
      await chmod(dataFile, FILE_MODE);
      await link(dataFile, join(tree, path));
    }
    for (const folder of folders) await syncFolder(join(tree, folder));
    const next = await this.#scratch();
    await symlink(relative(dirname(this.path), tree), next);
    // A container runtime makes an empty folder where a pod mounts a path that does not exist yet.
    if ((await lstat(this.path).catch(ifMissing))?.isDirectory()) await rmdir(this.path);
    await rename(next, this.path);
    await syncFolder(dirname(this.path));
  }

  /** Shows one file, unless it is shown already. A file that collides with an older one waits for `replace`. */
  async put([path, dataFile]: Shown): Promise<void> {
    const place = join(this.path, path);
    const [present, wanted] = [await lstat(place).catch(ifMissing), await stat(dataFile)];
    if (present?.ino === wanted.ino) return;
    if ((await this.label()) === undefined) await this.replace("early", []);
    const next = await this.#scratch();
    await chmod(dataFile, FILE_MODE);
    await link(dataFile, next);
    try {
      await makeFolder(dirname(place), false);
      await rename(next, place);
    } catch (error) {
      await rm(next);
      if (!COLLISIONS.has(codeOf(error) ?? "")) throw error;
    }
  }

  async hide(path: string): Promise<void> {
    const place = join(this.path, path);
    if ((await lstat(place).catch(ifMissing))?.isFile()) await rm(place, { force: true });
  }

  /** Removes the link. A real folder in its place is somebody else's, and stays. */
  async unlink(): Promise<void> {
    if ((await lstat(this.path).catch(ifMissing))?.isSymbolicLink()) await rm(this.path);
  }

  /** Removes the trees that the folder does not lead to. */
  async removeOtherTrees(): Promise<void> {
    const present = basename(await readlink(this.path).catch(() => ""));
    for (const name of (await readdir(this.#home).catch(ifMissing)) ?? [])
      if (name.startsWith(TREE) && name !== present) await remove(join(this.#home, name));
  }

  /** A free name from which a link is renamed into place. */
  async #scratch(): Promise<string> {
    const path = join(this.#home, "link.new");
    await rm(path, { force: true });
    return path;
  }
}
