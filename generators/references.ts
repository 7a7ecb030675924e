import { channelOpenApi, structural, type StructuralSchema } from "../operator/api/crd.ts";
import { scenarioSchema } from "../simulator/scenario/schema.ts";
import { CHANNEL_METRICS, OPERATOR_METRICS } from "../operator/runtimes/kubernetes/metric-tables.ts";
import type { MetricDefinition } from "../common/process/metric-table.ts";
import { POD_METRICS } from "../sidecar/metrics/metrics.ts";
import { valuesJsonSchema } from "./values.ts";

const code = (value: unknown): string => `\`${typeof value === "string" && value ? value : JSON.stringify(value)}\``;

function table(head: string[], rows: string[][]): string {
  const line = (cells: string[]): string => `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`;
  return [line(head), line(head.map(() => "---")), ...rows.map(line)].join("\n");
}

/** A row for each field, depth first. A field in `elsewhere` has a section of its own. */
function fieldRows(schema: StructuralSchema | undefined, prefix = "", elsewhere: string[] = []): string[][] {
  return Object.entries(schema?.properties ?? {}).flatMap(([name, field]) => {
    const path = prefix + name;
    const isElsewhere = elsewhere.includes(name);
    const inner = isElsewhere ? [] : fieldRows(field.items ?? field, `${path}${field.items ? "[]" : ""}.`, elsewhere);
    if (typeof field.description !== "string") return inner;
    const usual = field.default === undefined || inner.length > 0 ? "" : code(field.default);
    const link = isElsewhere ? ` See [${name}](#${name.toLowerCase()}).` : "";
    return [[code(path), typeOf(field), usual, field.description + link], ...inner];
  });
}

function typeOf(field: StructuralSchema): string {
  if (Array.isArray(field.enum)) return field.enum.map(code).join(", ");
  if (field["x-kubernetes-int-or-string"]) return "rate";
  const type = typeof field.type === "string" ? field.type : "string";
  return typeof field.minimum === "number" ? `${type}, ${field.minimum} to ${String(field.maximum)}` : type;
}

const FIELD_COLUMNS = ["Field", "Type", "Default", "Meaning"];

export function channelReference(): string {
  const { spec, status } = channelOpenApi().properties ?? {};
  const { source, playout } = spec?.properties ?? {};
  const statusRows = fieldRows(status).map((row) => row.toSpliced(2, 1));
  return `# StreamChannel reference

\`kubectl explain streamchannel.spec\` gives the same. [StreamChannel](../channel.md) has the source URLs and the limits.

## Spec

${table(FIELD_COLUMNS, fieldRows(spec, "", ["podTemplate", "service"]))}

## Service

\`internalTrafficPolicy\` is for playout only. Under \`outside\`, the type is \`LoadBalancer\` by default, and \`port\` and \`nodePort\` come from the address. There \`externalTrafficPolicy\` is by default \`Local\` for the registrar's load balancer, and otherwise \`Cluster\`.

${table(FIELD_COLUMNS, fieldRows(playout?.properties?.service))}

## PodTemplate

${table(FIELD_COLUMNS, fieldRows(source?.properties?.podTemplate))}

## Status

${table(FIELD_COLUMNS.toSpliced(2, 1), statusRows)}
`;
}

export function scenarioReference(): string {
  const schema = structural(scenarioSchema);
  const channel = { type: "object", description: schema.properties?.channel?.description };
  const rows = fieldRows({ properties: { ...schema.properties, channel } });
  return `# Scenario reference\n\nThe file that [\`halocast simulate\`](../simulator.md) runs.\n\n${table(FIELD_COLUMNS, rows)}\n`;
}

export function valuesReference(): string {
  return `# Chart values\n\n${table(["Value", ...FIELD_COLUMNS.slice(1)], fieldRows(valuesJsonSchema()))}\n`;
}

function metricTable(metrics: Record<string, MetricDefinition>): string {
  const labelsOf = ({ labels = {} }: MetricDefinition): string =>
    Object.entries(labels)
      .filter(([name]) => name !== "namespace" && name !== "channel")
      .map(([name, values]) => code(name) + (values.length > 0 ? `: ${values.join(", ")}` : ""))
      .join("; ");
  const rows = Object.values(metrics).map((one) => [code(one.name), one.type, labelsOf(one), one.help]);
  return table(["Metric", "Type", "Labels", "Meaning"], rows);
}

export function metricsReference(): string {
  return `# Metrics

Each pod serves its own at \`/metrics\`, beside Node's process metrics.

## From a channel's pods

Each is also labelled \`channel\` and \`role\`, and never by peer.

${metricTable(POD_METRICS)}

## From the leading operator, for each channel

Each is also labelled with the channel's \`namespace\` and \`channel\`. Scrape them with \`honor_labels\`.

${metricTable(CHANNEL_METRICS)}

## From every operator

${metricTable(OPERATOR_METRICS)}
`;
}
