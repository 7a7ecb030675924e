import { setMaxListeners } from "node:events";
import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { Semaphore } from "../../../common/base/semaphore.ts";
import type { ManifestFile } from "../manifest/manifest.ts";
import { ifMissing, remove } from "./disk.ts";
import { bytesOf } from "./reuse.ts";
import { Scrub } from "./scrub.ts";
import { damageOf, readRange, type ShownFile } from "./shown-file.ts";
import { ShownFolder, type Shown } from "./shown-folder.ts";
import { StoreError, type Space } from "./space.ts";
import { idOf, StoredVersion, VERSION_ID, type VersionName } from "./version.ts";

/** The folder within the library's that holds everything but the shown folders. No distribution has such a name. */
export const STORE_FOLDER = ".store";
/** How many earlier versions that show nothing are kept for their pieces. */
const MOST_UNSHOWN = 2;

export interface DistributionHost {
  readonly folder: string;
  readonly space: Space;
  report(name: string, error: StoreError): void;
}

/** What the transfer of the newest version is told. */
export interface VersionWatcher {
  onDamaged(file: ManifestFile, pieces: number[]): void;
  onLost(reason: string): void;
}

/**
 * One distribution's versions on disk, and which of their files are shown. A path belongs to the newest version that has
 * shown it, and a released version hides all before it. Every change of the folder or the versions runs in `#changes`.
 */
export class Distribution {
  readonly name: string;
  watcher: VersionWatcher | undefined;
  readonly #host: DistributionHost;
  readonly #home: string;
  readonly #folder: ShownFolder;
  readonly #changes = new Semaphore(1);
  readonly #removal = new AbortController();
  /** The oldest comes first. */
  #versions: StoredVersion[] = [];
  readonly #scrubs = new WeakMap<StoredVersion, Scrub>();
  /** Files that have been damaged, and so taken out of the folder. */
  readonly #hidden = new Set<string>();

  constructor(name: string, host: DistributionHost) {
    this.name = name;
    this.#host = host;
    this.#home = join(host.folder, STORE_FOLDER, name);
    this.#folder = new ShownFolder(join(host.folder, name), this.#home);
    setMaxListeners(0, this.#removal.signal);
  }

  get versions(): readonly StoredVersion[] {
    return this.#versions;
  }

  /** Reads what is on disk, and removes what a crash has left half made or half removed. */
  load(): Promise<void> {
    return this.#changes.run(async () => {
      const label = await this.#folder.label();
      for (const id of (await readdir(this.#home).catch(ifMissing)) ?? []) {
        if (!VERSION_ID.test(id) || this.#versions.some((version) => version.id === id)) continue;
        const version = await StoredVersion.load(join(this.#home, id));
        if (version) this.#add(version).isReleased ||= id === label;
        else await remove(join(this.#home, id));
      }
      this.#recordSpace();
      await this.#folder.removeOtherTrees();
    });
  }

  /** Makes a version the newest, and gives it. */
  async open(name: VersionName): Promise<StoredVersion> {
    const id = idOf(name);
    await this.#changes.run(() => this.#drop((version) => version.log.isLost, "close"));
    await this.load();
    return this.#changes.run(async () => {
      const newest = this.#versions.at(-1);
      const version =
        this.#versions.find((known) => known.id === id) ??
        this.#add(await StoredVersion.create(join(this.#home, id), name.publicKey));
      if (version !== newest || version.sequence === 0) version.sequence = (newest?.sequence ?? 0) + 1;
      this.#sort();
      await version.save();
      const unshown = this.#versions.filter((earlier) => earlier !== version && showsNothing(earlier));
      await this.#drop((earlier) => unshown.slice(0, -MOST_UNSHOWN).includes(earlier));
      return version;
    });
  }

  find(path: string): ShownFile | undefined {
    const [version, file] = this.#ownerOf(path) ?? [];
    if (!version || !file || !version.pieces.isWhole(file)) return undefined;
    return {
      path,
      size: file.bytes,
      etag: `"${file.content}"`,
      diskPath: join(this.#folder.path, path),
      removed: this.#removal.signal,
      read: (start, end) => readRange(version, file, start, end),
    };
  }

  list(): ShownFile[] {
    const paths = new Set(this.#versions.flatMap(({ manifest }) => manifest.files.map(({ path }) => path)));
    return [...paths].sort().flatMap((path) => this.find(path) ?? []);
  }

  /** Saves the versions, and shows what is due. With `showsEach`, that is each whole file of the newest version. */
  review(showsEach: boolean): Promise<void> {
    return this.#changes.run(async () => {
      const newest = this.#versions.at(-1);
      if (!newest || newest.log.isLost) return;
      for (const version of this.#versions) version.pieces.closeIdle();
      await newest.save();
      if (!newest.manifest.isWhole) return;
      if (newest.releaseProof && (!newest.isReleased || this.#versions.length > 1)) await this.#release(newest);
      else if (showsEach && !newest.isReleased) await this.#showEach(newest);
      for (const path of this.#hidden) await this.#mend(path);
    });
  }

  /** Takes one step of the search for damage. */
  async scrub(): Promise<void> {
    for (const version of this.#versions) {
      if (version.log.isLost || (version !== this.#versions.at(-1) && showsNothing(version))) continue;
      await this.#scrubs
        .get(version)
        ?.step()
        .catch((error: unknown) => {
          if (this.#versions.includes(version) && !version.log.isLost) throw error;
        });
    }
  }

  /** Removes the earlier versions that show nothing. They were kept only for their pieces. */
  dropUnshown(): Promise<void> {
    return this.#changes.run(() => this.#drop((version) => version !== this.#versions.at(-1) && showsNothing(version)));
  }

  close(): Promise<void> {
    return this.#changes.run(async () => {
      const newest = this.#versions.at(-1);
      try {
        if (!newest?.log.isLost) await newest?.save();
      } finally {
        await this.#drop(() => true, "close");
      }
    });
  }

  remove(): Promise<void> {
    this.#removal.abort();
    return this.#changes.run(async () => {
      await this.#folder.unlink();
      await this.#drop(() => true);
      await remove(this.#home);
    });
  }

  async #release(version: StoredVersion): Promise<void> {
    const { pieces, manifest } = version;
    const isWhole = (): boolean => manifest.isWhole && manifest.files.every((file) => pieces.isWhole(file));
    if (!isWhole()) return;
    for (const file of manifest.files) await pieces.inspect(file);
    if (!isWhole()) return;
    await version.save();
    await this.#folder.replace(
      version.id,
      manifest.files.map((file) => shownOf(version, file)),
    );
    version.isReleased = true;
    await version.save();
    await this.#folder.removeOtherTrees();
    await this.#drop((earlier) => earlier !== version);
  }

  /** The state is saved before a file is linked, so that a restart never puts the older file back. */
  async #showEach(version: StoredVersion): Promise<void> {
    const { pieces, manifest } = version;
    const whole = manifest.files.filter((file) => !version.shown.has(file.index) && pieces.isWhole(file));
    for (const file of whole) await pieces.inspect(file);
    const due = whole.filter((file) => pieces.isWhole(file));
    const shown = version.shown.copy();
    for (const { index } of due) shown.add(index);
    await version.save(shown);
    for (const file of due) {
      await this.#folder.put(shownOf(version, file));
      version.shown.add(file.index);
    }
  }

  /** Makes the folder agree with `find` for one path. */
  async #mend(path: string): Promise<void> {
    const [version, file] = this.#ownerOf(path) ?? [];
    if (version && file && !version.pieces.isWhole(file)) {
      // A file whose last pages have been lost is as good as it was, although it cannot be verified for now.
      if (!file.isEnded) return;
      this.#hidden.add(path);
      return this.#folder.hide(path);
    }
    if (version && file) {
      if (this.#hidden.has(path)) await version.save();
      // A folder that has been deleted comes back whole, if it can.
      if (version.isReleased && version === this.#versions.at(-1) && (await this.#folder.label()) === undefined)
        await this.#release(version);
      await this.#folder.put(shownOf(version, file));
    }
    this.#hidden.delete(path);
  }

  #ownerOf(path: string): [StoredVersion, ManifestFile] | undefined {
    for (const version of this.#versions.toReversed()) {
      const file = version.manifest.fileAt(path);
      if (file && (version.isReleased || version.shown.has(file.index))) return [version, file];
      if (version.isReleased) break;
    }
    return undefined;
  }

  #add(version: StoredVersion): StoredVersion {
    const watcher = (): VersionWatcher | undefined => (version === this.#versions.at(-1) ? this.watcher : undefined);
    const mend = ({ path }: ManifestFile): Promise<void> => this.#changes.run(() => this.#mend(path));
    version.pieces.onDamaged = (file, pieces) => {
      this.#host.report(this.name, new StoreError("damaged", damageOf(file)));
      watcher()?.onDamaged(file, pieces);
      mend(file).catch((error: unknown) => this.#host.report(this.name, this.#host.space.explain(error)));
    };
    version.log.onLost = (reason) => {
      this.#host.report(this.name, new StoreError("damaged", reason));
      watcher()?.onLost(reason);
    };
    this.#scrubs.set(version, new Scrub(version, (file) => version.pieces.inspect(file).then(() => mend(file))));
    this.#versions = [...this.#versions, version];
    this.#sort();
    return version;
  }

  #sort(): void {
    this.#versions = this.#versions.toSorted((a, b) => a.sequence - b.sequence);
  }

  async #drop(isDropped: (version: StoredVersion) => boolean, how: "close" | "remove" = "remove"): Promise<void> {
    const dropped = this.#versions.filter(isDropped);
    if (dropped.length === 0) return;
    this.#versions = this.#versions.filter((version) => !dropped.includes(version));
    this.#recordSpace();
    for (const version of dropped) await version[how]();
  }

  #recordSpace(): void {
    this.#host.space.record(this.name, bytesOf(this.#versions));
  }
}

function showsNothing({ isReleased, shown }: StoredVersion): boolean {
  return !isReleased && shown.isEmpty;
}

function shownOf({ pieces }: StoredVersion, { path, index }: ManifestFile): Shown {
  return [path, pieces.pathOf(index)];
}
