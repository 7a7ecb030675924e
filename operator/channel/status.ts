import { z } from "zod";

const conditionSchema = z.object({
  type: z.string().describe("Ready, QoSMet or ScalingLimited."),
  status: z.enum(["True", "False", "Unknown"]).describe("Whether the condition holds."),
  reason: z.string().describe("The cause, in one word."),
  message: z.string().describe("The cause, for a person."),
  observedGeneration: z.number().int().describe("The generation of the spec that was judged."),
  lastTransitionTime: z.string().meta({ format: "date-time" }).describe("When the status last changed."),
});

const decisionSchema = z.object({
  time: z.string().meta({ format: "date-time" }).describe("When it was taken."),
  action: z.enum(["Add", "Remove", "Hold"]).describe("What was decided."),
  message: z.string().describe("The decision and its numbers, for a person."),
  edges: z.number().int().describe("The edges in the swarm."),
  bandwidthReach: z.number().describe("The edges that the upload could carry."),
  deadlineReach: z.number().describe("The edges that a block could reach in time."),
  breakEven: z.number().describe("The shortfall, in edges, up to which the store is left to serve."),
  gain: z.number().describe("The edges' worth of reach that the pods added or removed stand for."),
});

export const statusSchema = z
  .object({
    observedGeneration: z.number().int().describe("The generation of the spec that this status describes."),
    edges: z.number().int().describe("The edges in the swarm."),
    angels: z.number().int().describe("The angels that are ready."),
    helpers: z.number().int().describe("The helpers that are ready."),
    bitrate: z.string().optional().describe("The rate in bit/s that the overlay is built for."),
    continuity: z.number().optional().describe("The percentage of blocks that were on time, over the last 15 s."),
    offload: z.number().optional().describe("The percentage of the edges' bytes that did not come from the cloud."),
    costPerHour: z.number().describe("The cost of an hour like the last 15 s."),
    lastDecision: decisionSchema.optional().describe("The last change of scale, or why there has been none."),
    conditions: z
      .array(conditionSchema)
      .meta({ "x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": ["type"] })
      .describe("Ready: pods and input are up. QoSMet: continuity is on target. ScalingLimited: a limit binds."),
  })
  .describe("What the operator last saw of the channel.");

export type ChannelStatus = z.output<typeof statusSchema>;
export type Condition = z.output<typeof conditionSchema>;
export type DecisionRecord = z.output<typeof decisionSchema>;
