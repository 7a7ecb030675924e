import { z } from "zod";
import { distributionStatusSchema } from "./distribution-status.ts";
import { distributionSpecSchema } from "./distribution.ts";
import { poolStatusSchema } from "./pool-status.ts";
import { poolSpecSchema } from "./pool.ts";
import { KINDS, type ResourceKind } from "./resources.ts";
import { GROUP, KIND, MAX_NAME_LENGTH, NAME_PATTERN, specSchema, VERSION } from "./schema.ts";
import { statusSchema } from "./status.ts";

const condition = (type: string, field: string): string => `.status.conditions[?(@.type=="${type}")].${field}`;

const CHANNEL_COLUMNS = [
  { name: "Ready", type: "string", jsonPath: condition("Ready", "status") },
  { name: "QoS", type: "string", jsonPath: condition("QoSMet", "status") },
  { name: "Edges", type: "integer", jsonPath: ".status.edges" },
  { name: "Angels", type: "integer", jsonPath: ".status.angels" },
  { name: "Helpers", type: "integer", jsonPath: ".status.helpers" },
  { name: "Continuity", type: "number", jsonPath: ".status.continuity" },
  { name: "Offload", type: "number", jsonPath: ".status.offload" },
  { name: "Cost/h", type: "number", jsonPath: ".status.costPerHour" },
  { name: "Viewers", type: "integer", jsonPath: ".status.viewers" },
];

const POOL_COLUMNS = [
  { name: "Ready", type: "string", jsonPath: condition("Ready", "status") },
  { name: "Playing", type: "string", jsonPath: condition("EdgesPlaying", "status") },
  { name: "Channels", type: "integer", jsonPath: ".status.channels" },
  { name: "Edges", type: "integer", jsonPath: ".status.edges" },
  { name: "Outside", type: "integer", jsonPath: ".status.outsideEdges" },
  { name: "Watching", type: "integer", jsonPath: ".status.watchingEdges" },
];

const DISTRIBUTION_COLUMNS = [
  { name: "Ready", type: "string", jsonPath: condition("Ready", "status") },
  { name: "State", type: "string", jsonPath: condition("Ready", "reason") },
  { name: "Pool", type: "string", jsonPath: ".spec.pool" },
  { name: "Progress", type: "number", jsonPath: ".status.progress" },
  { name: "Showing", type: "integer", jsonPath: ".status.releasedEdges" },
  { name: "Edges", type: "integer", jsonPath: ".status.edges" },
  { name: "Angels", type: "integer", jsonPath: ".status.angels" },
  { name: "On-Schedule", type: "string", jsonPath: condition("OnSchedule", "status") },
  { name: "Deadline", type: "string", jsonPath: ".spec.deadline", priority: 1 },
  { name: "Expected", type: "string", jsonPath: ".status.expectedFinish", priority: 1 },
  { name: "Cost", type: "number", jsonPath: ".status.ledger.total", priority: 1 },
];

const LAST_COLUMNS = [
  { name: "Age", type: "date", jsonPath: ".metadata.creationTimestamp" },
  { name: "Suspended", type: "boolean", jsonPath: ".spec.suspend", priority: 1 },
  { name: "Status", type: "string", jsonPath: condition("Ready", "message"), priority: 1 },
];

/** The parts in which the CRDs differ. */
const DEFINITIONS = {
  StreamChannel: {
    description: "A live stream that edges pass to one another, with cloud pods for what they cannot carry.",
    shortName: "sch",
    spec: specSchema,
    status: statusSchema,
    columns: [
      ...CHANNEL_COLUMNS,
      ...LAST_COLUMNS,
      { name: "Pool", type: "string", jsonPath: ".spec.edge.pool", priority: 1 },
    ],
  },
  EdgePool: {
    description: "Edges that carry many channels, with one process on each node or outside machine.",
    shortName: "epool",
    spec: poolSpecSchema,
    status: poolStatusSchema,
    columns: [...POOL_COLUMNS, ...LAST_COLUMNS],
  },
  FileDistribution: {
    description: "Files that the edges of a pool pass to one another, with cloud pods for what a deadline needs.",
    shortName: "fdist",
    spec: distributionSpecSchema,
    status: distributionStatusSchema,
    columns: [...DISTRIBUTION_COLUMNS, ...LAST_COLUMNS],
  },
} satisfies Record<ResourceKind, object>;

/** The subset of OpenAPI that Kubernetes takes. */
export interface StructuralSchema {
  readonly properties?: Record<string, StructuralSchema>;
  readonly items?: StructuralSchema;
  readonly [keyword: string]: unknown;
}

export function openApiOf(kind: ResourceKind): StructuralSchema {
  const { description, spec, status } = DEFINITIONS[kind];
  const name = { type: "string", maxLength: MAX_NAME_LENGTH, pattern: NAME_PATTERN.source };
  return {
    description,
    type: "object",
    required: ["spec"],
    properties: {
      apiVersion: { type: "string" },
      kind: { type: "string" },
      metadata: { type: "object", properties: { name } },
      spec: structural(spec),
      // The status has a default, because kstatus takes an object without a status for one that is done.
      status: { ...structural(status.partial()), description: status.description, default: UNSEEN },
    },
  };
}

const UNSEEN = { observedGeneration: -1 };

export function customResourceDefinition(kind: ResourceKind = KIND): object {
  const { plural } = KINDS[kind].api;
  return {
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: { name: `${plural}.${GROUP}` },
    spec: {
      group: GROUP,
      scope: "Namespaced",
      names: {
        kind,
        listKind: `${kind}List`,
        plural,
        singular: kind.toLowerCase(),
        shortNames: [DEFINITIONS[kind].shortName],
        categories: ["halocast"],
      },
      versions: [
        {
          name: VERSION,
          served: true,
          storage: true,
          subresources: { status: {} },
          additionalPrinterColumns: DEFINITIONS[kind].columns,
          schema: { openAPIV3Schema: openApiOf(kind) },
        },
      ],
    },
  };
}

/** Converts a zod schema for a CRD. Kubernetes handles unknown fields itself, and has its own keyword to keep them. */
export function structural(schema: z.ZodType): StructuralSchema {
  const json = z.toJSONSchema(schema, { target: "openapi-3.0", io: "input", unrepresentable: "any" });
  return JSON.parse(JSON.stringify(json), (_key, value: unknown) => {
    if (typeof value === "number" && Math.abs(value) === Number.MAX_SAFE_INTEGER) return undefined;
    if (typeof value !== "object" || value === null || !("additionalProperties" in value)) return value;
    const { additionalProperties, ...rest } = value;
    if (additionalProperties === false) return rest;
    return JSON.stringify(additionalProperties) === "{}"
      ? { ...rest, "x-kubernetes-preserve-unknown-fields": true }
      : value;
  }) as StructuralSchema;
}
