import { z } from "zod";
import type { PodRole } from "../../common/model/role.ts";
import { rules } from "./cel.ts";
import { repeatsIn } from "./fields.ts";
import { annotations, DNS_LABEL, labels, selector } from "./labels.ts";

const MAX_ITEMS = 64;

/** One of Kubernetes' own types, passed on as written. The API server checks it when the operator applies a pod. */
const opaque = (): z.ZodObject<Record<never, never>, z.core.$loose> => z.looseObject({});
const object = (description: string): z.ZodOptional<ReturnType<typeof opaque>> =>
  opaque().optional().describe(description);
const list = (description: string): z.ZodOptional<z.ZodArray<ReturnType<typeof opaque>>> =>
  z.array(opaque()).max(MAX_ITEMS).optional().describe(description);
const text = (description: string): z.ZodOptional<z.ZodString> => z.string().max(253).optional().describe(description);

const container = z.looseObject({
  name: z
    .string()
    .max(63)
    .regex(DNS_LABEL, "is not a container's name. Use lower-case letters, digits and dashes.")
    .describe("Use the role's name to change Halocast's container. Any other name adds a container."),
  image: z
    .string()
    .min(1)
    .max(1024)
    .optional()
    .describe("The image, by default the operator's. An added container needs one."),
  resources: object("Requests and limits, merged with the defaults."),
  env: list("Environment variables, merged by name."),
  volumeMounts: list("Mounts, merged by path."),
});

export type ContainerOverrides = z.output<typeof container>;

export interface PodOverrides {
  metadata?: { labels?: Record<string, string>; annotations?: Record<string, string> };
  spec?: { containers?: ContainerOverrides[]; [field: string]: unknown };
}

function containers(role: PodRole): z.ZodType<ContainerOverrides[]> {
  const remedy = `Name it ${role} to change Halocast's container, or give it an image to add one.`;
  return z
    .array(container)
    .max(MAX_ITEMS)
    .superRefine((all, context) => {
      const refuse = (index: number, message: string): void =>
        context.addIssue({ code: "custom", path: [index, "name"], message });
      for (const [index, { name, image }] of all.entries())
        if (name !== role && image === undefined) refuse(index, `is a container without an image. ${remedy}`);
      for (const index of repeatsIn(all.map(({ name }) => name))) refuse(index, "is given twice. Merge the two.");
    })
    .meta({
      "x-kubernetes-list-type": "map",
      "x-kubernetes-list-map-keys": ["name"],
      ...rules({
        rule: `self.all(one, one.name == '${role}' || has(one.image))`,
        message: `has a container without an image. ${remedy}`,
      }),
    });
}

/** The schema of a role's `podTemplate`, which is merged over the operator's own. */
export function podOverrides(role: PodRole): z.ZodOptional<z.ZodType<PodOverrides>> {
  const metadata = z.strictObject({
    labels: labels().optional().describe("Labels to add."),
    annotations: annotations().optional().describe("Annotations to add. A change rolls the pods."),
  });
  const spec = z.strictObject({
    containers: containers(role)
      .optional()
      .describe("Containers, merged by name. Every field of a container is allowed."),
    initContainers: list("Containers that run first."),
    volumes: list("Volumes, such as one that holds the clip of a file: source."),
    nodeSelector: selector().optional().describe("The labels that a node must have."),
    affinity: object("Node and pod affinity."),
    tolerations: list("Tolerations, which replace the operator's default ones."),
    topologySpreadConstraints: list("How the pods spread over nodes and zones."),
    priorityClassName: text("The pods' PriorityClass."),
    runtimeClassName: text("The pods' RuntimeClass."),
    schedulerName: text("The scheduler."),
    serviceAccountName: text(
      "The service account. Halocast never calls the API server with it; a store may take its AWS role.",
    ),
    automountServiceAccountToken: z.boolean().optional().describe("Mounts the account's token. False by default."),
    imagePullSecrets: list("Pull Secrets, added to the operator's."),
    securityContext: object("Merged with the default, which meets the restricted profile."),
    hostNetwork: z.boolean().optional().describe("Uses the node's network, as multicast input often needs."),
    hostAliases: list("Entries for the hosts file."),
    dnsPolicy: text("The DNS policy. By default cluster DNS comes first, even with hostNetwork."),
    dnsConfig: object("Resolver settings."),
  });
  return z
    .strictObject({
      metadata: metadata.optional().describe("Labels and annotations for the pods."),
      spec: spec.optional().describe("Fields of a pod's spec."),
    })
    .optional()
    .describe(`Merged over the ${role}'s pod template. A change restarts that role's pods. halocast run ignores it.`);
}
