import type { V1Container, V1EnvVar, V1PodSpec, V1Probe } from "@kubernetes/client-node";
import { createHash } from "node:crypto";
import { parseSourceUrl } from "../../sidecar/media/ingest/source-url.ts";
import type { Role } from "../../sidecar/overlay/role.ts";
import type { Keys } from "../../sidecar/transport/signing.ts";
import type { Channel } from "../channel/schema.ts";
import { GRPC_PORT, HTTP_PORT, labelsOf, nameOf, REVISION_ANNOTATION } from "./names.ts";

export interface Blueprint {
  readonly channel: Channel;
  readonly image: string;
  readonly keys: Keys;
}

export interface PodTemplate {
  readonly metadata: { labels: Record<string, string>; annotations: Record<string, string> };
  readonly spec: V1PodSpec;
}

/** Nothing that `Settings` carries appears here, so editing targets, uploads or prices restarts no pod. */
export function podTemplate(blueprint: Blueprint, role: Role): PodTemplate {
  const { channel } = blueprint;
  const spec: V1PodSpec = {
    containers: [container(blueprint, role)],
    ...(role === "edge" && { nodeSelector: channel.spec.edge.nodeSelector }),
    automountServiceAccountToken: false,
    enableServiceLinks: false,
    terminationGracePeriodSeconds: 15,
    securityContext: { runAsNonRoot: true, seccompProfile: { type: "RuntimeDefault" } },
  };
  const readAtStart = JSON.stringify([spec, role === "source" ? channel.spec.source.url : ""]);
  const revision = createHash("sha256").update(readAtStart).digest("hex").slice(0, 16);
  return { metadata: { labels: labelsOf(channel, role), annotations: { [REVISION_ANNOTATION]: revision } }, spec };
}

/** The UDP port that an encoder sends to, if the source listens for unicast. */
export function ingestPort(channel: Channel): number | undefined {
  const location = parseSourceUrl(channel.spec.source.url);
  return "port" in location && !location.multicast ? location.port : undefined;
}

function container(blueprint: Blueprint, role: Role): V1Container {
  const ingest = role === "source" ? ingestPort(blueprint.channel) : undefined;
  return {
    name: role,
    image: blueprint.image,
    args: [role],
    env: environment(blueprint, role),
    ports: [
      { name: "http", containerPort: HTTP_PORT, protocol: "TCP" },
      { name: "grpc", containerPort: GRPC_PORT, protocol: "TCP" },
      ...(ingest ? [{ name: "ingest", containerPort: ingest, protocol: "UDP" }] : []),
    ],
    readinessProbe: probe("/readyz", 2, 3),
    livenessProbe: probe("/healthz", 10, 6),
    resources: { requests: { cpu: "50m", memory: role === "store" ? "256Mi" : "128Mi" } },
    securityContext: { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: { drop: ["ALL"] } },
  };
}

function probe(path: string, periodSeconds: number, failureThreshold: number): V1Probe {
  return { httpGet: { path, port: "http" }, periodSeconds, failureThreshold, timeoutSeconds: 2 };
}

function environment({ channel, keys }: Blueprint, role: Role): V1EnvVar[] {
  const { name, namespace } = channel.metadata;
  const everyRole: V1EnvVar[] = [
    // Blocks live outside the heap, so a small young generation is enough.
    { name: "NODE_OPTIONS", value: "--max-semi-space-size=2" },
    // Left to itself, glibc keeps the memory of freed segments, and an edge grows by a quarter.
    { name: "MALLOC_ARENA_MAX", value: "1" },
    { name: "MALLOC_MMAP_THRESHOLD_", value: "131072" },
    { name: "HALOCAST_CHANNEL", value: name },
    { name: "HALOCAST_NAME", valueFrom: { fieldRef: { fieldPath: "metadata.name" } } },
    { name: "HALOCAST_HOST", valueFrom: { fieldRef: { fieldPath: "status.podIP" } } },
    { name: "HALOCAST_HTTP_PORT", value: String(HTTP_PORT) },
    { name: "HALOCAST_GRPC_PORT", value: String(GRPC_PORT) },
    { name: "HALOCAST_PUBLIC_KEY", value: keys.publicKey },
  ];
  if (role !== "source") {
    return [
      ...everyRole,
      { name: "HALOCAST_REGISTRAR", value: `${nameOf(channel, "source")}.${namespace}.svc:${GRPC_PORT}` },
    ];
  }
  const source = nameOf(channel, "source");
  return [
    ...everyRole,
    { name: "HALOCAST_PRIVATE_KEY", valueFrom: { secretKeyRef: { name: source, key: "privateKey" } } },
    // A URL may hold a password, and Kubernetes would expand any $(NAME) in a plain value.
    { name: "HALOCAST_URL", valueFrom: { secretKeyRef: { name: source, key: "url" } } },
    // A source that restarts while the operator is down still gets today's settings.
    { name: "HALOCAST_SETTINGS", valueFrom: { configMapKeyRef: { name: source, key: "settings" } } },
  ];
}
