import { setMaxListeners } from "node:events";
import type { Logger } from "pino";
import { messageOf } from "../../../common/base/message-of.ts";
import type { Platform } from "../../specs/build-inputs.ts";
import { WorkQueue } from "../../kube/work-queue.ts";
import type { Api } from "../../kube/client/api.ts";
import type { Kind } from "../../kube/client/resources.ts";
import { Caches, watchNodes, type CacheListener, type NodeCache } from "./cache/caches.ts";
import { ManagedChannel } from "./channel/managed-channel.ts";
import type { Term } from "../../kube/election.ts";

const SYNC_POLL_MS = 250;

export interface OperatorOptions {
  readonly platform: Platform;
  /** All namespaces, if empty. */
  readonly namespaces: readonly string[];
  readonly readsNodes: boolean;
  readonly log: Logger;
  readonly meter: {
    passed(result: "success" | "error", seconds: number): void;
    watchFailed(kind: Kind): void;
  };
}

/**
 * Runs the channels for one term as leader. Its caches begin with the term, from a fresh list, so it never acts on what
 * was true before the last leader's writes. The channels stream on without it.
 */
export class Operator {
  readonly channels = new Map<string, ManagedChannel>();
  readonly #options: OperatorOptions;
  readonly #api: Api;
  readonly #signal: AbortSignal;
  readonly #queue: WorkQueue;
  /** Each namespace has its own, so that losing the right to one does not stop the others. */
  readonly #caches: Map<string | undefined, Caches>;
  readonly #nodes: NodeCache | undefined;

  constructor(api: Api, { signal, isHeld }: Term, options: OperatorOptions) {
    const { namespaces, readsNodes, log, meter } = options;
    setMaxListeners(0, signal);
    this.#options = options;
    this.#signal = signal;
    this.#api = api.with({ signal, isAllowed: isHeld });
    this.#queue = new WorkQueue({
      pass: (key) => this.#timedPass(key),
      failed: (channel, error) => signal.aborted || log.error({ channel }, messageOf(error)),
    });
    const listener: CacheListener = {
      channelChanged: (key) => this.#queue.addNow(key),
      objectChanged: (key) => this.#queue.add(key),
      failed: (kind, error) => {
        meter.watchFailed(kind);
        log.warn(messageOf(error));
      },
    };
    const scopes = namespaces.length > 0 ? namespaces : [undefined];
    this.#caches = new Map(scopes.map((scope) => [scope, new Caches(this.#api, scope, listener, signal)]));
    this.#nodes = readsNodes ? watchNodes(this.#api, listener, signal) : undefined;
    signal.addEventListener("abort", () => this.#stop());
  }

  get queueDepth(): number {
    return this.#queue.depth;
  }

  get failingWatches(): number {
    const informers = [...this.#caches.values()].flatMap((caches) => caches.informers);
    return [...informers, this.#nodes].filter((informer) => informer?.isFailing).length;
  }

  async #timedPass(key: string): Promise<number | undefined> {
    const startedAtMs = performance.now();
    let result: "success" | "error" = "error";
    try {
      const waitMs = await this.#pass(key);
      result = "success";
      return waitMs;
    } finally {
      this.#options.meter.passed(result, (performance.now() - startedAtMs) / 1000);
    }
  }

  async #pass(key: string): Promise<number | undefined> {
    const caches = this.#caches.get(undefined) ?? this.#caches.get(key.split("/")[0]);
    if (!caches || this.#signal.aborted) return undefined;
    // A channel that started without its pods would rent its angels a second time.
    if (!caches.informers.every(({ isSynced }) => isSynced)) return SYNC_POLL_MS;
    const stored = caches.channels.of(key).find(({ metadata }) => !metadata?.deletionTimestamp);
    if (this.channels.get(key)?.uid !== stored?.metadata?.uid) {
      this.channels.get(key)?.close();
      this.channels.delete(key);
    }
    if (!stored) return undefined;
    const { platform, log } = this.#options;
    const surroundings = {
      api: this.#api,
      caches,
      nodes: this.#nodes,
      platform,
      log,
      wake: () => this.#queue.add(key),
    };
    const managed = this.channels.get(key) ?? new ManagedChannel(stored, surroundings);
    this.channels.set(key, managed);
    return managed.pass(stored);
  }

  #stop(): void {
    void this.#queue.stop();
    for (const channel of this.channels.values()) channel.close();
    this.channels.clear();
  }
}
