import type {
  KubernetesObject,
  V1DaemonSetStatus,
  V1DeploymentStatus,
  V1PodTemplateSpec,
} from "@kubernetes/client-node";
import { createHash } from "node:crypto";
import { MEMORY_ANNOTATION, SIZED_FOR_ANNOTATION } from "../../../specs/names.ts";

/** The Deployment controller counts its rollouts here. */
const REVISION_COUNT = "deployment.kubernetes.io/revision";
/** `kubectl rollout restart` writes the time here, in the pod template. */
const RESTARTED_AT = "kubectl.kubernetes.io/restartedAt";

export type StoredObject = KubernetesObject & {
  spec?: { replicas?: number; template?: V1PodTemplateSpec };
  data?: unknown;
  status?: Partial<V1DeploymentStatus & V1DaemonSetStatus>;
};

/** What is kept of an object other than a pod. A Secret's contents are not. */
export interface ObjectDigest {
  readonly name: string;
  readonly uid: string | undefined;
  readonly ownerUid: string | undefined;
  /** It changes with any edit, and not with the status. */
  readonly fingerprint: string;
  /** For a Deployment or a DaemonSet, once its controller has seen it. */
  readonly pods: { wanted: number; ready: number; refusal: string | undefined } | undefined;
  /** For a Deployment or a DaemonSet: its default memory request, and what tells whether it may change. */
  readonly sizing: Partial<Record<"request" | "sizedFor" | "restartedAt", string>> | undefined;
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
  return { name, uid, ownerUid: ownerUidOf(object), fingerprint, pods: podsOf(object), sizing: sizingOf(object) };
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
