import { z } from "zod";
import { rules } from "./cel.ts";
import { annotations, labels } from "./labels.ts";

const TYPES = ["ClusterIP", "NodePort", "LoadBalancer"] as const;
const POLICIES = ["Local", "Cluster"] as const;

/** The fields that mean something only for some types of Service. */
const NEEDS = {
  nodePort: ["NodePort", "LoadBalancer"],
  httpsNodePort: ["NodePort", "LoadBalancer"],
  externalTrafficPolicy: ["NodePort", "LoadBalancer"],
  loadBalancerClass: ["LoadBalancer"],
  loadBalancerSourceRanges: ["LoadBalancer"],
};

const portNumber = (): z.ZodOptional<z.ZodInt> => z.int().min(1).max(65535).optional();

const shared = z.strictObject({
  type: z.enum(TYPES).default("ClusterIP").describe("How the Service is exposed."),
  port: portNumber().describe("The Service's port. By default the port that the pods listen on."),
  nodePort: portNumber().describe("The port on every node. By default Kubernetes chooses."),
  labels: labels().optional().describe("Labels to add."),
  annotations: annotations().optional().describe("Annotations to add, such as a load balancer's settings."),
  externalTrafficPolicy: z
    .enum(POLICIES)
    .optional()
    .describe("Local keeps outside traffic on the node that it reaches. By default, as internalTrafficPolicy."),
  loadBalancerClass: z.string().min(1).max(317).optional().describe("The load balancer's implementation."),
  loadBalancerSourceRanges: z.array(z.string().max(64)).max(64).optional().describe("The CIDRs that may connect."),
});

const forPlayers = shared.extend({
  httpsPort: portNumber().describe("The Service's port for HTTPS, with playout.tls. By default 8443."),
  httpsNodePort: portNumber().describe("The port for HTTPS on every node. By default Kubernetes chooses."),
});

const playout = forPlayers.extend({
  internalTrafficPolicy: z
    .enum(POLICIES)
    .optional()
    .describe(
      "Local serves a viewer from its own node's edge, and not at all on a node without one. " +
        "By default Local, or Cluster with edge.replicas.",
    ),
});

export type ServiceSettings = z.output<typeof playout>;

export type OutsideServiceSettings = Omit<
  ServiceSettings,
  "port" | "nodePort" | "httpsPort" | "httpsNodePort" | "internalTrafficPolicy"
>;

function settings<Settings extends OutsideServiceSettings>(
  fields: z.ZodType<Settings> & { shape: object },
  description: string,
): z.ZodOptional<z.ZodType<Settings>> {
  const needs = Object.entries(NEEDS)
    .filter(([field]) => field in fields.shape)
    .map(([field, types]) => ({
      field,
      types,
      message: `needs the type ${types.join(" or ")}. Set the type, or remove it.`,
    }));
  const cel = needs.map(({ field, types, message }) => ({
    rule: `!has(self.${field}) || self.type in [${types.map((type) => `'${type}'`).join(", ")}]`,
    message,
    fieldPath: `.${field}`,
  }));
  return fields
    .superRefine((service, context) => {
      for (const { field, types, message } of needs) {
        const isGiven = service[field as keyof Settings] !== undefined;
        if (isGiven && !types.includes(service.type)) context.addIssue({ code: "custom", path: [field], message });
      }
    })
    .meta(rules(...cel))
    .optional()
    .describe(description);
}

export const ingestService = settings<ServiceSettings>(
  shared,
  "The Service NAME-ingest, made when the source listens for an encoder. Its port and nodePort are for the first input.",
);
export const playoutService = settings(playout, "The Service NAME-edge, which players use.");
export const portalService = settings<ServiceSettings>(
  forPlayers.extend({
    externalTrafficPolicy: z
      .enum(POLICIES)
      .optional()
      .describe("By default Local, which keeps the viewer's address. With Cluster, the portal sees a node's instead."),
  }),
  "The Service NAME-portal, which viewers use. Under halocast run, its port is the port of the link.",
);
export const outsideService = settings<OutsideServiceSettings>(
  shared.omit({ port: true, nodePort: true }).extend({
    type: z.enum(TYPES).default("LoadBalancer").describe("How the Service is exposed."),
    externalTrafficPolicy: z
      .enum(POLICIES)
      .optional()
      .describe(
        "By default Local for the LoadBalancer of outside.registrar, since the source must see the edges' addresses; otherwise Cluster.",
      ),
  }),
  "The settings of the Service for this address. By default it is a LoadBalancer.",
);
