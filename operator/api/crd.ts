import { z } from "zod";
import { GROUP, KIND, MAX_NAME_LENGTH, NAME_PATTERN, PLURAL, specSchema, VERSION } from "./schema.ts";
import { statusSchema } from "./status.ts";

const condition = (type: string, field: string): string => `.status.conditions[?(@.type=="${type}")].${field}`;

const COLUMNS = [
  { name: "Ready", type: "string", jsonPath: condition("Ready", "status") },
  { name: "QoS", type: "string", jsonPath: condition("QoSMet", "status") },
  { name: "Edges", type: "integer", jsonPath: ".status.edges" },
  { name: "Angels", type: "integer", jsonPath: ".status.angels" },
  { name: "Helpers", type: "integer", jsonPath: ".status.helpers" },
  { name: "Continuity", type: "number", jsonPath: ".status.continuity" },
  { name: "Offload", type: "number", jsonPath: ".status.offload" },
  { name: "Cost/h", type: "number", jsonPath: ".status.costPerHour" },
  { name: "Viewers", type: "integer", jsonPath: ".status.viewers" },
  { name: "Age", type: "date", jsonPath: ".metadata.creationTimestamp" },
  { name: "Suspended", type: "boolean", jsonPath: ".spec.suspend", priority: 1 },
  { name: "Status", type: "string", jsonPath: condition("Ready", "message"), priority: 1 },
];

/** The subset of OpenAPI that Kubernetes takes. */
export interface StructuralSchema {
  readonly properties?: Record<string, StructuralSchema>;
  readonly items?: StructuralSchema;
  readonly [keyword: string]: unknown;
}

export function channelOpenApi(): StructuralSchema {
  const name = { type: "string", maxLength: MAX_NAME_LENGTH, pattern: NAME_PATTERN.source };
  return {
    description: "A live stream that edges pass to one another, with cloud pods for what they cannot carry.",
    type: "object",
    required: ["spec"],
    properties: {
      apiVersion: { type: "string" },
      kind: { type: "string" },
      metadata: { type: "object", properties: { name } },
      spec: structural(specSchema),
      // The status has a default, because kstatus takes an object without a status for one that is done.
      status: { ...structural(statusSchema.partial()), description: statusSchema.description, default: UNSEEN },
    },
  };
}

const UNSEEN = { observedGeneration: -1 };

export function customResourceDefinition(): object {
  return {
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: { name: `${PLURAL}.${GROUP}` },
    spec: {
      group: GROUP,
      scope: "Namespaced",
      names: {
        kind: KIND,
        listKind: `${KIND}List`,
        plural: PLURAL,
        singular: KIND.toLowerCase(),
        shortNames: ["sch"],
        categories: ["halocast"],
      },
      versions: [
        {
          name: VERSION,
          served: true,
          storage: true,
          subresources: { status: {} },
          additionalPrinterColumns: COLUMNS,
          schema: { openAPIV3Schema: channelOpenApi() },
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
