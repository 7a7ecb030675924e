import type {
  KubernetesObject,
  V1DaemonSetStatus,
  V1DeploymentStatus,
  V1PodTemplateSpec,
} from "@kubernetes/client-node";
import { createHash } from "node:crypto";
import { MEMORY_ANNOTATION, ROLE_LABEL, SIZED_FOR_ANNOTATION } from "../../../specs/names.ts";

/** The annotation in which the Deployment controller counts its rollouts. */
const REVISION_COUNT = "deployment.kubernetes.io/revision";
/** The pod template's annotation in which `kubectl rollout restart` writes the time. */
const RESTARTED_AT = "kubectl.kubernetes.io/restartedAt";

export type StoredObject = KubernetesObject & {
  spec?: { replicas?: number; template?: V1PodTemplateSpec };
  data?: Record<string, string>;
  status?: Partial<V1DeploymentStatus & V1DaemonSetStatus>;
};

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
  };
}

/** Digests a ConfigMap. Its settings are kept if they can be read, so that a damaged one is not written back. */
export function digestConfigMap(object: StoredObject): ObjectDigest {
  const digest = digestObject(object);
  try {
    const { settings = "" } = object.data ?? {};
    return JSON.parse(settings) instanceof Object ? { ...digest, settings } : digest;
  } catch {
    return digest;
  }
}

export function ownerUidOf({ metadata }: KubernetesObject): string | undefined {
  return metadata?.ownerReferences?.find(({ controller }) => controller)?.uid;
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
