import type { KubernetesObject } from "@kubernetes/client-node";
import { setTimeout as sleep } from "node:timers/promises";
import type { Api, Collection } from "./api.ts";

/** The server ends each watch after this long. One that outlives it has stalled, and is ended from here. */
const WATCH_SECONDS = 60;
const STALL_MS = (WATCH_SECONDS + 10) * 1000;
const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 10_000;

export interface MirrorListener<Item> {
  put(item: Item): void;
  delete(item: Item): void;
  error(error: unknown): void;
}

/**
 * Keeps a listener in step with a collection, by list and watch. The client's own informer stays stopped after a
 * reset, misses stalls, and confuses an object with a later one of the same name.
 */
export class Mirror<Item extends KubernetesObject> {
  /** Resolves once the listener has seen a whole list. */
  readonly synced: Promise<void>;
  readonly #api: Api;
  readonly #collection: Collection;
  readonly #listener: MirrorListener<Item>;
  readonly #byUid = new Map<string | undefined, Item>();
  #version: string | undefined;

  constructor(api: Api, collection: Collection, listener: MirrorListener<Item>, signal: AbortSignal) {
    this.#api = api;
    this.#collection = collection;
    this.#listener = listener;
    this.synced = new Promise((resolve) => void this.#run(resolve, signal));
  }

  async #run(onSynced: () => void, signal: AbortSignal): Promise<void> {
    for (let failures = 0; !signal.aborted;) {
      try {
        this.#version ??= await this.#list();
        onSynced();
        await this.#watch(this.#version, signal);
        failures = 0;
      } catch (error) {
        this.#listener.error(error);
        this.#version = undefined;
        failures++;
      }
      const waitMs = Math.min(LONGEST_RETRY_MS, FIRST_RETRY_MS * 2 ** failures);
      await sleep(waitMs, undefined, { signal }).catch(() => undefined);
    }
  }

  async #list(): Promise<string> {
    const { items, metadata } = await this.#api.list<Item>(this.#collection);
    const present = new Set(items.map((item) => item.metadata?.uid));
    for (const [uid, item] of this.#byUid) if (!present.has(uid)) this.#delete(item);
    for (const item of items) this.#put(item);
    return metadata?.resourceVersion ?? "";
  }

  async #watch(resourceVersion: string, signal: AbortSignal): Promise<void> {
    const ended = new AbortController();
    const end = (): void => ended.abort();
    const stallTimer = setTimeout(end, STALL_MS);
    signal.addEventListener("abort", end);
    const onEvent = (type: string, object: unknown): void => {
      if (ended.signal.aborted) return;
      const item = object as Item;
      // An error event says that the version has expired, so the next round lists again.
      this.#version = type === "ERROR" ? undefined : item.metadata?.resourceVersion;
      if (type === "ERROR") end();
      else if (type === "DELETED") this.#delete(item);
      else if (type !== "BOOKMARK") this.#put(item);
    };
    try {
      await this.#api.watch(
        this.#collection,
        { resourceVersion, timeoutSeconds: WATCH_SECONDS },
        onEvent,
        ended.signal,
      );
    } finally {
      end();
      clearTimeout(stallTimer);
      signal.removeEventListener("abort", end);
    }
  }

  #put(item: Item): void {
    this.#byUid.set(item.metadata?.uid, item);
    this.#listener.put(item);
  }

  #delete(item: Item): void {
    this.#byUid.delete(item.metadata?.uid);
    this.#listener.delete(item);
  }
}
