import { z } from "zod";
import { rosterSchema } from "./roster-status.ts";
import { conditionSchema, count, figure, imageSchema, time } from "./status.ts";

const poolCondition = conditionSchema.extend({
  type: z
    .string()
    .describe(
      "Ready and EdgesPlaying are always present, and SlatesReady is if a channel has a slate. Reconciling, Stalled and Suspended are present while true.",
    ),
});

export const poolStatusSchema = z
  .object({
    observedGeneration: count("The generation of the spec that this status describes."),
    observedTime: time("When the status was written: at least each minute, while the registrar answers.").optional(),
    image: imageSchema.optional().describe("The pool's image, and its place in the rollout of a new one."),
    channels: count("The channels that the pool carries."),
    channelNames: z.array(z.string()).describe("Their names."),
    distributionNames: z.array(z.string()).optional().describe("The FileDistributions that its edges are told of."),
    edges: count("The edges that have joined, in the cluster and outside it."),
    outsideEdges: count("The edges outside the cluster. Absent while the registrar does not report.").optional(),
    outsideAdvice: z.string().optional().describe("Why peers cannot help the outside edges, and what would."),
    watchingEdges: count("The edges that are asked to play some channel. Absent likewise.").optional(),
    stalledEdges: count("The edges that have no picture for a channel that they are asked to play.").optional(),
    roster: rosterSchema
      .optional()
      .describe("The edges by their state, with those that have gone. Absent without any."),
    inheritedRevocations: z
      .array(z.string())
      .optional()
      .describe("The ids that are refused because a deleted pool of this name had revoked them."),
    costPerHour: figure("The hourly cost of the pool's own cloud pods: its registrar and its gateways.").optional(),
    conditions: z
      .array(poolCondition)
      .meta({ "x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": ["type"] })
      .describe(
        "Ready: the registrar is up, and the cluster's edges have joined. EdgesPlaying: no edge lacks a picture.",
      ),
  })
  .describe("What the operator last saw of the pool.");

export type PoolStatus = z.output<typeof poolStatusSchema>;
