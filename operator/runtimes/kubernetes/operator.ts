import { setMaxListeners } from "node:events";
import type { Logger } from "pino";
import { messageOf } from "../../../common/base/message-of.ts";
import { checkStored, problemsText } from "../../api/check.ts";
import { SCALING_REASONS } from "../../api/events.ts";
import { type Channel, CHANNELS, KIND } from "../../api/schema.ts";
import { statusSchema } from "../../api/status.ts";
import { ChannelController } from "../../controller/channel-controller.ts";
import type { Api } from "../../kube/client/api.ts";
import { pluralOf } from "../../kube/client/resources.ts";
import type { Term } from "../../kube/election.ts";
import { EventRecorder } from "../../kube/event-recorder.ts";
import { WorkQueue } from "../../kube/work-queue.ts";
import type { Platform } from "../../specs/build-inputs.ts";
import type { Fault } from "../../state/observed.ts";
import { Caches, watchNodes, type CacheListener, type NodeCache, type StoredChannel } from "./cache/caches.ts";
import { KubernetesRuntime } from "./channel/kubernetes-runtime.ts";
import { OwnedObjects } from "./channel/owned-objects.ts";
import { StatusWriter } from "./channel/status-writer.ts";
import { operatorMetrics } from "./operator-metrics.ts";

const SYNC_POLL_MS = 250;

export interface OperatorOptions {
  readonly platform: Platform;
  /** The namespaces to watch. An empty list means all. */
  readonly namespaces: readonly string[];
  readonly readsNodes: boolean;
  readonly log: Logger;
  readonly metrics: ReturnType<typeof operatorMetrics>;
}

/** One StreamChannel under this operator. */
export interface ManagedChannel {
  readonly uid: string | undefined;
  readonly controller: ChannelController;
  readonly recorder: EventRecorder;
  readonly log: Logger;
  /** The newest generation that has been checked, and why it is invalid if it is. */
  generation?: number;
  fault?: Fault | undefined;
  /** The last valid spec, under the newest generation's number. An invalid edit leaves it in force. */
  channel?: Channel | undefined;
}

/**
 * Runs the channels for one term as leader. Its caches begin with the term, from a fresh list, so it never acts on what
 * was true before the last leader's writes. The channels stream on without it.
 */
export class Operator {
  readonly channels = new Map<string, ManagedChannel>();
  readonly #options: OperatorOptions;
  readonly #api: Api;
  readonly #queue: WorkQueue;
  /** The caches by namespace. Each has its own, so that losing the right to one does not stop the others. */
  readonly #caches: Map<string | undefined, Caches>;
  readonly #nodes: NodeCache | undefined;

  constructor(api: Api, { signal, isHeld }: Term, options: OperatorOptions) {
    const { namespaces, readsNodes, log, metrics } = options;
    setMaxListeners(0, signal);
    this.#options = options;
    this.#api = api.with({ signal, isAllowed: isHeld });
    this.#queue = new WorkQueue({
      pass: (key) => this.#timedPass(key),
      failed: (channel, error) => {
        metrics.passes.inc({ result: "error" });
        if (!signal.aborted) log.error({ channel }, messageOf(error));
      },
    });
    const listener: CacheListener = {
      channelChanged: (key) => this.#queue.addNow(key),
      objectChanged: (key) => this.#queue.add(key),
      failed: (resource, error) => {
        metrics.watchErrors.inc({ resource: pluralOf(resource) });
        log.warn(messageOf(error));
      },
    };
    const scopes = namespaces.length > 0 ? namespaces : [undefined];
    this.#caches = new Map(scopes.map((scope) => [scope, new Caches(this.#api, scope, listener)]));
    this.#nodes = readsNodes ? watchNodes(this.#api, listener) : undefined;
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
    const { passes, passTime } = this.#options.metrics;
    const waitMs = await this.#pass(key).finally(passTime.startTimer());
    passes.inc({ result: "success" });
    return waitMs;
  }

  async #pass(key: string): Promise<number | undefined> {
    const caches = this.#caches.get(undefined) ?? this.#caches.get(key.split("/")[0]);
    if (!caches || this.#api.signal?.aborted) return undefined;
    // Wait for the caches, because a channel that started without its pods would rent its angels a second time.
    if (!caches.informers.every(({ isSynced }) => isSynced)) return SYNC_POLL_MS;
    const stored = caches.channels.of(key).find(({ metadata }) => !metadata?.deletionTimestamp);
    if (this.channels.get(key)?.uid !== stored?.metadata?.uid) {
      // Kubernetes deletes the old channel's objects by their owner references.
      this.channels.get(key)?.controller.close();
      this.channels.delete(key);
    }
    if (!stored) return undefined;

    const managed = this.channels.get(key) ?? this.#manage(key, stored, caches);
    this.channels.set(key, managed);
    const generation = stored.metadata?.generation ?? 0;
    if (managed.generation !== generation) readSpec(managed, stored, generation);
    const { controller, channel, fault } = managed;
    return channel ? controller.pass(channel, fault) : fault && controller.refuse(fault, generation);
  }

  #manage(key: string, stored: StoredChannel, caches: Caches): ManagedChannel {
    const api = this.#api;
    const { name = "", namespace = "", uid } = stored.metadata ?? {};
    const owner = { name, namespace, uid };
    const log = this.#options.log.child({ channel: key });
    const status = statusSchema.safeParse(stored.status).data;
    if (status) delete status.observedTime;
    const involvedObject = { apiVersion: CHANNELS.apiVersion, kind: KIND, ...owner };
    const recorder = new EventRecorder(api, involvedObject, log, Object.values(SCALING_REASONS));
    const runtime = new KubernetesRuntime({
      platform: this.#options.platform,
      nodes: this.#nodes,
      owned: new OwnedObjects(api, caches, owner),
      statusWriter: new StatusWriter(api, owner, status),
      recorder,
      log,
    });
    return { uid, recorder, log, controller: new ChannelController(runtime, status, () => this.#queue.add(key)) };
  }

  #stop(): void {
    void this.#queue.stop();
    for (const { controller } of this.channels.values()) controller.close();
    this.channels.clear();
  }
}

/** Takes in a new generation of a channel's spec. A spec can pass the CRD's rules and still fail the check here. */
function readSpec(managed: ManagedChannel, stored: StoredChannel, generation: number): void {
  const { channel = managed.channel, problems } = checkStored(stored);
  managed.generation = generation;
  managed.fault = problems && { reason: "InvalidSpec", message: problemsText(problems) };
  managed.channel = channel && { ...channel, metadata: { ...channel.metadata, generation } };
  managed.log.info({ generation }, "read a spec");
}
