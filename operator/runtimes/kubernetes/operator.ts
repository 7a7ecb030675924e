import { ROSTER_REASONS } from "../../roster/announcer.ts";
import { setMaxListeners } from "node:events";
import type { Logger } from "pino";
import { messageOf } from "../../../common/base/message-of.ts";
import { checkStored, problemsText } from "../../api/check.ts";
import { SCALING_REASONS, TAKEOVER_REASON } from "../../api/events.ts";
import { type Channel, CHANNELS, KIND } from "../../api/schema.ts";
import { statusSchema } from "../../api/status.ts";
import { ChannelController } from "../../controller/channel-controller.ts";
import { nextTurns } from "../../controller/image-rollout.ts";
import type { Api } from "../../kube/client/api.ts";
import { pluralOf } from "../../kube/client/resources.ts";
import type { Term } from "../../kube/election.ts";
import { EventRecorder } from "../../kube/event-recorder.ts";
import { WorkQueue } from "../../kube/work-queue.ts";
import type { Platform } from "../../specs/build-inputs.ts";
import type { Fault } from "../../state/observed.ts";
import {
  Caches,
  watchCordons,
  watchNodes,
  type CacheListener,
  type CordonCache,
  type NodeCache,
  type StoredChannel,
} from "./cache/caches.ts";
import { ImageHold } from "./channel/image-hold.ts";
import { KubernetesRuntime } from "./channel/kubernetes-runtime.ts";
import { OwnedObjects } from "./channel/owned-objects.ts";
import { StatusWriter } from "./channel/status-writer.ts";
import { operatorMetrics } from "./operator-metrics.ts";
import type { OwnedRoster } from "./roster-metrics.ts";

const SYNC_POLL_MS = 250;
/** The least time between two steps of an image's rollout. Each step looks at every channel. */
const ROLLOUT_STEP_MS = 500;

export interface OperatorOptions {
  readonly platform: Platform;
  /** The namespaces to watch. An empty list means all. */
  readonly namespaces: readonly string[];
  readonly readsNodes: boolean;
  /** The most channels that change to a new image at once. */
  readonly concurrentUpgrades: number;
  readonly log: Logger;
  readonly metrics: ReturnType<typeof operatorMetrics>;
}

/** One StreamChannel under this operator. */
export interface ManagedChannel {
  readonly uid: string | undefined;
  readonly controller: ChannelController;
  readonly recorder: EventRecorder;
  readonly hold: ImageHold;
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
  readonly #cordons: CordonCache | undefined;
  #steppedAtMs = -Infinity;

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
    this.#cordons = readsNodes ? watchCordons(this.#api, listener) : undefined;
    signal.addEventListener("abort", () => this.#stop());
  }

  get rosters(): OwnedRoster[] {
    return [...this.channels].map(([key, { controller }]) => ({ kind: KIND, key, roster: controller.status?.roster }));
  }

  get queueDepth(): number {
    return this.#queue.depth;
  }

  get failingWatches(): number {
    const ofNodes = [this.#nodes, this.#cordons].filter((informer) => informer?.isFailing).length;
    return [...this.#caches.values()].reduce((sum, caches) => sum + caches.failingWatches, ofNodes);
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
    // Without the cordons, a new leader would take back the successor that a drain waits for.
    if (this.#cordons && !this.#cordons.isSynced && !this.#cordons.isFailing) return SYNC_POLL_MS;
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
    const { controller, channel, fault, hold } = managed;
    if (channel) hold.read(channel);
    if (hold.isWaiting) this.#stepRollout();
    return channel ? controller.pass(channel, fault) : fault && controller.refuse(fault, generation);
  }

  /** Gives the operator's image to the channels whose turn has come. It waits until every channel has had a pass. */
  #stepRollout(): void {
    if (performance.now() - this.#steppedAtMs < ROLLOUT_STEP_MS) return;
    const isKnown = ({ channels, informers }: Caches): boolean =>
      informers.every(({ isSynced }) => isSynced)
        ? channels.groups.every((key) => this.channels.has(key) || channels.of(key)[0]?.metadata?.deletionTimestamp)
        : informers.some(({ isFailing }) => isFailing);
    if (![...this.#caches.values()].every(isKnown)) return;
    this.#steppedAtMs = performance.now();
    const { platform, concurrentUpgrades } = this.#options;
    const images = [...this.channels].flatMap(([key, { channel, controller, hold }]) =>
      channel ? hold.describe(key, channel, controller.status) : [],
    );
    const { admitted, waitsFor } = nextTurns(images, platform.image, concurrentUpgrades);
    for (const { hold, channel } of this.channels.values())
      hold.waitsFor = channel?.spec.suspend
        ? `The image ${platform.image} waits until spec.suspend is false.`
        : waitsFor;
    for (const key of admitted) {
      this.channels.get(key)?.hold.admit();
      this.channels.get(key)?.log.info({ image: platform.image }, "changing to the operator's image");
      this.#queue.add(key);
    }
  }

  #manage(key: string, stored: StoredChannel, caches: Caches): ManagedChannel {
    const api = this.#api;
    const { name = "", namespace = "", uid } = stored.metadata ?? {};
    const owner = { name, namespace, uid };
    const log = this.#options.log.child({ channel: key });
    const status = statusSchema.safeParse(stored.status).data;
    if (status) delete status.observedTime;
    const involvedObject = { apiVersion: CHANNELS.apiVersion, kind: KIND, ...owner };
    const recorder = new EventRecorder(api, involvedObject, log, [
      ...Object.values(SCALING_REASONS),
      TAKEOVER_REASON,
      ...ROSTER_REASONS,
    ]);
    const owned = new OwnedObjects(api, caches, owner);
    const hold = new ImageHold(this.#options.platform, owned, status);
    const runtime = new KubernetesRuntime({
      hold,
      nodes: this.#nodes,
      cordons: this.#cordons,
      owned,
      statusWriter: new StatusWriter(api, owner, status),
      recorder,
      log,
    });
    return { uid, recorder, hold, log, controller: new ChannelController(runtime, status, () => this.#queue.add(key)) };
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
