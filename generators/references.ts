import { openApiOf, structural, type StructuralSchema } from "../operator/api/crd.ts";
import { CHANNEL_METRICS } from "../operator/runtimes/kubernetes/channel-metrics.ts";
import { OPERATOR_METRICS } from "../operator/runtimes/kubernetes/operator-metrics.ts";
import { ROSTER_METRICS } from "../operator/runtimes/kubernetes/roster-metrics.ts";
import { DISTRIBUTION_METRICS } from "../operator/runtimes/kubernetes/distribution-metrics.ts";
import { POOL_METRICS } from "../operator/runtimes/kubernetes/pool-metrics.ts";
import { fileScenarioSchema } from "../simulator/scenario/file-schema.ts";
import { scenarioSchema } from "../simulator/scenario/schema.ts";
import type { MetricDefinition } from "../common/process/metric-table.ts";
import { GATEWAY_METRICS } from "../sidecar/gateway/metrics.ts";
import { POD_METRICS } from "../sidecar/metrics/metrics.ts";
import { valuesJsonSchema } from "./values.ts";

const code = (value: unknown): string => `\`${typeof value === "string" && value ? value : JSON.stringify(value)}\``;

/** A list item for each field, depth first. A field in `elsewhere` links to a section of its own. */
function fieldItems(schema: StructuralSchema | undefined, prefix = "", elsewhere: string[] = []): string[] {
  return Object.entries(schema?.properties ?? {}).flatMap(([name, field]) => {
    const path = prefix + name;
    const isElsewhere = elsewhere.includes(name);
    const inner = isElsewhere ? [] : fieldItems(field.items ?? field, `${path}${field.items ? "[]" : ""}.`, elsewhere);
    if (typeof field.description !== "string") return inner;
    const usual = field.default === undefined || inner.length > 0 ? "" : `; default ${code(field.default)}`;
    const link = isElsewhere ? ` See [${name}](#${name.toLowerCase()}).` : "";
    const meaning = field.description.replaceAll("\n", "\n  ") + link;
    return [`- **${code(path)}** (${typeOf(field)}${usual}). ${meaning}`, ...inner];
  });
}

/** Lists a schema's simple fields, and then each field that has several of its own under a heading. */
function fieldSections(schema: StructuralSchema | undefined, heading: string, elsewhere: string[] = []): string {
  const fields = Object.entries(schema?.properties ?? {}).map(([name, field]) => ({
    name,
    items: fieldItems({ properties: { [name]: field } }, "", elsewhere),
  }));
  const simple = fields.flatMap(({ items }) => (items.length === 1 ? items : []));
  const groups = fields.filter(({ items }) => items.length > 1);
  return [simple.join("\n"), ...groups.map(({ name, items }) => `${heading}${name}\n\n${items.join("\n")}`)].join(
    "\n\n",
  );
}

function typeOf(field: StructuralSchema): string {
  if (Array.isArray(field.enum)) return field.enum.map(code).join(" or ");
  if (field["x-kubernetes-int-or-string"]) return "rate";
  const type = typeof field.type === "string" ? field.type : "string";
  return typeof field.minimum === "number" ? `${type}, ${field.minimum} to ${String(field.maximum)}` : type;
}

export function channelReference(): string {
  const { spec, status } = openApiOf("StreamChannel").properties ?? {};
  const { source, playout } = spec?.properties ?? {};
  return `# StreamChannel reference

This page lists every field of a StreamChannel, as \`kubectl explain streamchannel.spec\` does. See also [source URLs](source-urls.md), [limits](limits.md), and [conditions and their reasons](status.md).

## Spec

${fieldSections(spec, "### spec.", ["podTemplate", "service"])}

## Service

These are the fields of every \`service\` above, except that only \`playout.service\` has \`internalTrafficPolicy\`. The Services under \`outside\` also differ in three ways. Their type is \`LoadBalancer\` by default. Their \`port\` and \`nodePort\` come from the \`port\` beside the \`host\`. Their \`externalTrafficPolicy\` is by default \`Local\` for the registrar's load balancer, and otherwise \`Cluster\`.

${fieldItems(playout?.properties?.service).join("\n")}

## PodTemplate

These are the fields of every \`podTemplate\` above.

${fieldItems(source?.properties?.podTemplate).join("\n")}

## Status

${fieldSections(status, "### status.")}
`;
}

export function poolReference(): string {
  const { spec, status } = openApiOf("EdgePool").properties ?? {};
  return `# EdgePool reference

This page lists every field of an EdgePool, as \`kubectl explain edgepool.spec\` does. [Pools](../guides/pools.md) shows how to use one.

## Spec

${fieldSections(spec, "### spec.", ["podTemplate", "service"])}

## Service

The fields are those of [a channel's Services](streamchannel.md#service).

## PodTemplate

The fields are those of [a channel's pod templates](streamchannel.md#podtemplate).

## Status

${fieldSections(status, "### status.")}
`;
}

export function distributionReference(): string {
  const { spec, status } = openApiOf("FileDistribution").properties ?? {};
  return `# FileDistribution reference

This page lists every field of a FileDistribution, as \`kubectl explain filedistribution.spec\` does. [Files](../guides/files.md) shows how to use one.

## Spec

${fieldSections(spec, "### spec.", ["podTemplate"])}

## PodTemplate

The fields are those of [a channel's pod templates](streamchannel.md#podtemplate).

## Status

${fieldSections(status, "### status.")}
`;
}

export function scenarioReference(): string {
  const schema = structural(scenarioSchema);
  const channel = { type: "object", description: schema.properties?.channel?.description };
  const fields = fieldSections({ properties: { ...schema.properties, channel } }, "## ");
  return `# Scenario reference\n\nThese are the fields of the file that [\`halocast simulate\`](../guides/simulator.md) runs.\n\n${fields}\n`;
}

export function fileScenarioReference(): string {
  const schema = structural(fileScenarioSchema);
  const distribution = { type: "object", description: schema.properties?.distribution?.description };
  const fields = fieldSections({ properties: { ...schema.properties, distribution } }, "## ");
  return `# File scenario reference\n\nThese are the fields of a scenario in which [\`halocast simulate\`](../guides/simulator.md#files) distributes files.\n\n${fields}\n`;
}

export function valuesReference(): string {
  const fields = fieldSections(valuesJsonSchema(), "## ");
  return `# Chart values\n\nThese are the values of the Helm chart, which you use to [install the operator](../guides/install.md).\n\n${fields}\n`;
}

function metricTable(metrics: Record<string, MetricDefinition>): string {
  const labelsOf = ({ labels = {} }: MetricDefinition): string =>
    Object.entries(labels)
      .filter(([name]) => !["namespace", "channel", "pool"].includes(name))
      .map(([name, values]) => code(name) + (values.length > 0 ? `: ${values.join(", ")}` : ""))
      .join("; ");
  const rows = Object.values(metrics).map(
    (one) => `| ${code(one.name)} | ${one.type} | ${labelsOf(one)} | ${one.help} |`,
  );
  return ["| Metric | Type | Labels | Meaning |", "| --- | --- | --- | --- |", ...rows].join("\n");
}

export function metricsReference(): string {
  return `# Metrics

Each pod serves its metrics at \`/metrics\`, together with Node's process metrics. [Monitoring](../guides/monitoring.md) shows how to scrape them.

## From a channel's pods

Each metric also has the labels \`channel\` and \`role\`. No metric has a label for each peer.

${metricTable(POD_METRICS)}

## From a gateway

Each metric also has the label \`role\`, and \`channel\` or \`pool\`.

${metricTable(GATEWAY_METRICS)}

## From the leading operator, for each channel

Each metric also has the labels \`namespace\` and \`channel\`, which name the channel. Scrape with \`honor_labels\` to keep them.

${metricTable(CHANNEL_METRICS)}

## From the leading operator, for each roster

A pool has a [roster](../guides/fleet.md), and so has a channel without a pool. \`kind\` and \`name\` say whose it is.

${metricTable(ROSTER_METRICS)}

## From the leading operator, for each pool

Each metric also has the labels \`namespace\` and \`pool\`.

${metricTable(POOL_METRICS)}

## From the leading operator, for each distribution

Each metric also has the labels \`namespace\` and \`distribution\`.

${metricTable(DISTRIBUTION_METRICS)}

## From every operator

${metricTable(OPERATOR_METRICS)}
`;
}
