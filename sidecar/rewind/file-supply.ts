import type { IndexedFile } from "../../proto/generated/halocast/v1/rewind.ts";
import { backoffMs } from "../../common/base/backoff.ts";
import { Semaphore } from "../../common/base/semaphore.ts";
import { REWIND_CACHE_BYTES } from "../../common/model/rewind.ts";
import { pause } from "../../common/process/alarm.ts";
import { detach, type Guard } from "../../common/process/guard.ts";
import type { RewindIndex } from "../media/playout/rewind-index.ts";
import type { SegmentCache } from "../media/playout/segment-cache.ts";
import type { Fetcher } from "./fetcher.ts";
import type { SegmentFiles } from "./segment-files.ts";

/** The fetches that run at once, and the most that run or wait. */
export const FETCHES = { atOnce: 4, most: 64 };
/** The segments after a viewer's that are fetched unasked, so that the viewer does not wait for each. */
const READ_AHEAD = 2;
/** The longest that edges get for a file which a viewer is waiting for, before the store is asked for the rest. */
const PATIENCE_MS = 500;
/** The waits of a store between passes over what it lacks, and after each file that nobody had. */
const REFILL = { firstMs: 2000, longestMs: 600_000, afterFailureMs: 50 };

export interface SupplyOptions {
  readonly index: RewindIndex;
  readonly cache: () => SegmentCache | undefined;
  /** Absent in a pod that has no folder. */
  readonly disk: SegmentFiles | undefined;
  readonly fetcher: Fetcher;
  readonly guard: Guard;
}

/** Gets the window's files from memory, from the disk or from other pods, each once however many ask for it. */
export class FileSupply {
  readonly #options: SupplyOptions;
  /** The files that were read or fetched last, the least recently used first. */
  readonly #recent = new Map<string, Buffer>();
  #recentBytes = 0;
  readonly #reading = new Map<string, Promise<Buffer | undefined>>();
  readonly #fetching = new Map<string, Promise<Buffer | undefined>>();
  readonly #fetches = new Semaphore(FETCHES.atOnce);
  #refilling: AbortController | undefined;

  constructor(options: SupplyOptions) {
    this.#options = options;
  }

  /** Resolves with an indexed file if this pod has it. */
  async read(name: string): Promise<Buffer | undefined> {
    const { index, cache, disk } = this.#options;
    const file = index.find(name)?.file;
    if (!file) return undefined;
    const live = cache()?.find(name);
    if (typeof live === "object" && live.isWhole)
      return Buffer.from(live.bytes.buffer, live.bytes.byteOffset, live.bytes.length);
    const bytes = this.#recent.get(name) ?? (disk && (await once(this.#reading, name, () => disk.read(file))));
    if (bytes) this.#remember(name, bytes);
    return bytes;
  }

  /** As `read`, but fetches the file if need be. */
  async obtain(name: string): Promise<Buffer | undefined> {
    const bytes = await this.read(name);
    const file = this.#options.index.find(name)?.file;
    return bytes ?? (file && this.#fetch(file, PATIENCE_MS));
  }

  /** Starts to fetch the segments that follow one, unless other fetches keep the pod busy. */
  readAhead(name: string): void {
    const { index, guard } = this.#options;
    const found = index.find(name);
    if (found?.latest.files[0]?.name !== name) return;
    for (const { files, durationMs } of index.after(found.latest, READ_AHEAD))
      for (const file of files)
        if (this.#fetches.jobs < FETCHES.atOnce && !this.#has(file.name)) detach(this.#fetch(file, durationMs), guard);
  }

  /** Has a store fetch all that it lacks, the newest first, while its disk has room. A new call starts afresh. */
  async refill(): Promise<void> {
    const { index, disk } = this.#options;
    this.#refilling?.abort();
    const { signal } = (this.#refilling = new AbortController());
    for (let passes = 0; disk; passes++) {
      const isWanted = ({ name, size }: IndexedFile): boolean =>
        !disk.has(name) && index.find(name) !== undefined && disk.hasRoomFor(size);
      const beganAtMs = ({ name }: IndexedFile): number => index.find(name)?.latest.beganAtMs ?? 0;
      const wanted = index.files.filter(isWanted).sort((a, b) => beganAtMs(b) - beganAtMs(a));
      if (wanted.length === 0) return;
      for (const file of wanted) {
        if (signal.aborted) return;
        if (!isWanted(file)) continue;
        const bytes = await this.obtain(file.name);
        await (bytes ? disk.write(file.name, bytes) : pause(REFILL.afterFailureMs, signal));
        // A disk that takes nothing would otherwise have the whole window fetched for it in every pass.
        if (bytes && !disk.has(file.name)) break;
      }
      if (!(await pause(backoffMs(REFILL, passes), signal))) return;
    }
  }

  close(): void {
    this.#refilling?.abort();
  }

  #has(name: string): boolean {
    const { cache, disk } = this.#options;
    return this.#recent.has(name) || disk?.has(name) === true || cache()?.find(name) !== undefined;
  }

  async #fetch(file: IndexedFile, patienceMs: number): Promise<Buffer | undefined> {
    const { fetcher, disk, guard } = this.#options;
    if (!this.#fetching.has(file.name) && this.#fetches.jobs >= FETCHES.most) return undefined;
    return once(this.#fetching, file.name, async () => {
      const bytes = await this.#fetches.run(() => fetcher.fetch(file, patienceMs));
      if (!bytes) return undefined;
      this.#remember(file.name, bytes);
      detach(disk?.write(file.name, bytes), guard);
      return bytes;
    });
  }

  #remember(name: string, bytes: Buffer): void {
    this.#recentBytes += bytes.length - (this.#recent.get(name)?.length ?? 0);
    this.#recent.delete(name);
    this.#recent.set(name, bytes);
    for (const [oldest, { length }] of this.#recent) {
      if (this.#recentBytes <= REWIND_CACHE_BYTES) break;
      this.#recent.delete(oldest);
      this.#recentBytes -= length;
    }
  }
}

/** Starts a job, unless one of that name is under way. */
function once<Result>(jobs: Map<string, Promise<Result>>, name: string, start: () => Promise<Result>): Promise<Result> {
  const job = jobs.get(name) ?? start().finally(() => jobs.delete(name));
  jobs.set(name, job);
  return job;
}
