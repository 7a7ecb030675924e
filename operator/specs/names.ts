import type { V1ObjectMeta } from "@kubernetes/client-node";
import type { PodRole } from "../../common/model/role.ts";
import { KINDS, type Resource } from "../api/resources.ts";

export const CHANNEL_LABEL = KINDS.StreamChannel.label;
export const POOL_LABEL = KINDS.EdgePool.label;
export const DISTRIBUTION_LABEL = KINDS.FileDistribution.label;
/** On the ConfigMap that holds a channel's audience history: the channel's name. */
export const HISTORY_LABEL = "halocast.io/history-of";
/** On the ConfigMaps that hold a roster, its forgotten edges and its invitations: the name of the channel or pool. */
export const ROSTER_LABEL = "halocast.io/roster-of";
export const ROLE_LABEL = "halocast.io/role";
/** Marks the operator's own objects. A user's pod with an injected edge lacks it, so no workload or Service takes it. */
export const MANAGED_BY_LABEL = "app.kubernetes.io/managed-by";
/** On a source pod: "true" while the Services lead to it. The pod starts with that, so routing needs no operator. */
export const SERVING_LABEL = "halocast.io/serving";
/** On a source pod: the number of the Service NAME-ingest-N that leads to it. */
export const INGEST_LABEL = "halocast.io/ingest";
/** On a standby source that the disruption budget neither protects nor counts on. */
export const EXPENDABLE_LABEL = "halocast.io/expendable";
/** On the active source, so that a ReplicaSet which shrinks removes a standby first. */
export const DELETION_COST_ANNOTATION = "controller.kubernetes.io/pod-deletion-cost";
/** On a user's pod: the channel whose edge it wants as a sidecar. */
export const INJECT_ANNOTATION = "halocast.io/inject";
export const SIDECAR_NAME = "halocast-edge";
/** On a node or a user's pod: the zone and the upload of its edge. */
export const ZONE_KEY = "halocast.io/zone";
export const UPLOAD_KEY = "halocast.io/upload";
/** On a pod or a pod template: a digest of all that the pod reads only when it starts. */
export const REVISION_ANNOTATION = "halocast.io/revision";
/** On a Deployment or a DaemonSet whose memory request is the default: that request, and the rollout that it was set for. */
export const MEMORY_ANNOTATION = "halocast.io/memory-request";
export const SIZED_FOR_ANNOTATION = "halocast.io/sized-for";
/** On a gateway's Service: the host:port that outside edges dial, which must lead to it. */
export const OUTSIDE_ADDRESS_ANNOTATION = "halocast.io/outside-address";

export const HTTP_PORT = 8080;
export const HTTPS_PORT = 8443;
export const GRPC_PORT = 7400;
/**
 * The `appProtocol` of a Service port that leads to gRPC. A service mesh would take a port named grpc for plain HTTP/2,
 * and break the TLS that peers speak.
 */
export const GRPC_APP_PROTOCOL = "tls";

/** The node label that the image needs. Without it, pods would be sent to a cluster's Windows nodes too. */
export const LINUX_NODES = { "kubernetes.io/os": "linux" } as const;

export function nameOf(owner: Resource, suffix: string): string {
  return `${owner.metadata.name}-${suffix}`;
}

/** The name of the source's Service, Secret and ConfigMap, for when only the channel's name is known. */
export function sourceNameOf(channelName: string): string {
  return `${channelName}-source`;
}

/** The name of the Service, Secret and ConfigMap of a pool's registrar. */
export function registrarNameOf(poolName: string): string {
  return `${poolName}-registrar`;
}

/** The address of a Service's gRPC port, for pods in the cluster. */
export function grpcAddressOf(serviceName: string, namespace: string): string {
  return `${serviceName}.${namespace}.svc:${GRPC_PORT}`;
}

export function rootNameOf(ownerName: string): string {
  return `${ownerName}-root`;
}

export function rosterNamesOf(ownerName: string): Record<"roster" | "forgotten" | "invitations", string> {
  return {
    roster: `${ownerName}-roster`,
    forgotten: `${ownerName}-forgotten`,
    invitations: `${ownerName}-invitations`,
  };
}

export function historyNameOf(channelName: string): string {
  return `${channelName}-history`;
}

export function selectorOf(owner: Resource, role?: PodRole): Record<string, string> {
  return {
    [MANAGED_BY_LABEL]: "halocast",
    [KINDS[owner.kind].label]: owner.metadata.name,
    ...(role && { [ROLE_LABEL]: role }),
  };
}

/** Selects the pods that feed edges. A Service cannot select by "not", and would track each of thousands of edges. */
export function cloudSelectorOf(owner: Resource): Record<string, string> {
  return { ...selectorOf(owner), "halocast.io/tier": "cloud" };
}

export function labelsOf(owner: Resource, role?: PodRole): Record<string, string> {
  return { "app.kubernetes.io/name": "halocast", ...selectorOf(owner, role) };
}

/** An object's metadata. The owner reference has Kubernetes delete it with its owner, even without the operator. */
export function metadataOf(owner: Resource, name: string, role?: PodRole): V1ObjectMeta {
  const { apiVersion, kind, metadata } = owner;
  const { uid } = metadata;
  return {
    name,
    namespace: metadata.namespace,
    labels: labelsOf(owner, role),
    ...(uid && { ownerReferences: [{ apiVersion, kind, name: metadata.name, uid, controller: true }] }),
  };
}
