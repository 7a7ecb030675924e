import type { V1Container, V1Pod, V1PodSpec } from "@kubernetes/client-node";
import type { PodOverrides } from "../api/pod-overrides.ts";
import type { EdgeOwner } from "../api/resources.ts";
import { MAX_NAME_LENGTH, NAME_PATTERN } from "../api/schema.ts";
import { quote } from "../yaml/quoting.ts";
import type { Platform } from "./build-inputs.ts";
import { baseContainer, probe } from "./container.ts";
import { httpsParts, NO_HTTPS, tlsOf } from "./https.ts";
import { defaultMemoryRequest, memoryMibFor, POOL_MEMORY_MIB, withMemoryRequest } from "./memory-request.ts";
import { mergeOverrides } from "./merge-overrides.ts";
import {
  CHANNEL_LABEL,
  GRPC_PORT,
  INJECT_ANNOTATION,
  LINUX_NODES,
  POOL_LABEL,
  ROLE_LABEL,
  SIDECAR_NAME,
  UPLOAD_KEY,
  ZONE_KEY,
} from "./names.ts";
import { readSite, unknownKeys } from "./node-sites.ts";
import { overridesOf } from "./pod-template.ts";
import { storageVolume } from "./storage-volume.ts";
import { rewindVolume, type RewindVolume } from "./rewind-volume.ts";

const HTTP_PORT_KEY = "halocast.io/http-port";
const HTTPS_PORT_KEY = "halocast.io/https-port";
const GRPC_PORT_KEY = "halocast.io/grpc-port";
const URL_VARIABLE = "HALOCAST_EDGE_URL";
/** The sidecar's default HTTP port. It is not 8080, on which too many applications listen. */
const SIDECAR_HTTP_PORT = 7480;
const SIDECAR_HTTPS_PORT = 7443;
const IMAGE_USER = 1000;

export interface PatchOperation {
  readonly op: "add";
  readonly path: string;
  readonly value: unknown;
}

/** An error in a pod's annotations. The message names the cause and the remedy. */
export class InjectionError extends Error {}

/** What a pod's annotation begins with to name a pool that may not exist yet. A bare name is first taken for a channel's. */
export const POOL_PREFIX = "pool/";

/** The channel or the pool whose sidecar a pod asks for, as it is written, unless the pod has the sidecar already. */
export function wantedChannel({ metadata, spec }: V1Pod): string | undefined {
  const text = metadata?.annotations?.[INJECT_ANNOTATION];
  if (text === undefined || spec?.initContainers?.some((container) => container.name === SIDECAR_NAME)) return;
  const name = text.startsWith(POOL_PREFIX) ? text.slice(POOL_PREFIX.length) : text;
  if (NAME_PATTERN.test(name) && name.length <= MAX_NAME_LENGTH && text !== "true" && text !== "false") return text;
  throw new InjectionError(
    `${INJECT_ANNOTATION}: ${quote(text)} is not a channel's name. Name a StreamChannel in the pod's namespace, or an EdgePool as ${POOL_PREFIX}NAME.`,
  );
}

/** What a sidecar takes from its channel or its pool, if that exists. */
function ownerParts(
  owner: EdgeOwner | undefined,
  isPool: boolean,
  usersVolumes: unknown,
): { template: PodOverrides | undefined; disk: RewindVolume; memoryMib: number } {
  if (owner?.kind === "StreamChannel" || !isPool) {
    const channel = owner?.kind === "StreamChannel" ? owner : undefined;
    const disk = rewindVolume(channel?.spec, "edge", usersVolumes);
    return { template: channel && overridesOf(channel, "edge"), disk, memoryMib: memoryMibFor("edge", channel?.spec) };
  }
  // The pool's folder on the node is its own edge's, so a sidecar has an emptyDir.
  const disk = storageVolume({ size: owner?.spec.storage?.size }, usersVolumes);
  return { template: owner?.spec.podTemplate, disk, memoryMib: POOL_MEMORY_MIB.edge };
}

/**
 * The JSON Patch that gives a pod an edge as a native sidecar. All that it needs of the channel is read when the
 * sidecar starts, so the pod may come first. It then lacks only HTTPS and the volume for rewinding.
 */
export function injection(
  pod: V1Pod,
  { isPool = false, ...target }: { name: string; namespace: string; isPool?: boolean },
  owner: EdgeOwner | undefined,
  platform: Platform,
): PatchOperation[] {
  const { metadata = {}, spec = { containers: [] } } = pod;
  const httpPort = freePort(pod, HTTP_PORT_KEY, SIDECAR_HTTP_PORT);
  const grpcPort = freePort(pod, GRPC_PORT_KEY, GRPC_PORT, httpPort);
  const https =
    owner && tlsOf(owner)
      ? httpsParts(owner, freePort(pod, HTTPS_PORT_KEY, SIDECAR_HTTPS_PORT, httpPort, grpcPort), "halocast-https")
      : NO_HTTPS;
  const base = baseContainer(platform, { channel: target, isPool, role: "edge", httpPort, grpcPort });
  const { template, disk, memoryMib } = ownerParts(owner, isPool, spec.volumes);
  const overrides = template?.spec?.containers?.find(({ name }) => name === "edge");
  const sidecar = mergeOverrides<V1Container>(mergeOverrides(base, disk.container), {
    name: SIDECAR_NAME,
    restartPolicy: "Always",
    image: overrides?.image,
    imagePullPolicy: overrides?.imagePullPolicy,
    resources: overrides?.resources,
    env: [...siteVariables(pod), ...https.env],
    ...(https.mounts.length > 0 && { volumeMounts: https.mounts }),
    ports: [
      { name: "halocast-http", containerPort: httpPort, protocol: "TCP" },
      { name: "halocast-grpc", containerPort: grpcPort, protocol: "TCP" },
      ...https.ports,
    ],
    // The application starts once the edge listens. There is no readiness probe: the channel must not decide that.
    startupProbe: probe("/healthz", httpPort, 1, 60),
    securityContext: {
      runAsNonRoot: true,
      runAsUser: spec.securityContext?.runAsUser === 0 ? IMAGE_USER : undefined,
      seccompProfile: { type: "RuntimeDefault" },
    },
  });
  const memory = defaultMemoryRequest(sidecar, memoryMib);

  const add = (path: string, value: unknown): PatchOperation => ({ op: "add", path, value });
  const append = (path: string, list: unknown[] | undefined, items: unknown[]): PatchOperation[] =>
    items.map((item, index) => (list || index > 0 ? add(`${path}/-`, item) : add(path, [item])));
  const url = { name: URL_VARIABLE, value: `http://127.0.0.1:${httpPort}` };
  const secrets = platform.podDefaults?.imagePullSecrets ?? [];
  const { imagePullSecrets } = mergeOverrides(
    { imagePullSecrets: spec.imagePullSecrets ?? [] },
    { imagePullSecrets: secrets },
  );
  return [
    add("/metadata/labels", {
      ...metadata.labels,
      [isPool ? POOL_LABEL : CHANNEL_LABEL]: target.name,
      [ROLE_LABEL]: "edge",
    }),
    ...append("/spec/initContainers", spec.initContainers, [withMemoryRequest(sidecar, memory)]),
    ...append("/spec/volumes", spec.volumes, [...https.volumes, ...disk.volumes]),
    add("/spec/nodeSelector", linuxNodeSelector(spec)),
    ...(secrets.length > 0 ? [add("/spec/imagePullSecrets", imagePullSecrets)] : []),
    // The URL goes first, so that the container's own variables can refer to it.
    ...spec.containers.flatMap(({ env = [] }, index) =>
      env.some(({ name }) => name === URL_VARIABLE) ? [] : [add(`/spec/containers/${index}/env`, [url, ...env])],
    ),
  ];
}

export function injectionWarnings({ metadata, spec }: V1Pod): string[] {
  const known = [INJECT_ANNOTATION, HTTP_PORT_KEY, HTTPS_PORT_KEY, GRPC_PORT_KEY, UPLOAD_KEY, ZONE_KEY];
  return [...unknownKeys(metadata?.annotations, known), ...networkWarnings(spec)];
}

/** Warns of what will keep the pod's edge out of the swarm unless its owner has seen to it. */
function networkWarnings(spec: V1Pod["spec"]): string[] {
  if (!spec?.hostNetwork) return [];
  const hasClusterDns = spec.dnsPolicy === "ClusterFirstWithHostNet" || spec.dnsPolicy === "None";
  return [
    ...(hasClusterDns
      ? []
      : ["With hostNetwork, the edge finds its source only under dnsPolicy: ClusterFirstWithHostNet."]),
    "With hostNetwork, the channel's NetworkPolicy may shut this edge out. Allow the node's address on port 7400.",
  ];
}

/** The pod's own node selector, narrowed to the nodes that can run the sidecar. */
function linuxNodeSelector({ os, nodeSelector }: V1PodSpec): Record<string, string> {
  const other = [os?.name, nodeSelector?.["kubernetes.io/os"]].find((name) => name && name !== "linux");
  if (!other) return { ...nodeSelector, ...LINUX_NODES };
  throw new InjectionError(
    `The edge runs only on Linux, and this pod is for ${quote(other)}. Remove ${INJECT_ANNOTATION}, and play from the channel's Service NAME-edge.`,
  );
}

function freePort({ metadata, spec }: V1Pod, annotation: string, usual: number, ...taken: number[]): number {
  const text = metadata?.annotations?.[annotation] ?? String(usual);
  const port = /^\d{1,5}$/.test(text) ? Number(text) : NaN;
  if (!(port >= 1024 && port <= 65535))
    throw new InjectionError(`${annotation}: ${quote(text)} is not a usable port. Write one from 1024 to 65535.`);
  const containers = [...(spec?.containers ?? []), ...(spec?.initContainers ?? [])];
  const declared = containers.flatMap(({ ports = [] }) => ports.filter(({ protocol = "TCP" }) => protocol === "TCP"));
  if (!taken.includes(port) && !declared.some(({ containerPort }) => containerPort === port)) return port;
  throw new InjectionError(`Port ${port} is in use in this pod. Choose another with the annotation ${annotation}.`);
}

function siteVariables({ metadata }: V1Pod): { name: string; value: string }[] {
  const { site, problems } = readSite({ annotations: metadata?.annotations });
  if (problems.length > 0) throw new InjectionError(problems.join(" "));
  return [
    ...(site?.zone ? [{ name: "HALOCAST_ZONE", value: site.zone }] : []),
    ...(site?.uploadBps === undefined ? [] : [{ name: "HALOCAST_UPLOAD", value: String(site.uploadBps) }]),
  ];
}
