import { portNameOf, type Role } from "../../common/model/role.ts";
import { splitSettings } from "../../common/model/settings-parts.ts";
import { ownGatewayOf } from "../api/outside.ts";
import type { Resource } from "../api/resources.ts";
import type { Channel } from "../api/schema.ts";
import { POD_KINDS, type PodKind } from "../scaling/limits.ts";
import type { BuildInputs } from "./build-inputs.ts";
import { EXPENDABLE_LABEL, metadataOf, nameOf, selectorOf, ROLE_LABEL } from "./names.ts";
import { gatewayObjects, gatewayTemplate } from "./gateway.ts";
import { networkPolicies } from "./network-policy.ts";
import type { DesiredObject, DesiredPod, OwnedKind } from "./objects.ts";
import { outsideServices } from "./outside.ts";
import { withGrpcPortName, overridesOf, podTemplates, type PodTemplate, type PodTemplates } from "./pod-template.ts";
import { portalHttpRoute, portalIngress } from "./portal-routes.ts";
import { portalService } from "./portal.ts";
import { secrets } from "./secrets.ts";
import { ownIngestServices, services, withoutServingLabel } from "./services.ts";
import { storedSettingsOf } from "./settings.ts";
import { hasOwnIngest } from "./source-input.ts";
import { oneAtATime, workload } from "./workload.ts";

/**
 * The time for which a new source must be ready before the next old one stops, where each source has its own ingest
 * Service. In that time the encoder reconnects to the first new source, so that one of the sources always has input.
 */
const RECONNECTION_SECONDS = 15;

export type { DesiredObject, DesiredPod, OwnedKind };

/** The objects that follow from the spec alone. They are built once a spec, so an unchanged one keeps its identity. */
export interface DesiredState {
  readonly inputs: BuildInputs;
  readonly templates: PodTemplates;
  /** The objects other than pods, each after those that it needs. `withSources` fits them to the source pods. */
  readonly nonPodObjects: readonly DesiredObject[];
  /** A pod of each rented kind that has overrides, for a dry run before one is needed. */
  readonly dryRunPods: readonly DesiredPod[];
}

export function desiredStateOf(inputs: BuildInputs): DesiredState {
  const { channel } = inputs;
  const { replicas, pool } = channel.spec.edge;
  const outside = ownGatewayOf(channel.spec);
  const gateway = outside && gatewayTemplate(channel, outside, inputs.platform, inputs.keys);
  const templates = { ...podTemplates(inputs), ...(gateway && { gateway }) };
  const nonPodObjects: DesiredObject[] = [
    ...secrets(inputs).map((secret) => ({ ...secret, kind: "Secret" as const })),
    sourceConfigMap(channel, storedSettingsOf(inputs, [])),
    ...networkPolicies(inputs, templates).map((policy) => ({ ...policy, kind: "NetworkPolicy" as const })),
    ...[...services(channel), ...ownIngestServices(channel), ...outsideServices(channel)].map((service) => ({
      ...service,
      kind: "Service" as const,
    })),
    workload(channel, "source", channel.spec.source.replicas, templates.source, {
      minReadySeconds: hasOwnIngest(channel) ? RECONNECTION_SECONDS : undefined,
    }),
    workload(channel, "store", 1, templates.store),
    ...(pool === undefined ? [workload(channel, "edge", replicas, templates.edge)] : []),
    ...portalObjects(channel, templates),
    ...(gateway ? gatewayObjects(channel, outside, gateway) : []),
  ];
  const dryRunPods = POD_KINDS.filter((kind) => overridesOf(channel, kind)).map((kind) =>
    rentedPod({ inputs, templates }, nameOf(channel, `${kind}-trial`), kind),
  );
  return { inputs, templates, nonPodObjects, dryRunPods };
}

/** What a channel's objects take from its source pods as they are now. */
export interface SourceFacts {
  readonly addresses: readonly string[];
  /** How many pods the Deployment is to have. */
  readonly count: number;
  /** Whether every pod has the label by which the Services select. A pod of the first release starts without it. */
  readonly areLabelled: boolean;
}

/** The objects other than pods, fitted to the source pods. No pod template changes, so no pod restarts. */
export function withSources({ inputs, nonPodObjects }: DesiredState, facts: SourceFacts): DesiredObject[] {
  const { channel } = inputs;
  return nonPodObjects.map((object) => {
    if (object.kind === "ConfigMap") return sourceConfigMap(channel, storedSettingsOf(inputs, facts.addresses));
    if (object.kind === "Service" && !facts.areLabelled) return withoutServingLabel(object);
    const isSource = object.kind === "Deployment" && object.metadata?.labels?.[ROLE_LABEL] === "source";
    if (!isSource || !object.spec || object.spec.replicas === facts.count) return object;
    return { ...object, spec: { ...object.spec, replicas: facts.count } };
  });
}

/**
 * Builds an angel or a helper as a bare pod, because the operator chooses which to drain. Its name is fixed, so a
 * repeated create is harmless.
 */
export function rentedPod(
  { inputs, templates }: Pick<DesiredState, "inputs" | "templates">,
  name: string,
  kind: PodKind,
): DesiredPod {
  return rentedPodOf(inputs.channel, templates[kind], name, kind);
}

export function rentedPodOf(owner: Resource, template: PodTemplate, name: string, kind: PodKind): DesiredPod {
  const spec = withGrpcPortName(template.spec, portNameOf(kind, name));
  return { kind: "Pod", metadata: { ...metadataOf(owner, name, kind), ...template.metadata }, spec };
}

export function roleOf({ metadata }: DesiredPod): Role {
  return metadata?.labels?.[ROLE_LABEL] as Role;
}

/** The ConfigMap from which a source takes its settings when it starts. */
export function sourceConfigMap(owner: Resource, settings: string): DesiredObject {
  return {
    kind: "ConfigMap",
    metadata: metadataOf(owner, nameOf(owner, "source")),
    data: splitSettings(settings, "key"),
  };
}

function portalObjects(channel: Channel, templates: PodTemplates): DesiredObject[] {
  const { portal } = channel.spec;
  if (!portal) return [];
  return [
    { ...portalService(channel, portal), kind: "Service" },
    workload(channel, "portal", portal.replicas, templates.portal),
    oneAtATime(channel, "portal"),
    ...(portal.ingress ? [{ ...portalIngress(channel, portal.ingress), kind: "Ingress" as const }] : []),
    ...(portal.httpRoute ? [{ ...portalHttpRoute(channel, portal.httpRoute), kind: "HTTPRoute" as const }] : []),
  ];
}

/** The PodDisruptionBudget of the sources. It leaves out the standbys that are marked as expendable. */
export function disruptionBudget(channel: Channel, bound: { maxUnavailable: 0 } | { minAvailable: 1 }): DesiredObject {
  const selector = {
    matchLabels: selectorOf(channel, "source"),
    matchExpressions: [{ key: EXPENDABLE_LABEL, operator: "DoesNotExist" }],
  };
  return {
    kind: "PodDisruptionBudget",
    metadata: metadataOf(channel, nameOf(channel, "source"), "source"),
    spec: { selector, ...bound, unhealthyPodEvictionPolicy: "AlwaysAllow" },
  };
}
