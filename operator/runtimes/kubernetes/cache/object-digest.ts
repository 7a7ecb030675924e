import type {
  KubernetesObject,
  V1DaemonSetStatus,
  V1DeploymentStatus,
  V1PodTemplateSpec,
  V1ServiceStatus,
} from "@kubernetes/client-node";
import { createHash } from "node:crypto";
import { joinSettings } from "../../../../common/model/settings-parts.ts";
import { joinAddress } from "../../../../common/base/host-port.ts";
import { MEMORY_ANNOTATION, ROLE_LABEL, SIZED_FOR_ANNOTATION } from "../../../specs/names.ts";

/** The annotation in which the Deployment controller counts its rollouts. */
const REVISION_COUNT = "deployment.kubernetes.io/revision";
/** The pod template's annotation in which `kubectl rollout restart` writes the time. */
const RESTARTED_AT = "kubectl.kubernetes.io/restartedAt";
const MAX_REFUSAL_LENGTH = 400;

export type StoredObject = KubernetesObject & {
  spec?: { replicas?: number; template?: V1PodTemplateSpec; ports?: { port: number }[] };
  data?: Record<string, string>;
  status?: Partial<V1DeploymentStatus & V1DaemonSetStatus> & Pick<V1ServiceStatus, "loadBalancer"> & RouteStatus;
};

/** What each Gateway says of an HTTPRoute. */
interface RouteStatus {
  parents?: { conditions?: { type: string; status: string; reason: string; message: string }[] }[];
}

/** What is cached of an object other than a pod. A Secret's contents are not cached. */
export interface ObjectDigest {
  readonly name: string;
  readonly uid: string | undefined;
  readonly ownerUid: string | undefined;
  /** A hash that changes with any edit of the object, and not with its status. */
  readonly fingerprint: string;
  /** The pods of a Deployment or a DaemonSet, once its controller has seen it. */
  readonly pods: { wanted: number; ready: number; refusal: string | undefined } | undefined;
  /** For a Deployment or a DaemonSet: its default memory request, and what tells whether it may change. */
  readonly sizing: Partial<Record<"request" | "sizedFor" | "restartedAt", string>> | undefined;
  /** For a Deployment or a DaemonSet: the image of Halocast's container. */
  readonly image?: string | undefined;
  /** For the sources' ConfigMap: the settings, in JSON. */
  readonly settings?: string | undefined;
  /** For a Service whose load balancer has an address: its first port there, as host:port. */
  readonly address?: string | undefined;
  /** For an HTTPRoute that every Gateway has refused: the first one's reason. */
  readonly refusal?: string | undefined;
}

export function digestObject(object: StoredObject): ObjectDigest {
  const { name = "", uid, labels, annotations, ownerReferences } = object.metadata ?? {};
  const content = [
    uid,
    labels,
    { ...annotations, [REVISION_COUNT]: undefined },
    ownerReferences,
    object.spec,
    object.data,
  ];
  const fingerprint = createHash("sha256").update(JSON.stringify(content)).digest("base64");
  const image = object.spec?.template?.spec?.containers.find((one) => one.name === labels?.[ROLE_LABEL])?.image;
  return {
    name,
    uid,
    ownerUid: ownerUidOf(object),
    fingerprint,
    pods: podsOf(object),
    sizing: sizingOf(object),
    image,
    address: addressOf(object),
    refusal: refusalOf(object),
  };
}

/** Digests a ConfigMap. Its settings are kept if they can be read, so that a damaged one is not written back. */
export function digestConfigMap(object: StoredObject): ObjectDigest {
  const digest = digestObject(object);
  try {
    const settings = joinSettings(object.data, "key");
    return JSON.parse(settings) instanceof Object ? { ...digest, settings } : digest;
  } catch {
    return digest;
  }
}

export function ownerUidOf({ metadata }: KubernetesObject): string | undefined {
  return metadata?.ownerReferences?.find(({ controller }) => controller)?.uid;
}

function addressOf({ spec, status }: StoredObject): string | undefined {
  const { hostname, ip } = status?.loadBalancer?.ingress?.[0] ?? {};
  const [host, port] = [hostname ?? ip, spec?.ports?.[0]?.port];
  return host && port ? joinAddress(host, port) : undefined;
}

function refusalOf({ status }: StoredObject): string | undefined {
  const refusals = (status?.parents ?? []).map(({ conditions }) =>
    conditions?.find((one) => ["Accepted", "ResolvedRefs"].includes(one.type) && one.status === "False"),
  );
  const [first] = refusals;
  return first && refusals.every(Boolean) ? (first.message || first.reason).slice(0, MAX_REFUSAL_LENGTH) : undefined;
}

function sizingOf({ metadata, spec }: StoredObject): ObjectDigest["sizing"] {
  if (!spec?.template) return undefined;
  return {
    request: metadata?.annotations?.[MEMORY_ANNOTATION],
    sizedFor: metadata?.annotations?.[SIZED_FOR_ANNOTATION],
    restartedAt: spec.template.metadata?.annotations?.[RESTARTED_AT],
  };
}

function podsOf({ spec, status }: StoredObject): ObjectDigest["pods"] {
  const wanted = spec?.replicas ?? status?.desiredNumberScheduled;
  if (!status?.observedGeneration || wanted === undefined) return undefined;
  const failure = status.conditions?.find(({ type, status }) => type === "ReplicaFailure" && status === "True");
  return { wanted, ready: status.readyReplicas ?? status.numberReady ?? 0, refusal: failure?.message };
}
