import { randomUUID } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import type { DistributionStatus } from "../../api/distribution-status.ts";
import type { Distribution } from "../../api/distribution.ts";
import type { PoolStatus } from "../../api/pool-status.ts";
import type { Pool } from "../../api/pool.ts";
import { namesPool } from "../../api/pooled-channel.ts";
import type { Resource, ResourceStatus } from "../../api/resources.ts";
import type { Channel } from "../../api/schema.ts";
import type { ChannelStatus } from "../../api/status.ts";
import { ChannelController } from "../../controller/channel-controller.ts";
import { DistributionController } from "../../controller/distribution-controller.ts";
import { PoolController } from "../../controller/pool-controller.ts";
import type { PoolLookup } from "../../controller/pool-view.ts";
import { WorkQueue } from "../../kube/work-queue.ts";
import type { PoolMember, PoolTransfer } from "../../specs/pool/inputs.ts";
import { LocalRuntime, type LocalEvent } from "./local-runtime.ts";
import { Machine } from "./machine.ts";
import type { Launch, PodEvent } from "./pod-process.ts";

/** Something that happens under `halocast run`. A pod's event names the pod's owner. */
export type LocalOperatorEvent =
  | (PodEvent & { owner: Pick<Resource, "kind"> & { name: string } })
  | { event: "status"; kind: "StreamChannel"; name: string; status: ChannelStatus }
  | { event: "status"; kind: "EdgePool"; name: string; status: PoolStatus }
  | { event: "status"; kind: "FileDistribution"; name: string; status: DistributionStatus }
  | { event: "removed"; kind: Resource["kind"]; name: string };

interface Running<Value, Controller, Status extends ResourceStatus> {
  resource: Value;
  readonly uid: string;
  readonly controller: Controller;
  readonly runtime: LocalRuntime<Status>;
}

type RunningChannel = Running<Channel, ChannelController, ChannelStatus> & { readonly kind: "StreamChannel" };
type RunningPool = Running<Pool, PoolController, PoolStatus> & { readonly kind: "EdgePool" };
type RunningDistribution = Running<Distribution, DistributionController, DistributionStatus> & {
  readonly kind: "FileDistribution";
};
type AnyRunning = RunningChannel | RunningPool | RunningDistribution;

/** The uid of every distribution. It is the same in each run, so that edges with lasting storage keep their files. */
const DISTRIBUTION_UID = "local";

/** Runs the resources of a manifest on this machine, each with its own controller and runtime. */
export class LocalOperator {
  readonly #machine: Machine;
  readonly #emit: (event: LocalOperatorEvent) => void;
  readonly #queue: WorkQueue;
  /** The resources by name, the oldest first. Pods are named after them, so no two have one name. */
  readonly #running = new Map<string, AnyRunning>();

  constructor(launch: Launch, emit: (event: LocalOperatorEvent) => void, warn: (text: string) => void) {
    this.#machine = new Machine(launch);
    this.#emit = emit;
    this.#queue = new WorkQueue({ pass: (name) => this.#pass(name), failed: (_, error) => warn(String(error)) });
  }

  /** Makes these the only resources that run. One whose spec is unchanged is left alone. Calls must not overlap. */
  async run(resources: readonly Resource[]): Promise<void> {
    const isWanted = ({ kind, resource }: AnyRunning): boolean =>
      resources.some((one) => one.kind === kind && one.metadata.name === resource.metadata.name);
    const unwanted = [...this.#running.values()].filter((one) => !isWanted(one));
    await Promise.all(unwanted.map((one) => this.#stop(one)));
    for (const { kind, resource } of unwanted) this.#emit({ event: "removed", kind, name: resource.metadata.name });

    // Pools come first, so that their pods are the first to start.
    for (const resource of resources.toSorted(
      (a, b) => Number(b.kind === "EdgePool") - Number(a.kind === "EdgePool"),
    )) {
      const { name } = resource.metadata;
      const running: { resource: Resource } | undefined = this.#running.get(name);
      if (!running) this.#running.set(name, this.#start(withGeneration(resource, 1)));
      else if (!isDeepStrictEqual(running.resource.spec, resource.spec)) {
        const { metadata } = running.resource;
        running.resource = withGeneration({ ...resource, metadata }, metadata.generation + 1);
      }
      this.#queue.addNow(name);
    }
  }

  /** Ends every process at once. */
  async close(): Promise<void> {
    await Promise.all([this.#queue.stop(), ...[...this.#running.values()].map((one) => this.#stop(one))]);
  }

  #start(resource: Resource): AnyRunning {
    const { kind, metadata } = resource;
    const { name } = metadata;
    const wake = (): void => this.#queue.add(name);
    const emit = <Status>(event: LocalEvent<Status>): void =>
      this.#emit(
        event.event === "status"
          ? ({ event: "status", kind, name, status: event.status } as LocalOperatorEvent)
          : { ...event, owner: { kind, name } },
      );
    if (kind === "FileDistribution") {
      const runtime = new LocalRuntime<DistributionStatus>(this.#machine, emit, wake);
      const controller = new DistributionController(runtime, undefined, wake);
      return { kind, resource, uid: DISTRIBUTION_UID, runtime, controller };
    }
    const uid = randomUUID();
    if (kind === "EdgePool") {
      const runtime = new LocalRuntime<PoolStatus>(this.#machine, emit, wake);
      return { kind, resource, uid, runtime, controller: new PoolController(runtime, undefined, wake) };
    }
    const runtime = new LocalRuntime<ChannelStatus>(this.#machine, emit, wake);
    return { kind, resource, uid, runtime, controller: new ChannelController(runtime, undefined, wake) };
  }

  async #stop(running: AnyRunning): Promise<void> {
    this.#running.delete(running.resource.metadata.name);
    running.controller.close();
    await Promise.all([running.runtime.close(), running.kind === "FileDistribution" || running.controller.flush()]);
  }

  async #pass(name: string): Promise<number | undefined> {
    const running = this.#running.get(name);
    if (running?.kind === "StreamChannel")
      return running.controller.pass(running.resource, undefined, (pool) =>
        this.#findPool(running.resource.metadata.namespace, pool),
      );
    if (running?.kind === "FileDistribution") return this.#distributionPass(running);
    if (!running) return undefined;
    const { controller, resource: pool } = running;
    const { lookup } = controller;
    const waitMs = await controller.pass(pool, this.#membersOf(pool), this.#transfersOf(pool));
    if (controller.lookup !== lookup)
      for (const [other, { resource }] of this.#running)
        if (resource.kind !== "EdgePool" && namesPool(resource, pool)) this.#queue.add(other);
    return waitMs;
  }

  /** Wakes the pool too, so that its edges hear at once of a new version, or of a source that has begun to listen. */
  async #distributionPass({ controller, resource }: RunningDistribution): Promise<number> {
    const waitMs = await controller.pass(resource, undefined, (pool) =>
      this.#findPool(resource.metadata.namespace, pool),
    );
    if (controller.poolInForce !== undefined) this.#queue.add(controller.poolInForce);
    return waitMs;
  }

  /** A distribution is listed before it has a source, since edges would otherwise delete its files from an earlier run. */
  #transfersOf(pool: Pool): PoolTransfer[] {
    return [...this.#running].flatMap(([name, running]) => {
      if (running.kind !== "FileDistribution") return [];
      const { uid, controller, resource, runtime } = running;
      const isOfPool = controller.poolInForce
        ? controller.poolInForce === pool.metadata.name
        : namesPool(resource, pool);
      const registrar = runtime.registrarAddress() ?? "";
      return isOfPool ? { name, uid, registrar, version: registrar && controller.offeredVersion } : [];
    });
  }

  #findPool(namespace: string, name: string): PoolLookup {
    const found = this.#running.get(name);
    const isThere = found?.kind === "EdgePool" && found.resource.metadata.namespace === namespace;
    return isThere ? found.controller.lookup : "missing";
  }

  /** The channels whose pods have the pool's root, and whose registrar has an address. */
  #membersOf(pool: Pool): PoolMember[] {
    return this.#channels().flatMap(({ resource: channel, uid, controller, runtime }) => {
      const registrar = controller.poolInForce === pool.metadata.name ? runtime.registrarAddress() : undefined;
      return registrar === undefined
        ? []
        : { name: channel.metadata.name, uid, registrar, channel, ...controller.reported };
    });
  }

  #channels(): RunningChannel[] {
    return [...this.#running.values()].filter((one) => one.kind === "StreamChannel");
  }
}

function withGeneration(resource: Resource, generation: number): Resource {
  return { ...resource, metadata: { ...resource.metadata, generation } };
}
