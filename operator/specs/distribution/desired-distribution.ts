import { POOL_LABEL, sourceNameOf, nameOf } from "../names.ts";
import { rentedPodOf } from "../desired-state.ts";
import { policiesFor, type NetworkPolicy } from "../network-policy.ts";
import type { DesiredObject, DesiredPod } from "../objects.ts";
import type { PodTemplate } from "../pod-template.ts";
import { gatewaySecret, invitationOf, secret } from "../secrets.ts";
import { grpcService } from "../services.ts";
import { workload } from "../workload.ts";
import type { DistributionInputs } from "./inputs.ts";
import {
  distributionTemplate,
  LIST_KEY,
  originsOf,
  versionSecretNameOf,
  type DistributionRole,
} from "./pod-templates.ts";

/** The objects that follow from a distribution's spec and its pool. The reconciler adds the settings and the angels. */
export interface DesiredDistribution {
  readonly inputs: DistributionInputs;
  readonly templates: Readonly<Record<DistributionRole, PodTemplate>>;
  /** What the pods need, which comes before them. */
  readonly supports: readonly DesiredObject[];
  /** The source's Deployment. */
  readonly source: DesiredObject;
  /** An angel for a dry run, if angels have overrides. */
  readonly dryRunPods: readonly DesiredPod[];
}

export function desiredDistributionOf(inputs: DistributionInputs): DesiredDistribution {
  const { distribution, keys } = inputs;
  const { name } = distribution.metadata;
  const templates = { source: distributionTemplate(inputs, "source"), angel: distributionTemplate(inputs, "angel") };
  const secrets = [
    secret(distribution, sourceNameOf(name), { authority: keys.authority }),
    // The list is a Secret, because its URLs may be signed or hold passwords.
    secret(distribution, versionSecretNameOf(inputs), {
      [LIST_KEY]: originsOf(distribution),
      signingKey: keys.signingKey,
    }),
    secret(distribution, invitationOf(name, "angel").name, { angel: keys.invitation }),
    gatewaySecret(distribution, keys),
  ];
  const supports: DesiredObject[] = [
    ...secrets.map((one) => ({ ...one, kind: "Secret" as const })),
    ...policies(inputs, Object.values(templates)).map((one) => ({ ...one, kind: "NetworkPolicy" as const })),
    { ...grpcService(distribution, "source"), kind: "Service" },
  ];
  // The old source stops before the new one starts, since a spool on a volume of the user's may have only one writer.
  const source = workload(distribution, "source", 1, templates.source, { isExclusive: true });
  const trial = rentedPodOf(distribution, templates.angel, nameOf(distribution, "angel-trial"), "angel");
  const dryRunPods = distribution.spec.angels.podTemplate ? [trial] : [];
  return { inputs, templates, supports, source, dryRunPods };
}

/** Builds the policy, which lets in the pool's pods. No selector matches one that is on its node's network. */
function policies({ distribution, pool, platform }: DistributionInputs, templates: PodTemplate[]): NetworkPolicy[] {
  const ofPool = [pool.spec.podTemplate, pool.spec.outside?.gateway?.podTemplate];
  if (ofPool.some((overrides) => overrides?.spec?.hostNetwork === true)) return [];
  const callers = [{ matchLabels: { [POOL_LABEL]: pool.metadata.name } }];
  return policiesFor(distribution, platform, { templates, callers, undeclaredPorts: [], exposed: undefined });
}
