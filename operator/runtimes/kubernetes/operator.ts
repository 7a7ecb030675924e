import { setMaxListeners } from "node:events";
import type { Logger } from "pino";
import { messageOf } from "../../../common/base/message-of.ts";
import type { DistributionStatus } from "../../api/distribution-status.ts";
import type { Distribution } from "../../api/distribution.ts";
import type { PoolStatus } from "../../api/pool-status.ts";
import type { Pool } from "../../api/pool.ts";
import type { Resource } from "../../api/resources.ts";
import type { Channel } from "../../api/schema.ts";
import type { ChannelStatus } from "../../api/status.ts";
import type { ChannelController } from "../../controller/channel-controller.ts";
import type { DistributionController } from "../../controller/distribution-controller.ts";
import type { PoolController } from "../../controller/pool-controller.ts";
import { nextTurns } from "../../controller/image-rollout.ts";
import type { MemberController, PoolLookup } from "../../controller/pool-view.ts";
import type { Api } from "../../kube/client/api.ts";
import { pluralOf } from "../../kube/client/resources.ts";
import type { Term } from "../../kube/election.ts";
import { WorkQueue } from "../../kube/work-queue.ts";
import type { Platform } from "../../specs/build-inputs.ts";
import {
  Caches,
  resourceKey,
  splitKey,
  watchCordons,
  watchNodes,
  type CacheListener,
  type CordonCache,
  type NodeCache,
} from "./cache/caches.ts";
import {
  CHANNEL_KIND,
  DISTRIBUTION_KIND,
  ManagedSet,
  POOL_KIND,
  type Managed,
  type ManagedChannel,
  type ManagedDistribution,
  type ManagedPool,
} from "./managed.ts";
import { operatorMetrics } from "./operator-metrics.ts";
import { channelsOf, distributionsOf } from "./pool-members.ts";
import type { OwnedRoster } from "./roster-metrics.ts";

/** How often to look for a kind whose CRD, or the right to read which, was missing. */
const ABSENT_KIND_RETRY_MS = 10_000;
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

/**
 * Runs the resources for one term as leader. Its caches begin with the term, from a fresh list, so it never acts on what
 * was true before the last leader's writes. The channels stream on without it.
 */
export class Operator {
  readonly #channels: ManagedSet<Channel, ChannelStatus, ChannelController>;
  readonly #pools: ManagedSet<Pool, PoolStatus, PoolController>;
  readonly #distributions: ManagedSet<Distribution, DistributionStatus, DistributionController>;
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
      resourceChanged: (key) => this.#queue.addNow(key),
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
    const surroundings = {
      api: this.#api,
      platform: options.platform,
      nodes: this.#nodes,
      cordons: this.#cordons,
      log,
      wake: (key: string) => this.#queue.add(key),
    };
    this.#channels = new ManagedSet(CHANNEL_KIND, surroundings);
    this.#pools = new ManagedSet(POOL_KIND, surroundings);
    this.#distributions = new ManagedSet(DISTRIBUTION_KIND, surroundings);
    const retrying = setInterval(() => {
      for (const { resources } of this.#caches.values())
        for (const informer of Object.values(resources)) informer.retry();
    }, ABSENT_KIND_RETRY_MS);
    signal.addEventListener("abort", () => {
      clearInterval(retrying);
      void this.#queue.stop();
      this.#channels.close();
      this.#pools.close();
      this.#distributions.close();
    });
  }

  get channels(): ReadonlyMap<string, ManagedChannel> {
    return this.#channels.byKey;
  }

  get pools(): ReadonlyMap<string, ManagedPool> {
    return this.#pools.byKey;
  }

  get distributions(): ReadonlyMap<string, ManagedDistribution> {
    return this.#distributions.byKey;
  }

  get rosters(): OwnedRoster[] {
    return [...this.channels, ...this.pools].map(([key, { controller }]) => ({
      kind: this.pools.has(key) ? "EdgePool" : "StreamChannel",
      key,
      roster: controller.status?.roster,
    }));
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
    const { kind } = splitKey(key);
    if (kind === "EdgePool") return this.#poolPass(key, caches);
    if (kind === "FileDistribution") return this.#memberPass(this.#distributions.track(key, caches), caches);
    return this.#memberPass(this.#channels.track(key, caches), caches);
  }

  /** A pass over a channel or a distribution, either of which may name a pool. */
  async #memberPass<Value extends Channel | Distribution>(
    managed: Managed<Value, MemberController<Value>> | undefined,
    caches: Caches,
  ): Promise<number | undefined> {
    if (!managed) return undefined;
    this.#followRollout(managed);
    const { controller, resource, fault, generation } = managed;
    if (!resource) return fault && controller.refuse(fault, generation);
    return controller.pass(resource, fault, (name) => this.#findPool(resource.metadata.namespace, name, caches));
  }

  async #poolPass(key: string, caches: Caches): Promise<number | undefined> {
    const managed = this.#pools.track(key, caches);
    if (!managed) return undefined;
    this.#followRollout(managed);
    const { controller, resource, fault, generation } = managed;
    const { lookup } = controller;
    const { members, namers } = channelsOf(key, caches, (one) => this.#channels.track(one, caches));
    const distributions = distributionsOf(key, caches, (one) => this.#distributions.track(one, caches));
    const waitMs = await (resource
      ? controller.pass(resource, members, distributions, fault)
      : fault && controller.refuse(fault, generation));
    if (controller.lookup !== lookup) for (const channelKey of namers) this.#queue.add(channelKey);
    return waitMs;
  }

  #findPool(namespace: string, name: string, caches: Caches): PoolLookup {
    const key = resourceKey("EdgePool", namespace, name);
    const { isSynced, absence } = caches.resources.EdgePool;
    if (!isSynced) return absence ? "unreadable" : "starting";
    return this.#pools.track(key, caches)?.controller.lookup ?? "missing";
  }

  #followRollout({ resource, hold }: Managed<Resource, unknown>): void {
    if (resource) hold.read(resource);
    if (hold.isWaiting) this.#stepRollout();
  }

  /** Gives the operator's image to the channels and pools whose turn has come. It waits until it knows them all. */
  #stepRollout(): void {
    if (performance.now() - this.#steppedAtMs < ROLLOUT_STEP_MS) return;
    const all = new Map<string, ManagedChannel | ManagedPool | ManagedDistribution>([
      ...this.channels,
      ...this.pools,
      ...this.distributions,
    ]);
    const isKnown = (caches: Caches): boolean =>
      caches.informers.every(({ isSynced }) => isSynced)
        ? Object.values(caches.resources).every(({ groups }) =>
            groups.every((key) => all.has(key) || !caches.stored(key)),
          )
        : caches.informers.some(({ isFailing }) => isFailing);
    if (![...this.#caches.values()].every(isKnown)) return;
    this.#steppedAtMs = performance.now();
    const { platform, concurrentUpgrades } = this.#options;
    const images = [...all].flatMap(([key, { resource, controller, hold }]) =>
      resource ? hold.describe(key, resource, controller.status) : [],
    );
    const { admitted, waitsFor } = nextTurns(images, platform.image, concurrentUpgrades);
    for (const { hold, resource } of all.values())
      hold.waitsFor = resource?.spec.suspend
        ? `The image ${platform.image} waits until spec.suspend is false.`
        : waitsFor;
    for (const key of admitted) {
      all.get(key)?.hold.admit();
      all.get(key)?.log.info({ image: platform.image }, "changing to the operator's image");
      this.#queue.add(key);
    }
  }
}
