// The objects of a gateway, which a channel and a pool build alike.
import type { V1Container } from "@kubernetes/client-node";
import { addressOf, gatewayReplicasOf, type Outside } from "../api/outside.ts";
import type { Resource } from "../api/resources.ts";
import type { Platform, Trust } from "./build-inputs.ts";
import { baseContainer, gatewayKeyVariable, podPorts } from "./container.ts";
import type { DesiredObject } from "./objects.ts";
import { mergeOverrides } from "./merge-overrides.ts";
import { GRPC_PORT, HTTP_PORT, labelsOf, LINUX_NODES, OUTSIDE_ADDRESS_ANNOTATION } from "./names.ts";
import { outsideService } from "./outside.ts";
import { finishedTemplate, replicaSpread, serviceHooks, sharedPodFields, type PodTemplate } from "./pod-template.ts";
import { oneAtATime, workload } from "./workload.ts";

/** The default memory request. */
const MEMORY_MIB = 128;

export function gatewayTemplate(owner: Resource, outside: Outside, platform: Platform, trust: Trust): PodTemplate {
  const overrides = outside.gateway?.podTemplate;
  const isPool = owner.kind === "EdgePool";
  const ports = { httpPort: HTTP_PORT, grpcPort: GRPC_PORT };
  const base = baseContainer(platform, { channel: owner.metadata, isPool, role: "gateway", ...ports });
  const container: V1Container = {
    ...base,
    env: [...(base.env ?? []), gatewayKeyVariable(owner)],
    ports: podPorts(),
    ...serviceHooks("gateway"),
  };
  const spec = {
    containers: [container],
    nodeSelector: LINUX_NODES,
    topologySpreadConstraints: replicaSpread(owner, "gateway"),
    ...sharedPodFields(platform, "gateway", overrides),
  };
  const metadata = { labels: labelsOf(owner, "gateway"), annotations: {} };
  return finishedTemplate(mergeOverrides({ metadata, spec }, overrides), "gateway", [trust.gatewayKey], MEMORY_MIB);
}

/** Builds the Service, the Deployment and the PodDisruptionBudget, which are all named NAME-gateway. */
export function gatewayObjects(owner: Resource, outside: Outside, template: PodTemplate): DesiredObject[] {
  const { registrar } = outside;
  const service = outsideService(owner, { suffix: "gateway", role: "gateway" }, registrar, [["grpc", registrar.port]]);
  const annotations = { [OUTSIDE_ADDRESS_ANNOTATION]: addressOf(registrar) };
  return [
    { ...mergeOverrides(service, { metadata: { annotations } }), kind: "Service" },
    workload(owner, "gateway", gatewayReplicasOf(outside), template),
    oneAtATime(owner, "gateway"),
  ];
}
