// What the operator holds for each resource, whatever its kind.
import type { Logger } from "pino";
import type { z } from "zod";
import { checkStoredAs, problemsText } from "../../api/check.ts";
import { distributionStatusSchema, type DistributionStatus } from "../../api/distribution-status.ts";
import type { Distribution } from "../../api/distribution.ts";
import { SCALING_REASONS, TAKEOVER_REASON } from "../../api/events.ts";
import { poolStatusSchema, type PoolStatus } from "../../api/pool-status.ts";
import type { Pool } from "../../api/pool.ts";
import { KINDS, type KindDefinition, type Resource, type ResourceStatus } from "../../api/resources.ts";
import type { Channel } from "../../api/schema.ts";
import { statusSchema, type ChannelStatus } from "../../api/status.ts";
import { ChannelController } from "../../controller/channel-controller.ts";
import { DistributionController } from "../../controller/distribution-controller.ts";
import { PoolController } from "../../controller/pool-controller.ts";
import { MEMBERSHIP_REASONS } from "../../controller/reconcile-pool.ts";
import type { Runtime } from "../../controller/runtime.ts";
import type { Api } from "../../kube/client/api.ts";
import { EventRecorder } from "../../kube/event-recorder.ts";
import { ROSTER_REASONS } from "../../roster/announcer.ts";
import type { Platform } from "../../specs/build-inputs.ts";
import type { Fault } from "../../state/observed.ts";
import { distributionStatusDigest } from "../../status/distribution/status.ts";
import { poolStatusDigest } from "../../status/pool.ts";
import { statusDigest } from "../../status/status.ts";
import { splitKey, type Caches, type CordonCache, type NodeCache, type StoredResource } from "./cache/caches.ts";
import { ImageHold } from "./channel/image-hold.ts";
import { KubernetesRuntime } from "./channel/kubernetes-runtime.ts";
import { OwnedObjects } from "./channel/owned-objects.ts";
import { StatusWriter, type StatusPacing } from "./channel/status-writer.ts";

/** One resource under this operator. */
export interface Managed<Value, Controller> {
  readonly uid: string | undefined;
  readonly controller: Controller;
  readonly recorder: EventRecorder;
  readonly hold: ImageHold;
  readonly log: Logger;
  /** The newest generation that has been checked, and why it is invalid if it is. */
  generation: number;
  fault?: Fault | undefined;
  /** The last valid spec, under the newest generation's number. An invalid edit leaves it in force. */
  resource?: Value | undefined;
}

export type ManagedChannel = Managed<Channel, ChannelController>;
export type ManagedPool = Managed<Pool, PoolController>;
export type ManagedDistribution = Managed<Distribution, DistributionController>;

/** How the operator runs one kind. */
interface ManagedKind<Value, Status extends ResourceStatus, Controller> extends StatusPacing<Status> {
  readonly definition: KindDefinition<Value>;
  readonly statusSchema: z.ZodType<Status>;
  /** The reasons of the Events that pace themselves. */
  readonly routineReasons: readonly string[];
  readonly Controller: new (runtime: Runtime<Status>, status: Status | undefined, wake: () => void) => Controller;
}

export const CHANNEL_KIND: ManagedKind<Channel, ChannelStatus, ChannelController> = {
  definition: KINDS.StreamChannel,
  statusSchema,
  routineReasons: [...Object.values(SCALING_REASONS), TAKEOVER_REASON, ...ROSTER_REASONS],
  Controller: ChannelController,
  digestOf: statusDigest,
  isLive: ({ bitrate }) => bitrate !== undefined,
};

export const POOL_KIND: ManagedKind<Pool, PoolStatus, PoolController> = {
  definition: KINDS.EdgePool,
  statusSchema: poolStatusSchema,
  routineReasons: [...Object.values(MEMBERSHIP_REASONS), ...ROSTER_REASONS],
  Controller: PoolController,
  digestOf: poolStatusDigest,
  isLive: ({ watchingEdges }) => watchingEdges !== undefined,
};

export const DISTRIBUTION_KIND: ManagedKind<Distribution, DistributionStatus, DistributionController> = {
  definition: KINDS.FileDistribution,
  statusSchema: distributionStatusSchema,
  routineReasons: Object.values(SCALING_REASONS),
  Controller: DistributionController,
  digestOf: distributionStatusDigest,
  isLive: ({ completeEdges }) => completeEdges !== undefined,
};

/** What all resources share. */
export interface Surroundings {
  readonly api: Api;
  readonly platform: Platform;
  readonly nodes: NodeCache | undefined;
  readonly cordons: CordonCache | undefined;
  readonly log: Logger;
  wake(key: string): void;
}

/** The managed resources of one kind, by key. */
export class ManagedSet<Value extends Resource, Status extends ResourceStatus, Controller extends { close(): void }> {
  readonly byKey = new Map<string, Managed<Value, Controller>>();
  readonly #kind: ManagedKind<Value, Status, Controller>;
  readonly #surroundings: Surroundings;

  constructor(kind: ManagedKind<Value, Status, Controller>, surroundings: Surroundings) {
    this.#kind = kind;
    this.#surroundings = surroundings;
  }

  /** Brings one resource up to date with the caches, and returns it unless it has been deleted. It writes nothing. */
  track(key: string, caches: Caches): Managed<Value, Controller> | undefined {
    const stored = caches.stored(key);
    if (this.byKey.get(key)?.uid !== stored?.metadata?.uid) {
      // Kubernetes deletes the old resource's objects by their owner references.
      this.byKey.get(key)?.controller.close();
      this.byKey.delete(key);
    }
    if (!stored) return undefined;
    const managed = this.byKey.get(key) ?? this.#manage(key, stored, caches);
    this.byKey.set(key, managed);
    const generation = stored.metadata?.generation ?? 0;
    if (managed.generation !== generation) this.#readSpec(managed, stored, generation);
    return managed;
  }

  close(): void {
    for (const { controller } of this.byKey.values()) controller.close();
    this.byKey.clear();
  }

  #manage(key: string, stored: StoredResource, caches: Caches): Managed<Value, Controller> {
    const [kind, surroundings] = [this.#kind, this.#surroundings];
    const { api, platform, nodes, cordons } = surroundings;
    const owner = { ...splitKey(key), uid: stored.metadata?.uid };
    const log = surroundings.log.child({ [kind.definition.noun]: `${owner.namespace}/${owner.name}` });
    const status = kind.statusSchema.safeParse(stored.status).data;
    const involvedObject = { apiVersion: kind.definition.api.apiVersion, ...owner };
    const recorder = new EventRecorder(api, involvedObject, log, kind.routineReasons);
    const owned = new OwnedObjects(api, caches, owner);
    const hold = new ImageHold(platform, owned, status);
    const statusWriter = new StatusWriter(api, owner, kind, status);
    const runtime = new KubernetesRuntime({ hold, nodes, cordons, owned, statusWriter, recorder, log });
    const controller = new kind.Controller(runtime, status, () => surroundings.wake(key));
    return { uid: owner.uid, generation: -1, recorder, hold, log, controller };
  }

  /** Takes in a new generation of a spec. A spec can pass the CRD's rules and still fail the check here. */
  #readSpec(managed: Managed<Value, Controller>, stored: StoredResource, generation: number): void {
    const { value = managed.resource, problems } = checkStoredAs(this.#kind.definition, stored);
    const isFirst = managed.resource === undefined;
    managed.generation = generation;
    managed.fault = problems && { reason: "InvalidSpec", message: problemsText(problems) };
    managed.resource = value && { ...value, metadata: { ...value.metadata, generation } };
    // The rollout of an image must know a resource's own as soon as it knows the resource.
    if (isFirst && managed.resource) managed.hold.read(managed.resource);
    managed.log.info({ generation }, "read a spec");
  }
}
