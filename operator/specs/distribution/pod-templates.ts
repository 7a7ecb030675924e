import type { V1Container, V1EnvVar, V1PodSpec, V1Volume } from "@kubernetes/client-node";
import { parseBytes } from "../../../common/base/units.ts";
import type { Distribution } from "../../api/distribution.ts";
import type { PodOverrides } from "../../api/pod-overrides.ts";
import { baseContainer, gatewayKeyVariable, podPorts } from "../container.ts";
import { mergeOverrides } from "../merge-overrides.ts";
import { cloudSelectorOf, GRPC_PORT, HTTP_PORT, labelsOf, LINUX_NODES, nameOf, SERVING_LABEL } from "../names.ts";
import {
  finishedTemplate,
  RENTED_ANNOTATIONS,
  rentedSpread,
  serviceHooks,
  sharedPodFields,
  type PodTemplate,
} from "../pod-template.ts";
import { sizeLimitFor } from "../rewind-volume.ts";
import { INPUT_SECRETS, secretVolumesOf } from "../source-input.ts";
import type { DistributionInputs } from "./inputs.ts";

export const DISTRIBUTION_ROLES = ["source", "angel"] as const;
export type DistributionRole = (typeof DISTRIBUTION_ROLES)[number];

export const SPOOL_FOLDER = "/var/lib/halocast/spool";
const SPOOL_VOLUME = "halocast-spool";
const LIST_FOLDER = "/etc/halocast/files";
const LIST_VOLUME = "halocast-files";
export const LIST_KEY = "files.json";
/** The default memory requests. Pieces and their hashes stay on disk, so these do not depend on the files. */
const MEMORY_MIB = { source: 256, angel: 128 };

export function distributionOverridesOf({ spec }: Distribution, role: DistributionRole): PodOverrides | undefined {
  return spec[role === "source" ? role : "angels"].podTemplate;
}

/** The list that the source reads its origins from, as JSON. */
export function originsOf({ spec: { files, source } }: Distribution): string {
  return JSON.stringify({ files, trustedHosts: source.trustedHosts, s3: source.s3 });
}

/** The Secret with a version's list and key. Its name has the version, so no pod can pair one's list with another's key. */
export function versionSecretNameOf({ distribution, version }: DistributionInputs): string {
  return nameOf(distribution, `files-${version}`);
}

/** Builds a role's template. Nothing in the settings counts towards its revision, so a new deadline restarts no pod. */
export function distributionTemplate(inputs: DistributionInputs, role: DistributionRole): PodTemplate {
  const { distribution, platform, keys } = inputs;
  const overrides = distributionOverridesOf(distribution, role);
  const shared: V1PodSpec = {
    containers: [container(inputs, role)],
    nodeSelector: LINUX_NODES,
    ...sharedPodFields(platform, role, overrides),
  };
  const spec = [
    spool(distribution, role),
    role === "source" ? sourceParts(inputs) : angelParts(inputs),
  ].reduce<V1PodSpec>(mergeOverrides, shared);
  const labels = {
    ...labelsOf(distribution, role),
    ...cloudSelectorOf(distribution),
    ...(role === "source" && { [SERVING_LABEL]: "true" }),
  };
  const annotations = role === "angel" ? RENTED_ANNOTATIONS : {};
  const template = mergeOverrides({ metadata: { labels, annotations }, spec }, overrides);
  const secrets = [keys.fingerprint, keys.gatewayKey, role === "angel" ? keys.invitation : originsOf(distribution)];
  return finishedTemplate(template, role, secrets, MEMORY_MIB[role]);
}

function container({ distribution, version, platform }: DistributionInputs, role: DistributionRole): V1Container {
  const { metadata } = distribution;
  const base = baseContainer(platform, { channel: metadata, role, httpPort: HTTP_PORT, grpcPort: GRPC_PORT });
  return {
    ...base,
    args: [`file-${role}`],
    env: [
      ...(base.env ?? []).filter(({ name }) => name !== "HALOCAST_CHANNEL"),
      ...variables({ DISTRIBUTION: metadata.name, DISTRIBUTION_VERSION: version, SPOOL_FOLDER }),
      gatewayKeyVariable(distribution),
    ],
    volumeMounts: [{ name: SPOOL_VOLUME, mountPath: SPOOL_FOLDER }],
    ports: podPorts(),
    ...serviceHooks(role),
  };
}

/** The volume for the pieces that a pod holds. It is an emptyDir, unless the user's own volumes have one of its name. */
function spool(distribution: Distribution, role: DistributionRole): Partial<V1PodSpec> {
  const usersVolumes = distributionOverridesOf(distribution, role)?.spec?.volumes;
  if (Array.isArray(usersVolumes) && usersVolumes.some((one?: V1Volume) => one?.name === SPOOL_VOLUME)) return {};
  const volumes = [{ name: SPOOL_VOLUME, emptyDir: {} }];
  const { spoolSize } = distribution.spec.source;
  if (role !== "source" || spoolSize === undefined) return { volumes };
  // There is no sizeLimit, because the kubelet would evict a source that passes it, and the next would read the origin again.
  const resources = { requests: { "ephemeral-storage": sizeLimitFor(parseBytes(spoolSize)) } };
  return { volumes, containers: [{ name: role, resources }] };
}

function sourceParts(inputs: DistributionInputs): Partial<V1PodSpec> {
  const { secretName } = inputs.distribution.spec.source;
  const own = versionSecretNameOf(inputs);
  const credentials = secretVolumesOf(secretName === undefined ? [] : [secretName]);
  const env = [
    ...variables({
      POOL: inputs.pool.metadata.name,
      FILES: `${LIST_FOLDER}/${LIST_KEY}`,
      SECRET_FOLDER: secretName && `${INPUT_SECRETS}/${secretName}`,
    }),
    { name: "HALOCAST_SIGNING_KEY", valueFrom: { secretKeyRef: { name: own, key: "signingKey" } } },
  ];
  const volumeMounts = [{ name: LIST_VOLUME, mountPath: LIST_FOLDER, readOnly: true }, ...credentials.mounts];
  return {
    containers: [{ name: "source", env, volumeMounts }],
    volumes: [{ name: LIST_VOLUME, secret: { secretName: own } }, ...credentials.volumes],
  };
}

function angelParts({ distribution, keys }: DistributionInputs): Partial<V1PodSpec> {
  return {
    containers: [{ name: "angel", env: variables({ PUBLIC_KEY: keys.publicKey }) }],
    topologySpreadConstraints: rentedSpread(distribution, "angel"),
  };
}

function variables(values: Record<string, string | undefined>): V1EnvVar[] {
  return Object.entries(values).flatMap(([name, value]) => (value ? { name: `HALOCAST_${name}`, value } : []));
}
