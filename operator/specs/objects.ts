// The kinds of Kubernetes object that a channel or a pool may own.
import type {
  V1ConfigMap,
  V1DaemonSet,
  V1Deployment,
  V1Ingress,
  V1Pod,
  V1PodDisruptionBudget,
  V1Secret,
  V1Service,
} from "@kubernetes/client-node";
import type { NetworkPolicy } from "./network-policy.ts";
import type { HttpRoute } from "./portal-routes.ts";

interface Kinds {
  Secret: V1Secret;
  ConfigMap: V1ConfigMap;
  NetworkPolicy: NetworkPolicy;
  Service: V1Service;
  Deployment: V1Deployment;
  DaemonSet: V1DaemonSet;
  PodDisruptionBudget: V1PodDisruptionBudget;
  Ingress: V1Ingress;
  HTTPRoute: HttpRoute;
  Pod: V1Pod;
}

export type OwnedKind = keyof Kinds;
export type DesiredObject = { [Kind in OwnedKind]: Kinds[Kind] & { kind: Kind } }[OwnedKind];
export type DesiredPod = Extract<DesiredObject, { kind: "Pod" }>;
