import { z } from "zod";

const time = (description: string): z.ZodString => z.string().meta({ format: "date-time" }).describe(description);
const count = (description: string): z.ZodNumber => z.number().int().describe(description);
const figure = (description: string): z.ZodNumber => z.number().describe(description);

const conditionSchema = z.object({
  type: z
    .string()
    .describe(
      "Ready, QoSMet or ScalingLimited; and while they hold, Reconciling, Stalled, Suspended, InputDegraded, BucketFailing or Overloaded.",
    ),
  status: z.enum(["True", "False", "Unknown"]).describe("Whether the condition holds."),
  reason: z.string().describe("The cause, in one word."),
  message: z.string().describe("The cause, for a person."),
  observedGeneration: count("The generation of the spec that was judged."),
  lastTransitionTime: time("When the status last changed."),
});

const decisionSchema = z.object({
  time: time("When it was taken."),
  action: z.enum(["Add", "Remove", "Hold"]).describe("What was decided."),
  message: z.string().describe("The decision and its numbers, for a person."),
  edges: count("The edges in the swarm. The numbers are absent when a min or a max decided.").optional(),
  bandwidthReach: figure("The edges that the upload could carry.").optional(),
  deadlineReach: figure("The edges that a block could reach in time.").optional(),
  breakEven: figure("The shortfall, in edges, up to which the store is left to serve.").optional(),
  gain: figure("The edges' worth of reach that the pods added or removed stand for.").optional(),
});

const costsSchema = z.object({
  pods: figure("The cloud pods, the source and the store among them."),
  egress: figure("Bytes from the cloud to edges."),
  requests: figure("Blocks from the store, beside their bytes, and writes to its bucket."),
  withoutPeers: figure("For comparison: one pod, and every edge pulling the stream from it."),
});

const ledgerSchema = z.object({
  since: time("When counting began."),
  podHours: figure("The time that cloud pods have had a node."),
  egressGB: figure("The payload that edges have had from the cloud, in 10^9 bytes."),
  requests: count("The blocks that edges have had from the store."),
  bucketWrites: count("The writes to the store's bucket, and the listings of it."),
  total: figure("What all that has cost, at the prices of its time."),
  costs: costsSchema.describe("The parts of that cost."),
  counted: z
    .object({
      epoch: count("The source's epoch."),
      cloudBytes: count("Its bytes from the cloud."),
      neededBytes: count("Its bytes that edges needed."),
      storeBlocks: count("Its blocks from the store."),
      bucketWrites: count("Its writes to the bucket."),
    })
    .describe("How much of the registrar's counts is in the ledger, for the next leader to go on from."),
});

const overlaySchema = z.object({
  stripes: count("The stripes of the trees."),
  dimension: count("The dimension of the hypercube, while some edges form one.").optional(),
  vertices: count("The edges in the hypercube. The others are in the trees.").optional(),
  maxHops: count("The hops from the cloud that the latency allows in a tree."),
  cubeMaxHops: count("The same in the hypercube, whose hops are quicker.").optional(),
  hopMs: figure("The time that a hop is taken to need."),
  edgesByHops: z
    .array(z.number())
    .describe("The edges at one hop from the cloud, at two, and so on; a mean of stripes."),
  edgesOnStore: figure("The edges' worth of the stream that the store serves, for want of a parent."),
  estimatedEdges: count("Where edges organise themselves: how many their gossip found, up to 40 s ago.").optional(),
  overstatedEdges: count(
    "The edges whose uplink was found to carry less than their upload. The source's log names them.",
  ),
  expelledEdges: count(
    "The edges that were found failing, and forward nothing until their backoff is over. The source's log names them.",
  ),
  blacklistedEdges: count(
    "The edges that are out of the channel for cheating. The source's log names them.",
  ).optional(),
  unreachableUpload: figure("The edges' upload, in streams, that NATs keep from those who need it.").optional(),
});

const outsideSchema = z.object({
  public: count("The edges that can be dialled."),
  cone: count("Those behind a NAT that a hole can be punched in."),
  symmetric: count("Those behind another NAT. Beyond their LAN, they link only to public peers."),
  lans: count("The LANs that they are on."),
  firstExpiry: time("When the first of their invitations expires."),
});

const viewerTroubleSchema = z.object({
  cutOff: count("Those disconnected in the last 15 s for not keeping up."),
  turnedAway: count("Those refused in the last 15 s by an edge that was full. Each try counts."),
  behind: count("Those who are far behind the stream now."),
});

const thresholdsSchema = z.object({
  add: figure("A pod is added when there are more edges than this."),
  remove: figure("A pod is removed when there are fewer edges than this. It is 0 when none can go."),
});

export const statusSchema = z
  .object({
    observedGeneration: count("The generation of the spec that this status describes."),
    observedTime: time("When it was written: each minute at least, while the source answers.").optional(),
    edges: count("The edges in the swarm."),
    angels: count("The angels that are ready."),
    helpers: count("The helpers that are ready."),
    bitrate: z
      .string()
      .optional()
      .describe("The measured rate, with framing, that the overlay is built for. A surge counts for 30 s of input."),
    availability: figure(
      "The percentage of the last 15 s for which edges had a stream. It is 0 while the source does not report, and absent without input.",
    ).optional(),
    continuity: figure("The percentage of blocks that were on time, over all edges and the last 15 s.").optional(),
    viewerTrouble: viewerTroubleSchema
      .optional()
      .describe("Viewers who get less than their edge has, while there are any."),
    offload: figure(
      "The percentage of the stream that edges got from their peers in time, in the last 15 s.",
    ).optional(),
    costPerHour: figure("The cost of an hour like the last 15 s."),
    costs: costsSchema.optional().describe("The parts of that cost."),
    ledger: ledgerSchema.optional().describe("What the channel has used and cost so far."),
    overlay: overlaySchema.optional().describe("The shape of the overlay."),
    outside: outsideSchema.optional().describe("The edges outside the cluster, while there are any."),
    thresholds: thresholdsSchema.optional().describe("CLive's two thresholds, in edges, for today's pods and upload."),
    lastDecision: decisionSchema.optional().describe("The last change of scale, or why there has been none."),
    conditions: z
      .array(conditionSchema)
      .meta({ "x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": ["type"] })
      .describe(
        "Ready: pods and input are up. QoSMet: viewers have the stream, on time. ScalingLimited: a limit binds.",
      ),
  })
  .describe("What the operator last saw of the channel.");

export type ChannelStatus = z.output<typeof statusSchema>;
export type Condition = z.output<typeof conditionSchema>;
export type Ledger = z.output<typeof ledgerSchema>;
export type DecisionRecord = z.output<typeof decisionSchema>;

/** The status that each condition has when it calls for attention. */
const TROUBLE: Record<string, Condition["status"]> = {
  Ready: "False",
  QoSMet: "False",
  ScalingLimited: "True",
  InputDegraded: "True",
  BucketFailing: "True",
  Overloaded: "True",
};

export function isTrouble({ type, status }: Condition): boolean {
  return TROUBLE[type] === status;
}
