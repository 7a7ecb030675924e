import { z } from "zod";
import { GROUP, KIND, MAX_NAME_LENGTH, NAME_PATTERN, PLURAL, specSchema, VERSION } from "./schema.ts";
import { statusSchema } from "./status.ts";

const COLUMNS = [
  ["Ready", "string", '.status.conditions[?(@.type=="Ready")].status'],
  ["Edges", "integer", ".status.edges"],
  ["Angels", "integer", ".status.angels"],
  ["Helpers", "integer", ".status.helpers"],
  ["Continuity", "number", ".status.continuity"],
  ["Offload", "number", ".status.offload"],
  ["Cost/h", "number", ".status.costPerHour"],
  ["Age", "date", ".metadata.creationTimestamp"],
];

export function customResourceDefinition(): object {
  const name = { type: "string", maxLength: MAX_NAME_LENGTH, pattern: NAME_PATTERN.source };
  const openAPIV3Schema = {
    description: "A live stream that edges pass to one another, with cloud pods for what they cannot carry.",
    type: "object",
    required: ["spec"],
    properties: {
      apiVersion: { type: "string" },
      kind: { type: "string" },
      metadata: { type: "object", properties: { name } },
      spec: structural(specSchema),
      status: structural(statusSchema),
    },
  };
  const additionalPrinterColumns = COLUMNS.map(([column, type, jsonPath]) => ({ name: column, type, jsonPath }));
  return {
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: { name: `${PLURAL}.${GROUP}` },
    spec: {
      group: GROUP,
      scope: "Namespaced",
      names: { kind: KIND, listKind: `${KIND}List`, plural: PLURAL, singular: KIND.toLowerCase() },
      versions: [
        {
          name: VERSION,
          served: true,
          storage: true,
          subresources: { status: {} },
          additionalPrinterColumns,
          schema: { openAPIV3Schema },
        },
      ],
    },
  };
}

/** Kubernetes takes a subset of OpenAPI, and deals with unknown fields itself. */
function structural(schema: z.ZodType): unknown {
  const json = z.toJSONSchema(schema, { target: "openapi-3.0", io: "input", unrepresentable: "any" });
  return JSON.parse(JSON.stringify(json), (key, value: unknown) => {
    const isNoLimit = typeof value === "number" && Math.abs(value) === Number.MAX_SAFE_INTEGER;
    return isNoLimit || (key === "additionalProperties" && value === false) ? undefined : value;
  });
}
