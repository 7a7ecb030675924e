import type { V1Affinity, V1Container, V1PodSpec } from "@kubernetes/client-node";
import type { PodOverrides } from "../../api/pod-overrides.ts";
import type { Pool } from "../../api/pool.ts";
import type { Platform } from "../build-inputs.ts";
import { baseContainer, gatewayKeyVariable, podPorts } from "../container.ts";
import { httpsParts } from "../https.ts";
import { POOL_MEMORY_MIB } from "../memory-request.ts";
import { mergeOverrides } from "../merge-overrides.ts";
import { cloudSelectorOf, GRPC_PORT, HTTP_PORT, labelsOf, LINUX_NODES, selectorOf } from "../names.ts";
import { finishedTemplate, serviceHooks, sharedPodFields, viewerScope, type PodTemplate } from "../pod-template.ts";
import type { PoolInputs } from "./inputs.ts";
import { storageVolume } from "../storage-volume.ts";

export const POOL_ROLES = ["registrar", "edge"] as const;
export type PoolRole = (typeof POOL_ROLES)[number];

export function poolOverridesOf({ spec }: Pool, role: PoolRole): PodOverrides | undefined {
  return role === "edge" ? spec.podTemplate : spec.registrar?.podTemplate;
}

export function poolTemplate({ pool, platform, keys }: PoolInputs, role: PoolRole): PodTemplate {
  const overrides = poolOverridesOf(pool, role);
  const ports = { httpPort: HTTP_PORT, grpcPort: GRPC_PORT };
  const container: V1Container = {
    ...baseContainer(platform, { channel: pool.metadata, isPool: true, role, hasLongSettings: true, ...ports }),
    ports: podPorts(),
    ...serviceHooks(role),
  };
  const shared = { containers: [container], nodeSelector: LINUX_NODES, ...sharedPodFields(platform, role, overrides) };
  const labels = { ...labelsOf(pool, role), ...(role === "registrar" && cloudSelectorOf(pool)) };
  const spec = role === "edge" ? edgeSpec(pool, platform, shared) : registrarSpec(pool, shared);
  const template = mergeOverrides({ metadata: { labels, annotations: {} }, spec }, overrides);
  return finishedTemplate(
    template,
    role,
    role === "edge" ? [keys.fingerprint] : [keys.fingerprint, keys.gatewayKey],
    POOL_MEMORY_MIB[role],
  );
}

/** The registrar has the gateway's key even while there is no gateway, so that `outside` does not restart it. */
function registrarSpec(pool: Pool, shared: V1PodSpec): V1PodSpec {
  return mergeOverrides(shared, { containers: [{ name: "registrar", env: [gatewayKeyVariable(pool)] }] });
}

function edgeSpec(pool: Pool, platform: Platform, shared: V1PodSpec): V1PodSpec {
  const { replicas, nodeSelector, storage, podTemplate } = pool.spec;
  const https = httpsParts(pool);
  const { container, volumes } = storageVolume(storage, podTemplate?.spec?.volumes, platform);
  const forPlayers = {
    name: "edge",
    env: [viewerScope("edge", replicas), ...https.env],
    ports: https.ports,
    volumeMounts: https.mounts,
  };
  return mergeOverrides(shared, {
    containers: [mergeOverrides(forPlayers, container)],
    volumes: [...https.volumes, ...volumes],
    nodeSelector,
    affinity: storage?.path !== undefined && replicas !== undefined ? oneOnEachNode(pool) : undefined,
  });
}

/** Keeps a pool's edges apart, because two on one node would write to the same folder. */
function oneOnEachNode(pool: Pool): V1Affinity {
  const term = { labelSelector: { matchLabels: selectorOf(pool, "edge") }, topologyKey: "kubernetes.io/hostname" };
  return { podAntiAffinity: { requiredDuringSchedulingIgnoredDuringExecution: [term] } };
}
