import type { KubernetesObject } from "@kubernetes/client-node";
import { pause } from "../../common/process/alarm.ts";
import { backoffMs, jittered } from "../../common/base/backoff.ts";
import { ApiError } from "./client/api-error.ts";
import type { Api, Collection, WatchEvent } from "./client/api.ts";

/** The length of a watch. The server ends each one, which is how a stalled watch is told from a quiet one. */
const WATCH_SECONDS = 30;
const RETRY = { firstMs: 250, longestMs: 5000 };

export interface InformerOptions<Item, Digest> {
  readonly collection: Collection;
  /** The key under which an object is looked up. */
  groupOf(item: Item): string;
  /** Reduces an object to what is kept of it. */
  digest(item: Item): Digest;
  changed(group: string): void;
  failed(error: unknown): void;
  readonly watchSeconds?: number;
  /** Whether it is no fault that the cluster lacks the kind, or that the operator may not read it. */
  readonly isOptional?: boolean;
}

interface Entry<Digest> {
  readonly version: bigint;
  readonly group: string;
  readonly digest: Digest;
}

/**
 * Caches digests of a collection by list and watch, and takes the operator's own writes in at once. The informer of
 * @kubernetes/client-node stays stopped after a reset, misses stalls, and keeps whole objects.
 */
export class Informer<Item extends KubernetesObject, Digest> {
  /** Whether a whole list has been read. */
  isSynced = false;
  isFailing = false;
  /** Why an optional collection cannot be read. While this is set, the informer sends no request until `retry`. */
  absence: ApiError | undefined;
  readonly #api: Api;
  readonly #options: InformerOptions<Item, Digest>;
  readonly #entries = new Map<string, Entry<Digest>>();
  readonly #groups = new Map<string, Map<string, Digest>>();
  /** The keys written since the latest list began. That list may not have them. */
  readonly #assumed = new Set<string>();
  #version = 0n;
  #resume: (() => void) | undefined;

  /** Starts to list and watch, until the signal of `api` aborts. */
  constructor(api: Api, options: InformerOptions<Item, Digest>) {
    this.#api = api;
    this.#options = options;
    void this.#run();
  }

  get groups(): string[] {
    return [...this.#groups.keys()];
  }

  of(group: string): Digest[] {
    return [...(this.#groups.get(group)?.values() ?? [])];
  }

  /** Takes in the answer to a write, unless the watch is already past it. */
  assume(item: Item): void {
    if (versionOf(item) <= this.#version) return;
    this.#assumed.add(keyOf(item));
    this.#putIfNewer(item);
  }

  /** Looks once more for a collection that is absent. Calls in quick succession are held to the backoff. */
  retry(): void {
    this.#resume?.();
  }

  async #run(): Promise<void> {
    const { signal } = this.#api;
    const { collection, watchSeconds: seconds = WATCH_SECONDS } = this.#options;
    for (let failures = 0, mustList = true; !signal?.aborted;) {
      const startedAtMs = performance.now();
      try {
        if (mustList) await this.#list();
        mustList = false;
        const from = { resourceVersion: String(this.#version), seconds };
        // A watch that has not failed at once is taken to work.
        const recovery = setTimeout(() => (this.isFailing = false), 1000);
        await this.#api.watch(collection, from, (event) => this.#take(event)).finally(() => clearTimeout(recovery));
        failures = 0;
      } catch (error) {
        if (signal?.aborted) return;
        // After a lost connection the watch resumes. When the server objects, the version may be gone.
        const code = error instanceof ApiError ? error.code : undefined;
        mustList ||= code !== undefined && code !== 429;
        const isAbsent = this.#options.isOptional === true && (code === 403 || code === 404);
        this.isFailing = !isAbsent;
        if (isAbsent) {
          this.absence = error as ApiError;
          await new Promise<void>((resolve) => (this.#resume = resolve));
          failures++;
        } else {
          if (code !== 410) this.#options.failed(error);
          failures = performance.now() - startedAtMs > RETRY.longestMs ? 0 : failures + 1;
        }
      }
      const waitMs = jittered(backoffMs(RETRY, failures), Math.random);
      await pause(waitMs, signal);
    }
  }

  /** Reads the whole collection. It overrules the cache even with lower versions, which a restored cluster has. */
  async #list(): Promise<void> {
    this.#assumed.clear();
    const listed = new Map<string, Entry<Digest>>();
    const version = await this.#api.list<Item>(this.#options.collection, (item) => {
      listed.set(keyOf(item), this.#entryOf(item));
    });
    this.#version = BigInt(version);
    const isAhead = (key: string): boolean =>
      this.#assumed.has(key) && (this.#entries.get(key)?.version ?? 0n) > this.#version;
    for (const key of new Set([...this.#entries.keys(), ...listed.keys()])) {
      if (!isAhead(key)) this.#set(key, listed.get(key));
    }
    this.isSynced = true;
    this.absence = undefined;
  }

  #take({ type, object }: WatchEvent): void {
    this.#version = versionOf(object);
    if (type === "BOOKMARK") return;
    const key = keyOf(object);
    this.#assumed.delete(key);
    if (type !== "DELETED") this.#putIfNewer(object as Item);
    else if (this.#version >= (this.#entries.get(key)?.version ?? 0n)) this.#set(key, undefined);
  }

  #putIfNewer(item: Item): void {
    const key = keyOf(item);
    if (versionOf(item) > (this.#entries.get(key)?.version ?? 0n)) this.#set(key, this.#entryOf(item));
  }

  #entryOf(item: Item): Entry<Digest> {
    return { version: versionOf(item), group: this.#options.groupOf(item), digest: this.#options.digest(item) };
  }

  #set(key: string, entry: Entry<Digest> | undefined): void {
    const old = this.#entries.get(key);
    if (entry) this.#entries.set(key, entry);
    else this.#entries.delete(key);
    if (old?.group === entry?.group && JSON.stringify(old?.digest) === JSON.stringify(entry?.digest)) return;
    if (old && old.group !== entry?.group) {
      const members = this.#groups.get(old.group);
      members?.delete(key);
      if (members?.size === 0) this.#groups.delete(old.group);
      this.#options.changed(old.group);
    }
    if (!entry) return;
    this.#groups.set(entry.group, (this.#groups.get(entry.group) ?? new Map<string, Digest>()).set(key, entry.digest));
    this.#options.changed(entry.group);
  }
}

function keyOf({ metadata }: KubernetesObject): string {
  return `${metadata?.namespace}/${metadata?.name}`;
}

/** An object's version as a number. The versions of one kind of object are rising integers. */
function versionOf({ metadata }: KubernetesObject): bigint {
  return BigInt(metadata?.resourceVersion ?? 0);
}
