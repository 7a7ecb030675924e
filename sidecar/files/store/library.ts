import { readdir } from "node:fs/promises";
import { join, resolve } from "node:path";
import type { Logger } from "pino";
import { Semaphore } from "../../../common/base/semaphore.ts";
import { quotedPath } from "../../../common/model/file-paths.ts";
import { DiskStore, type StoreEvents } from "./disk-store.ts";
import { ifMissing } from "./disk.ts";
import { Distribution, STORE_FOLDER, type DistributionHost } from "./distribution.ts";
import type { ShownFile } from "./shown-file.ts";
import { Space, type FaultKind, type StoreError } from "./space.ts";
import type { VersionName } from "./version.ts";

export type { ShownFile, StoreEvents, VersionName };

/** How often pieces are synced and recorded, and so about how much of a transfer a power cut loses. */
const REVIEW_MS = 1000;
/** The same fault of a distribution is reported once in this time. */
const REPORT_MS = 60_000;
/** A Kubernetes name. It is also the name of a folder. */
const NAME = /^[a-z\d][a-z\d.-]{0,252}$/;

export interface LibraryOptions {
  readonly folder: string;
  readonly log: Pick<Logger, "warn" | "info">;
  /** The most that all files may take. */
  readonly limitBytes?: (() => number) | undefined;
  readonly onFault?: ((kind: FaultKind) => void) | undefined;
}

type Job = "save" | "scrub";

interface Kept {
  readonly distribution: Distribution;
  store?: DiskStore;
  /** The periodic jobs that are running. */
  readonly jobs: { [job in Job]?: Promise<void> | undefined };
  reported?: { message: string; atMs: number };
}

/**
 * All the distributions in one folder. It needs no network: it serves what an earlier process has left, and deletes a
 * distribution only when `keepOnly` says so.
 */
export class FileLibrary {
  /** Resolves when what was on disk can be found. It never rejects. */
  readonly loaded: Promise<void>;
  readonly #options: LibraryOptions;
  readonly #host: DistributionHost;
  readonly #kept = new Map<string, Kept>();
  /** Loading, opening and removing run in the order of their calls. */
  readonly #calls = new Semaphore(1);
  readonly #timer = setInterval(() => void this.review(), REVIEW_MS).unref();

  constructor(options: LibraryOptions) {
    const folder = resolve(options.folder);
    const space = new Space(folder, options.limitBytes ?? (() => Infinity));
    this.#options = options;
    this.#host = { folder, space, report: (name, error) => this.#report(name, error) };
    this.loaded = this.#calls.run(() => this.#load()).catch((error: unknown) => this.#report("", space.explain(error)));
  }

  /** The bytes that the files take, or will take when the pieces that are described have come. */
  get usedBytes(): number {
    return this.#host.space.claimedBytes;
  }

  get names(): string[] {
    return [...this.#kept.keys()].sort();
  }

  /** Makes a version the newest of its distribution, and closes the store of any other. Its error is fit for a status. */
  open(version: VersionName, events: StoreEvents): Promise<DiskStore> {
    return this.#calls.run(async () => {
      if (!NAME.test(version.name)) throw new Error(`${quotedPath(version.name)} is not the name of a distribution.`);
      const kept = this.#keep(version.name);
      await kept.store?.close();
      const stored = await kept.distribution.open(version).catch((error: unknown) => {
        throw this.#host.space.explain(error);
      });
      // Nothing is told before the caller has the store.
      let isGiven = false;
      const store = new DiskStore(kept.distribution, stored, this.#host, {
        onChange: () => isGiven && events.onChange(),
        onPiece: (piece) => isGiven && events.onPiece(piece),
        onLost: (reason) => setImmediate(() => events.onLost(reason)),
      });
      if (kept.distribution.versions.length === 1) await store.describe();
      setImmediate(() => {
        isGiven = true;
        void store.describe();
      });
      return (kept.store = store);
    });
  }

  /** Deletes every other distribution. Only a list from the pool's registrar may be given. It never rejects. */
  keepOnly(names: readonly string[]): Promise<void> {
    return this.#calls.run(async () => {
      for (const [name, { distribution, store }] of this.#kept) {
        if (names.includes(name)) continue;
        try {
          await store?.close();
          await distribution.remove();
          this.#kept.delete(name);
          this.#options.log.info({ distribution: name }, "deleted the files of a distribution that has gone");
        } catch (error) {
          this.#report(name, this.#host.space.explain(error));
        }
      }
    });
  }

  find(name: string, path: string): ShownFile | undefined {
    return this.#kept.get(name)?.distribution.find(path);
  }

  /** A distribution's files that are whole and released, by path. */
  list(name: string): ShownFile[] | undefined {
    return this.#kept.get(name)?.distribution.list();
  }

  /** Saves, shows what is due, and takes a step of the scrub. It runs each second by itself, and never rejects. */
  async review(): Promise<void> {
    const running = [...this.#kept].flatMap(([name, { distribution, store, jobs }]) => {
      const run = (job: Job, work: () => Promise<void>): Promise<void> =>
        (jobs[job] ??= work()
          .catch((error: unknown) => this.#report(name, this.#host.space.explain(error)))
          .finally(() => (jobs[job] = undefined)));
      return [
        run("save", () => (store && !store.isClosed ? store.review() : distribution.review(false))),
        run("scrub", () => distribution.scrub()),
      ];
    });
    await Promise.all(running);
  }

  /** Saves everything, and closes all files. It never rejects. */
  close(): Promise<void> {
    clearInterval(this.#timer);
    return this.#calls.run(async () => {
      for (const [name, { distribution, store }] of this.#kept) {
        await store?.close();
        await distribution.close().catch((error: unknown) => this.#report(name, this.#host.space.explain(error)));
      }
      this.#kept.clear();
    });
  }

  async #load(): Promise<void> {
    const names = (await readdir(join(this.#host.folder, STORE_FOLDER)).catch(ifMissing)) ?? [];
    for (const name of names.filter((found) => NAME.test(found)))
      await this.#keep(name)
        .distribution.load()
        .catch((error: unknown) => this.#report(name, this.#host.space.explain(error)));
  }

  #keep(name: string): Kept {
    const kept = this.#kept.get(name) ?? { distribution: new Distribution(name, this.#host), jobs: {} };
    this.#kept.set(name, kept);
    return kept;
  }

  #report(name: string, { kind, message }: StoreError): void {
    const kept = this.#kept.get(name);
    if (kept?.reported?.message === message && Date.now() - kept.reported.atMs < REPORT_MS) return;
    if (kept) kept.reported = { message, atMs: Date.now() };
    this.#options.log.warn({ distribution: name, reason: message }, "trouble with the files on disk");
    this.#options.onFault?.(kind);
  }
}
