const RESOURCES = {
  ConfigMap: ["v1", "configmaps"],
  DaemonSet: ["apps/v1", "daemonsets"],
  Deployment: ["apps/v1", "deployments"],
  Event: ["v1", "events"],
  HTTPRoute: ["gateway.networking.k8s.io/v1", "httproutes"],
  Ingress: ["networking.k8s.io/v1", "ingresses"],
  Lease: ["coordination.k8s.io/v1", "leases"],
  MutatingWebhookConfiguration: ["admissionregistration.k8s.io/v1", "mutatingwebhookconfigurations"],
  NetworkPolicy: ["networking.k8s.io/v1", "networkpolicies"],
  Node: ["v1", "nodes"],
  Pod: ["v1", "pods"],
  PodDisruptionBudget: ["policy/v1", "poddisruptionbudgets"],
  Secret: ["v1", "secrets"],
  Service: ["v1", "services"],
} as const;

/** The kinds that this client knows. */
export type Kind = keyof typeof RESOURCES;

/** A known kind, or a custom kind with its place in the API. */
export type Resource =
  { readonly kind: Kind } | { readonly kind: string; readonly apiVersion: string; readonly plural: string };

/** Names an object, or without a name a collection. Without a namespace it is cluster-wide. */
export type Reference = Resource & { readonly namespace?: string | undefined; readonly name?: string | undefined };

export function apiVersionOf(resource: Resource): string {
  return "plural" in resource ? resource.apiVersion : RESOURCES[resource.kind][0];
}

export function pluralOf(resource: Resource): string {
  return "plural" in resource ? resource.plural : RESOURCES[resource.kind][1];
}

export function pathOf(reference: Reference): string {
  const { namespace, name } = reference;
  const version = apiVersionOf(reference);
  const parts = [...(namespace ? ["namespaces", namespace] : []), pluralOf(reference), ...(name ? [name] : [])];
  return `/${version.includes("/") ? "apis" : "api"}/${version}/${parts.map(encodeURIComponent).join("/")}`;
}
