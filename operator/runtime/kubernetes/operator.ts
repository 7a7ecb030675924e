import { KubeConfig, type V1Pod } from "@kubernetes/client-node";
import type { Logger } from "pino";
import { GROUP, KIND, VERSION } from "../../channel/schema.ts";
import { messageOf } from "../../message-of.ts";
import { CHANNEL_LABEL } from "../../reconcile/names.ts";
import { Api } from "./api.ts";
import type { Cluster } from "./kubernetes-runtime.ts";
import { ManagedChannel, type StoredChannel } from "./managed-channel.ts";
import { Mirror } from "./mirror.ts";
import { PodIndex } from "./pod-index.ts";

export interface OperatorOptions {
  /** The image of the channels' pods. */
  readonly image: string;
  readonly kubeconfig?: string | undefined;
}

/** Watches every StreamChannel in the cluster, and runs a loop for each, so that none can delay another. */
export class Operator {
  readonly #cluster: Cluster;
  readonly #log: Logger;
  readonly #channels = new Map<string | undefined, ManagedChannel>();
  readonly #stopping = new AbortController();
  #ready = false;

  constructor({ image, kubeconfig }: OperatorOptions, log: Logger) {
    this.#cluster = { api: new Api(loadConfig(kubeconfig)), pods: new PodIndex(), image };
    this.#log = log;
    void this.#watch();
  }

  get ready(): boolean {
    return this.#ready;
  }

  get channels(): number {
    return this.#channels.size;
  }

  /** The channels stream on without it. */
  async stop(): Promise<void> {
    this.#stopping.abort();
    await Promise.all([...this.#channels.values()].map((channel) => channel.stop()));
  }

  /** Pods come first: a loop that started without them would rent its angels a second time. */
  async #watch(): Promise<void> {
    const { api, pods } = this.#cluster;
    const { signal } = this.#stopping;
    const error = (cause: unknown): void => this.#log.error(messageOf(cause));
    await new Mirror<V1Pod>(
      api,
      { apiVersion: "v1", kind: "Pod", labelSelector: CHANNEL_LABEL },
      { put: (pod) => pods.put(pod), delete: (pod) => pods.delete(pod), error },
      signal,
    ).synced;
    await new Mirror<StoredChannel>(
      api,
      { apiVersion: `${GROUP}/${VERSION}`, kind: KIND },
      { put: (channel) => this.#put(channel), delete: (channel) => this.#release(channel), error },
      signal,
    ).synced;
    this.#ready = true;
  }

  #put(stored: StoredChannel): void {
    if (stored.metadata?.deletionTimestamp || this.#stopping.signal.aborted) return this.#release(stored);
    const channel = this.#channels.get(stored.metadata?.uid) ?? new ManagedChannel(this.#cluster, stored, this.#log);
    this.#channels.set(stored.metadata?.uid, channel);
    channel.update(stored);
  }

  /** Kubernetes deletes the channel's objects by their owner references. */
  #release({ metadata }: StoredChannel): void {
    void this.#channels.get(metadata?.uid)?.stop();
    this.#channels.delete(metadata?.uid);
  }
}

/** It never falls back to the current context: an operator started by mistake would manage that cluster. */
function loadConfig(kubeconfig: string | undefined): KubeConfig {
  const config = new KubeConfig();
  if (kubeconfig) config.loadFromFile(kubeconfig);
  else if (process.env.KUBERNETES_SERVICE_HOST) config.loadFromCluster();
  else throw new Error("the operator is not in a cluster. Name one with --kubeconfig FILE or KUBECONFIG.");
  return config;
}
