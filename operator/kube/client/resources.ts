import { GROUP, KIND, PLURAL, VERSION } from "../../api/schema.ts";

const RESOURCES = {
  ConfigMap: ["v1", "configmaps"],
  DaemonSet: ["apps/v1", "daemonsets"],
  Deployment: ["apps/v1", "deployments"],
  Event: ["v1", "events"],
  Lease: ["coordination.k8s.io/v1", "leases"],
  MutatingWebhookConfiguration: ["admissionregistration.k8s.io/v1", "mutatingwebhookconfigurations"],
  NetworkPolicy: ["networking.k8s.io/v1", "networkpolicies"],
  Node: ["v1", "nodes"],
  Pod: ["v1", "pods"],
  PodDisruptionBudget: ["policy/v1", "poddisruptionbudgets"],
  Secret: ["v1", "secrets"],
  Service: ["v1", "services"],
  [KIND]: [`${GROUP}/${VERSION}`, PLURAL],
} as const;

export type Kind = keyof typeof RESOURCES;

/** An object, or without a name a collection. Without a namespace, it is cluster-wide. */
export interface Reference {
  readonly kind: Kind;
  readonly namespace?: string | undefined;
  readonly name?: string | undefined;
}

export function apiVersionOf(kind: Kind): string {
  return RESOURCES[kind][0];
}

export function pluralOf(kind: Kind): string {
  return RESOURCES[kind][1];
}

export function pathOf({ kind, namespace, name }: Reference): string {
  const version = apiVersionOf(kind);
  const parts = [...(namespace ? ["namespaces", namespace] : []), pluralOf(kind), ...(name ? [name] : [])];
  return `/${version.includes("/") ? "apis" : "api"}/${version}/${parts.map(encodeURIComponent).join("/")}`;
}
