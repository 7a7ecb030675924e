import type { Logger } from "pino";
import { checkStored } from "../../../api/check.ts";
import { conditionEvents, type ChannelEvent } from "../../../api/events.ts";
import type { Channel } from "../../../api/schema.ts";
import { statusSchema, type ChannelStatus } from "../../../api/status.ts";
import { ChannelController } from "../../../controller/channel-controller.ts";
import type { Api } from "../../../kube/client/api.ts";
import { EventRecorder } from "../../../kube/event-recorder.ts";
import type { Platform } from "../../../specs/build-inputs.ts";
import type { Fault } from "../../../state/observed.ts";
import { refusedStatus } from "../../../status/status.ts";
import { fieldName } from "../../../yaml/quoting.ts";
import type { Caches, NodeCache, StoredChannel } from "../cache/caches.ts";
import { KubernetesRuntime } from "./kubernetes-runtime.ts";
import { OwnedObjects } from "./owned-objects.ts";
import { StatusWriter } from "./status-writer.ts";

const REFUSED_RESYNC_MS = 60_000;

export interface Surroundings {
  readonly api: Api;
  readonly caches: Caches;
  readonly nodes: NodeCache | undefined;
  readonly platform: Platform;
  readonly log: Logger;
  readonly wake: () => void;
}

/** One StreamChannel under the operator. A spec that gets past the CRD but not the check leaves the last good one. */
export class ManagedChannel {
  readonly uid: string | undefined;
  /** The Events' reasons, counted before any limit on them. */
  readonly eventCounts = new Map<string, number>();
  /** The last good spec, as of the newest generation. */
  channel: Channel | undefined;
  readonly #surroundings: Surroundings;
  readonly #recorder: EventRecorder;
  readonly #writer: StatusWriter;
  #running: { runtime: KubernetesRuntime; controller: ChannelController } | undefined;
  #found: ChannelStatus | undefined;
  #generation: number | undefined;
  #fault: Fault | undefined;

  constructor({ metadata = {}, status }: StoredChannel, surroundings: Surroundings) {
    const count = ({ reason }: ChannelEvent): void =>
      void this.eventCounts.set(reason, (this.eventCounts.get(reason) ?? 0) + 1);
    this.uid = metadata.uid;
    this.#surroundings = surroundings;
    this.#found = statusSchema.safeParse(status).data;
    if (this.#found) delete this.#found.observedTime;
    this.#recorder = new EventRecorder(surroundings.api, metadata, surroundings.log, count);
    this.#writer = new StatusWriter(surroundings.api, metadata, this.#found);
  }

  get status(): ChannelStatus | undefined {
    return this.#running?.controller.status ?? this.#found;
  }

  /** Resolves with the time until the next pass is due. */
  async pass(stored: StoredChannel): Promise<number> {
    const generation = stored.metadata?.generation ?? 0;
    if (generation !== this.#generation) this.#read(stored, generation);
    if (!this.channel) return this.#publishRefusal(generation);
    const { runtime, controller } = (this.#running ??= this.#start(this.channel));
    runtime.invalidSpec = this.#fault;
    return controller.pass(this.channel);
  }

  /** Kubernetes deletes the channel's objects by their owner references. */
  close(): void {
    this.#running?.controller.close();
  }

  #read(stored: StoredChannel, generation: number): void {
    const { channel = this.channel, problems } = checkStored(stored);
    const message = problems?.map((problem) => `${fieldName(problem.path)}: ${problem.message}`).join(" ");
    this.#generation = generation;
    this.#fault = message === undefined ? undefined : { reason: "InvalidSpec", message };
    this.channel = channel && { ...channel, metadata: { ...channel.metadata, generation } };
    this.#recorder.log.info({ generation }, "read a spec");
  }

  #start({ metadata }: Channel): { runtime: KubernetesRuntime; controller: ChannelController } {
    const { api, caches, nodes, platform, wake } = this.#surroundings;
    const owned = new OwnedObjects(api, caches, metadata);
    const runtime = new KubernetesRuntime({
      platform,
      nodes,
      owned,
      recorder: this.#recorder,
      status: this.#writer,
    });
    return { runtime, controller: new ChannelController(runtime, this.#found, wake) };
  }

  async #publishRefusal(generation: number): Promise<number> {
    const status = this.#fault && refusedStatus(this.#fault, generation, this.#found, Date.now());
    if (!status) return REFUSED_RESYNC_MS;
    for (const event of conditionEvents(this.#found, status)) this.#recorder.record(event);
    await this.#writer.write((this.#found = status));
    return REFUSED_RESYNC_MS;
  }
}
