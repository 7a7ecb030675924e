import type { V1Secret } from "@kubernetes/client-node";
import { joinAddress } from "../../../sidecar/transport/grpc.ts";
import { generateKeys, type Keys } from "../../../sidecar/transport/signing.ts";
import type { Channel } from "../../channel/schema.ts";
import type { ChannelStatus } from "../../channel/status.ts";
import { CHANNEL_LABEL, GRPC_PORT, nameOf } from "../../reconcile/names.ts";
import type { DesiredObject } from "../../reconcile/objects.ts";
import type { ObservedPod } from "../../reconcile/observed.ts";
import type { Runtime } from "../runtime.ts";
import type { Api } from "./api.ts";
import { Applier } from "./applier.ts";
import type { ClusterPod, PodIndex } from "./pod-index.ts";
import type { StatusWriter } from "./status-writer.ts";

export interface Cluster {
  readonly api: Api;
  readonly pods: PodIndex;
  readonly image: string;
}

/** Runs one channel in a cluster. */
export class KubernetesRuntime implements Runtime {
  readonly image: string;
  readonly #cluster: Cluster;
  readonly #channel: Channel;
  readonly #applier: Applier;
  readonly #status: StatusWriter;
  #keys: Keys | undefined;

  constructor(cluster: Cluster, channel: Channel, status: StatusWriter) {
    this.image = cluster.image;
    this.#cluster = cluster;
    this.#channel = channel;
    this.#applier = new Applier(cluster.api, channel.metadata);
    this.#status = status;
  }

  async keys(): Promise<Keys> {
    return (this.#keys ??= (await this.#storedKeys()) ?? generateKeys());
  }

  /** A controller's finished pods linger until they are collected, and are no part of the channel. */
  pods(): ObservedPod[] {
    return this.#clusterPods().filter(({ finished }) => !finished);
  }

  /** The pod's own address needs no DNS, and is right as soon as the pod is. */
  registrarAddress(): string | undefined {
    const source = this.#clusterPods().find((pod) => pod.role === "source" && !pod.terminating && !pod.finished);
    return source?.ip ? joinAddress(source.ip, GRPC_PORT) : undefined;
  }

  apply(objects: readonly DesiredObject[]): Promise<void> {
    return this.#applier.apply(objects, this.#clusterPods());
  }

  publish(status: ChannelStatus): Promise<void> {
    return this.#status.write(status);
  }

  #clusterPods(): ClusterPod[] {
    const { namespace, name } = this.#channel.metadata;
    return this.#cluster.pods.of(namespace, name);
  }

  async #storedKeys(): Promise<Keys | undefined> {
    const metadata = { name: nameOf(this.#channel, "source"), namespace: this.#channel.metadata.namespace };
    const secret = await this.#cluster.api.read<V1Secret>({ apiVersion: "v1", kind: "Secret", metadata });
    if (secret?.metadata?.labels?.[CHANNEL_LABEL] !== this.#channel.metadata.name) return undefined;
    const field = (key: keyof Keys): string => Buffer.from(secret.data?.[key] ?? "", "base64").toString();
    const keys = { privateKey: field("privateKey"), publicKey: field("publicKey") };
    return keys.privateKey && keys.publicKey ? keys : undefined;
  }
}
