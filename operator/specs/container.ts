import type { V1Container, V1ContainerPort, V1EnvVar, V1Probe, V1Volume, V1VolumeMount } from "@kubernetes/client-node";
import type { PodRole } from "../../common/model/role.ts";
import { SETTINGS_PARTS } from "../../common/model/settings-parts.ts";
import type { Resource } from "../api/resources.ts";
import type { Channel } from "../api/schema.ts";
import type { Platform } from "./build-inputs.ts";
import { GRPC_PORT, grpcAddressOf, HTTP_PORT, nameOf, registrarNameOf, sourceNameOf } from "./names.ts";
import { mergeOverrides } from "./merge-overrides.ts";
import { invitationOf } from "./secrets.ts";

const BUCKET_SECRETS = "/etc/halocast/bucket";
const BUCKET_VOLUME = "halocast-bucket";

export interface ContainerOptions {
  /** The channel, or the pool, that the container serves. */
  readonly channel: { readonly name: string; readonly namespace: string };
  readonly isPool?: boolean;
  readonly role: PodRole;
  /** Whether a source or a registrar gets the variables of all parts of its settings, and not only of the first. */
  readonly hasLongSettings?: boolean;
  readonly httpPort: number;
  readonly grpcPort: number;
}

/**
 * Builds Halocast's container for any pod, the operator's own or a user's. It meets the restricted profile. Its default
 * memory request is added last, since that depends on the user's resources.
 */
export function baseContainer({ image, podDefaults }: Platform, options: ContainerOptions): V1Container {
  const { role, httpPort } = options;
  return {
    name: role,
    image,
    imagePullPolicy: podDefaults?.imagePullPolicy,
    args: [role],
    env: environment(options),
    livenessProbe: probe("/healthz", httpPort, 10, 6),
    resources: mergeOverrides({ requests: { cpu: "50m" } }, podDefaults?.resources),
    securityContext: { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: ["ALL"] } },
    terminationMessagePolicy: "FallbackToLogsOnError",
  };
}

/** The two ports that each of the operator's own pods has. */
export function podPorts(grpcName = "grpc"): V1ContainerPort[] {
  return [
    { name: "http", containerPort: HTTP_PORT, protocol: "TCP" },
    { name: grpcName, containerPort: GRPC_PORT, protocol: "TCP" },
  ];
}

export function probe(path: string, port: number, periodSeconds: number, failureThreshold: number): V1Probe {
  return { httpGet: { path, port }, periodSeconds, failureThreshold, timeoutSeconds: 2 };
}

/** The variable that gives the gateway's key to a gateway, or to a pod behind one. */
export function gatewayKeyVariable(owner: Resource): V1EnvVar {
  return { name: "HALOCAST_GATEWAY_KEY", valueFrom: { secretKeyRef: { name: nameOf(owner, "gateway"), key: "key" } } };
}

/** The store's variables for its bucket. The schema keeps `$(`, which Kubernetes would expand, out of these values. */
export function bucketEnvironment({ metadata, spec }: Channel): V1EnvVar[] {
  if (!spec.store.bucket) return [];
  const { url, region, prefix, shards, retention, secretName } = spec.store.bucket;
  return [
    { name: "HALOCAST_BUCKET_URL", value: url },
    { name: "HALOCAST_BUCKET_REGION", value: region },
    { name: "HALOCAST_BUCKET_PREFIX", value: `${prefix}${metadata.namespace}/${metadata.name}/` },
    { name: "HALOCAST_BUCKET_RETENTION", value: retention },
    ...(shards ? [{ name: "HALOCAST_BUCKET_SHARDS", value: String(shards) }] : []),
    ...(secretName ? keysEnvironment(secretName) : []),
  ];
}

/** Mounts the bucket's Secret as files, so that rotated keys reach the store without a restart. */
export function bucketVolumes({ spec }: Channel): { volumes: V1Volume[]; mounts: V1VolumeMount[] } {
  const secretName = spec.store.bucket?.secretName;
  if (!secretName) return { volumes: [], mounts: [] };
  return {
    volumes: [{ name: BUCKET_VOLUME, secret: { secretName, optional: true } }],
    mounts: [{ name: BUCKET_VOLUME, mountPath: `${BUCKET_SECRETS}/${secretName}`, readOnly: true }],
  };
}

/** The variables for the bucket's keys. They carry the keys too, for a pinned image that does not read the files. */
function keysEnvironment(secretName: string): V1EnvVar[] {
  const credential = (key: string, optional?: true): V1EnvVar => ({
    name: key,
    valueFrom: { secretKeyRef: { name: secretName, key, optional } },
  });
  return [
    { name: "HALOCAST_BUCKET_SECRET_FOLDER", value: `${BUCKET_SECRETS}/${secretName}` },
    credential("AWS_ACCESS_KEY_ID"),
    credential("AWS_SECRET_ACCESS_KEY"),
    credential("AWS_SESSION_TOKEN", true),
  ];
}

function environment({ channel, isPool, role, hasLongSettings, httpPort, grpcPort }: ContainerOptions): V1EnvVar[] {
  const source = isPool ? registrarNameOf(channel.name) : sourceNameOf(channel.name);
  const everyRole: V1EnvVar[] = [
    // Blocks live outside the heap, so a small young generation is enough.
    { name: "NODE_OPTIONS", value: "--max-semi-space-size=2" },
    // Left to itself, glibc keeps the memory of freed segments, and an edge grows by a quarter.
    { name: "MALLOC_ARENA_MAX", value: "1" },
    { name: "MALLOC_MMAP_THRESHOLD_", value: "131072" },
    { name: "HALOCAST_NAME", valueFrom: { fieldRef: { fieldPath: "metadata.name" } } },
    { name: "HALOCAST_HOST", valueFrom: { fieldRef: { fieldPath: "status.podIP" } } },
    { name: "HALOCAST_HTTP_PORT", value: String(httpPort) },
    { name: "HALOCAST_GRPC_PORT", value: String(grpcPort) },
  ];
  const owner = { name: isPool ? "HALOCAST_POOL" : "HALOCAST_CHANNEL", value: channel.name };
  const registrar = { name: "HALOCAST_REGISTRAR", value: grpcAddressOf(source, channel.namespace) };
  if (role === "gateway") return [...everyRole, owner, registrar];
  if (role !== "source" && role !== "registrar") {
    return [
      ...everyRole,
      { name: "HALOCAST_JOIN", valueFrom: { secretKeyRef: invitationOf(channel.name, role) } },
      { name: "HALOCAST_NODE", valueFrom: { fieldRef: { fieldPath: "spec.nodeName" } } },
      registrar,
    ];
  }
  return [
    ...everyRole,
    owner,
    { name: "HALOCAST_AUTHORITY", valueFrom: { secretKeyRef: { name: source, key: "authority" } } },
    // A source that restarts while the operator is down still gets today's settings.
    ...SETTINGS_PARTS.slice(0, hasLongSettings ? undefined : 1).map(({ key, variable }, index) => ({
      name: variable,
      valueFrom: { configMapKeyRef: { name: source, key, ...(index > 0 && { optional: true }) } },
    })),
  ];
}
