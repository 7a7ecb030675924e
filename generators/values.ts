import { Document, isMap, isScalar, type YAMLMap } from "yaml";
import { z } from "zod";
import type { StructuralSchema } from "../operator/api/crd.ts";
import { DNS_LABEL } from "../operator/api/labels.ts";

const flag = (usual: boolean, description: string): z.ZodType => z.boolean().default(usual).describe(description);
const text = (usual: string, description: string): z.ZodType => z.string().default(usual).describe(description);
const matching = (pattern: RegExp, usual: string, description: string): z.ZodType =>
  z.string().regex(pattern).default(usual).describe(description);
const fields = (usual: Record<string, unknown>, description: string): z.ZodType =>
  z.looseObject({}).default(usual).describe(description);
const list = (description: string): z.ZodType => z.array(z.looseObject({})).default([]).describe(description);
const texts = (description: string): z.ZodType => z.record(z.string(), z.string()).default({}).describe(description);
/** A map of labels. It allows numbers because `--set` turns digits into one, and the templates turn it back. */
const labels = (description: string, usual = {}): z.ZodType =>
  z
    .record(z.string(), z.union([z.string(), z.int(), z.boolean()]))
    .default(usual)
    .describe(description);
const group = (shape: z.ZodRawShape): z.ZodType => z.strictObject(shape).prefault({});
const ifServed = (kind: string): z.ZodType =>
  z
    .literal(["auto", true, false])
    .default("auto")
    .describe(`true, false, or auto: only if the cluster has the Prometheus Operator's ${kind}.`);

/** The one definition of the chart's values: values.yaml, its schema and its reference page all come from here. */
const valuesSchema = z.strictObject({
  image: group({
    repository: matching(
      /^\S+$/,
      "halocast",
      "The image of the operator and of all pods. You must build it: none is published.",
    ),
    tag: z
      .union([z.string().regex(/^[\w.-]{0,128}$/), z.int()])
      .default("")
      .describe(
        "The image's tag, by default the appVersion. A change replaces the pods of every channel that is not suspended, a few channels at a time.",
      ),
    digest: matching(/^(sha256:[0-9a-f]{64})?$/, "", "Pins the image to a digest."),
    pullPolicy: z
      .enum(["IfNotPresent", "Always", "Never"])
      .default("IfNotPresent")
      .describe("The pull policy of all pods."),
  }),
  imagePullSecrets: z
    .array(z.strictObject({ name: z.string().min(1) }))
    .default([])
    .describe("Pull Secrets for all pods, as [{name: NAME}]. Each must exist in every namespace that has a channel."),
  watchNamespaces: z
    .array(z.string().regex(DNS_LABEL))
    .meta({ uniqueItems: true })
    .default([])
    .describe(
      "Limits the operator, its rights and the webhook to these namespaces, which must exist. Empty means all.",
    ),
  fullnameOverride: matching(/^([a-z][-a-z0-9]{0,34})?$/, "", "The name of the chart's objects."),
  replicaCount: z
    .int()
    .min(0)
    .max(9)
    .default(2)
    .describe("Replicas of the operator. One leads; all serve the webhook."),
  apiRequestsPerSecond: z
    .int()
    .min(1)
    .max(10_000)
    .default(200)
    .describe("The operator's limit on API requests for its channels. It may burst to one second's worth."),
  resources: fields(
    { requests: { cpu: "50m", memory: "192Mi" }, limits: { memory: "512Mi" } },
    "The operator's requests and limits.",
  ),
  nodeSelector: texts("The labels of the operator's nodes, besides kubernetes.io/os: linux."),
  tolerations: list("The operator's tolerations."),
  affinity: fields({}, "The operator's affinity. Replicas prefer different nodes anyway."),
  priorityClassName: text("", "The operator's PriorityClass."),
  podLabels: labels("Labels to add to the operator's pods."),
  podAnnotations: texts("Annotations to add to the operator's pods."),
  podSecurityContext: fields(
    { runAsNonRoot: true, seccompProfile: { type: "RuntimeDefault" } },
    "The security context of the operator's pods. The default meets the restricted profile.",
  ),
  channels: group({
    concurrentUpgrades: z
      .int()
      .min(1)
      .max(10_000)
      .default(3)
      .describe("The most channels that change to a new image at once, after one has tried it alone."),
    resources: fields(
      {},
      "Resources of channels' pods and sidecars. The default requests are 50m of CPU, and memory to suit the stream.",
    ),
    tolerations: list("Tolerations of channels' pods, unless their podTemplate has its own."),
  }),
  crds: group({
    install: flag(true, "Installs and upgrades the CRD. Turn it off for a second release."),
    keep: flag(true, "Keeps the CRD on uninstall. Deleting it deletes every channel."),
  }),
  rbac: group({
    create: flag(true, "Makes the operator's roles and bindings."),
    readNodes: flag(
      true,
      "Lets the operator read nodes, for their zones and uploads, and to start a new source ahead of a drain.",
    ),
    routes: flag(true, "Lets the operator make the Ingresses and HTTPRoutes that portals ask for."),
    aggregate: flag(true, "Adds StreamChannels to the built-in view, edit and admin roles."),
  }),
  serviceAccount: group({
    create: flag(true, "Makes the operator's service account."),
    name: text("", "The service account's name. By default the name of the chart's objects."),
    annotations: texts("Annotations to add to the service account."),
  }),
  webhook: group({
    enabled: flag(true, "Injects an edge into pods with the annotation halocast.io/inject."),
    failurePolicy: z
      .enum(["Fail", "Ignore"])
      .default("Fail")
      .describe(
        "What happens to an annotated pod while no operator answers. Fail refuses it; Ignore starts it without an edge.",
      ),
  }),
  networkPolicy: group({
    enabled: flag(true, "Gives the operator and each channel a NetworkPolicy, which closes gRPC to other pods."),
  }),
  podDisruptionBudget: group({ enabled: flag(true, "Lets drains evict only one replica of the operator at a time.") }),
  podMonitor: group({
    enabled: ifServed("PodMonitor"),
    interval: matching(/^[1-9][0-9]*[sm]$/, "15s", "The time between scrapes. The alerts need 30s or less."),
    labels: labels("The labels by which your Prometheus selects PodMonitors."),
  }),
  alerts: group({
    enabled: ifServed("PrometheusRule"),
    labels: labels("The labels by which your Prometheus selects rules."),
    runbookUrl: text("docs/runbook.md", "Where you keep a copy of the runbook. Each alert links to its section."),
  }),
  dashboards: group({
    enabled: flag(true, "Makes a ConfigMap of the dashboards, for Grafana's sidecar."),
    namespace: text("", "The namespace that Grafana's sidecar watches. By default the release's."),
    labels: labels("The labels that Grafana's sidecar looks for.", { grafana_dashboard: "1" }),
    annotations: texts("Annotations to add to the ConfigMap, such as one that names a folder."),
  }),
  enabled: z
    .boolean()
    .optional()
    .describe("Not used. It is allowed so that a parent chart can have it as a condition."),
  global: z.looseObject({}).optional().describe("Not used. It is allowed because a parent chart passes it down."),
});

export function valuesJsonSchema(): StructuralSchema {
  return z.toJSONSchema(valuesSchema, { target: "draft-7", io: "input" }) as StructuralSchema;
}

/** The chart's values.yaml: the defaults, each under its description. */
export function valuesYaml(): string {
  const document = new Document(valuesSchema.parse({}));
  const annotate = (map: YAMLMap, { properties = {} }: StructuralSchema, isTop: boolean): void => {
    for (const [index, { key, value }] of map.items.entries()) {
      const field = isScalar(key) ? properties[String(key.value)] : undefined;
      if (!isScalar(key) || !field) continue;
      if (typeof field.description === "string") key.commentBefore = ` ${field.description}`;
      key.spaceBefore = isTop && index > 0;
      if (isMap(value)) annotate(value, field, false);
    }
  };
  annotate(document.contents as YAMLMap, valuesJsonSchema(), true);
  return document.toString({ lineWidth: 0 });
}
