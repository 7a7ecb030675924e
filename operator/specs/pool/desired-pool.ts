import type { V1Secret } from "@kubernetes/client-node";
import { ROLES } from "../../../common/model/role.ts";
import { splitSettings } from "../../../common/model/settings-parts.ts";
import type { PoolSettings } from "../../../proto/generated/halocast/v1/pool.ts";
import type { DesiredObject } from "../desired-state.ts";
import { gatewayObjects, gatewayTemplate } from "../gateway.ts";
import { CHANNEL_LABEL, DISTRIBUTION_LABEL, metadataOf, registrarNameOf, rootNameOf } from "../names.ts";
import { policiesFor, type NetworkPolicy } from "../network-policy.ts";
import { overridesOf, type PodTemplate } from "../pod-template.ts";
import { gatewaySecret, invitationOf, rootFields, secret } from "../secrets.ts";
import { edgeService, grpcService } from "../services.ts";
import { workload } from "../workload.ts";
import type { PoolInputs, PoolMember, PoolTransfer } from "./inputs.ts";
import { poolTemplate, type PoolRole } from "./pod-templates.ts";
import { poolSettingsOf } from "./settings.ts";

/** The objects that follow from a pool's spec and its channels. */
export interface DesiredPool {
  readonly inputs: PoolInputs;
  readonly members: readonly PoolMember[];
  /** The distributions. Absent while they are not known, and the edges then keep the files that they have. */
  readonly transfers: readonly PoolTransfer[] | undefined;
  /** The settings without the nodes, which are observed. */
  readonly settings: PoolSettings;
  readonly templates: Readonly<Record<PoolRole, PodTemplate> & { gateway?: PodTemplate }>;
  /** The objects, each after those that it needs. */
  readonly objects: readonly DesiredObject[];
}

export function desiredPoolOf(
  inputs: PoolInputs,
  members: readonly PoolMember[],
  transfers?: readonly PoolTransfer[],
): DesiredPool {
  const { pool } = inputs;
  const { replicas, service, storage, outside } = pool.spec;
  const gateway = outside && gatewayTemplate(pool, outside, inputs.platform, inputs.keys);
  const templates = {
    registrar: poolTemplate(inputs, "registrar"),
    edge: poolTemplate(inputs, "edge"),
    ...(gateway && { gateway }),
  };
  const settings = poolSettingsOf(inputs, members, transfers);
  const objects: DesiredObject[] = [
    ...secrets(inputs).map((one) => ({ ...one, kind: "Secret" as const })),
    {
      kind: "ConfigMap",
      metadata: metadataOf(pool, registrarNameOf(pool.metadata.name)),
      data: splitSettings(JSON.stringify(settings), "key"),
    },
    ...policies(inputs, members, transfers ?? [], Object.values(templates)).map((one) => ({
      ...one,
      kind: "NetworkPolicy" as const,
    })),
    { ...grpcService(pool, "registrar"), kind: "Service" },
    { ...edgeService(pool, replicas, service), kind: "Service" },
    workload(pool, "registrar", 1, templates.registrar),
    workload(pool, "edge", replicas, templates.edge, { isExclusive: storage?.path !== undefined }),
    ...(gateway ? gatewayObjects(pool, outside, gateway) : []),
  ];
  return { inputs, members, transfers, settings, templates, objects };
}

/**
 * Builds a pool's Secrets. The root's has no owner, so it outlasts the pool: if a pool is deleted by mistake and made
 * again, nobody has to bring a new invitation to every site. It has the revocations too, for such a pool to inherit.
 */
function secrets({ pool, keys, inherited = [] }: PoolInputs): V1Secret[] {
  const { name, uid = "" } = pool.metadata;
  const { revoked = [] } = pool.spec.security;
  const revocations = revoked.length > 0 && { uid, revoked: revoked.join("\n"), inherited: inherited.join("\n") };
  const root = secret(pool, rootNameOf(name), { ...rootFields(keys), ...revocations });
  return [
    { ...root, metadata: { ...root.metadata, ownerReferences: undefined } },
    secret(pool, registrarNameOf(name), { authority: keys.authority }),
    secret(pool, invitationOf(name, "edge").name, { edge: keys.invitation }),
    gatewaySecret(pool, keys),
  ];
}

/** Builds the policies, which let in the pods of the pool's channels and distributions. No selector matches one on its node's network. */
function policies(
  { pool, platform }: PoolInputs,
  members: readonly PoolMember[],
  transfers: readonly PoolTransfer[],
  templates: readonly PodTemplate[],
): NetworkPolicy[] {
  const usesHostNetwork = ({ channel }: PoolMember): boolean =>
    ROLES.some((role) => channel && role !== "edge" && overridesOf(channel, role)?.spec?.hostNetwork === true);
  if (members.some(usesHostNetwork) || transfers.some((one) => one.usesHostNetwork)) return [];
  const callers = Object.entries({ [CHANNEL_LABEL]: members, [DISTRIBUTION_LABEL]: transfers }).flatMap(([key, all]) =>
    all.length > 0 ? { matchExpressions: [{ key, operator: "In", values: all.map(({ name }) => name) }] } : [],
  );
  return policiesFor(pool, platform, {
    templates,
    callers,
    undeclaredPorts: [],
    exposed: pool.spec.outside && "gateway",
  });
}
