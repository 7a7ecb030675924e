import { z } from "zod";
import { audienceSchema } from "./audience-status.ts";
import { rosterSchema } from "./roster-status.ts";

export const time = (description: string): z.ZodString =>
  z.string().meta({ format: "date-time" }).describe(description);
export const count = (description: string): z.ZodNumber => z.number().int().describe(description);
export const figure = (description: string): z.ZodNumber => z.number().describe(description);

export const conditionSchema = z.object({
  type: z
    .string()
    .describe(
      "Ready, QoSMet and ScalingLimited are always present, and StandbyReady with two sources. Reconciling, Stalled, Suspended, InputDegraded, BucketFailing, HttpsDegraded, RewindDegraded, Overloaded, FieldsIgnored, ZonesWithoutEdge and AddressesHidden are present while true.",
    ),
  status: z.enum(["True", "False", "Unknown"]).describe("Whether the condition holds."),
  reason: z.string().describe("The cause, in one word."),
  message: z.string().describe("The cause, for a person."),
  observedGeneration: count("The generation of the spec that the condition describes."),
  lastTransitionTime: time("When the status last changed."),
});

const decisionSchema = z.object({
  time: time("When the decision was made."),
  action: z.enum(["Add", "Remove", "Hold"]).describe("What was decided."),
  message: z.string().describe("The decision and its numbers, for a person."),
  edges: count(
    "The edges that took the stream. This and the next figures are absent if a min or a max decided.",
  ).optional(),
  bandwidthReach: figure("How many edges the swarm's upload could carry.").optional(),
  deadlineReach: figure("How many edges a block could reach within the latency.").optional(),
  breakEven: figure("The shortfall, in edges, up to which the store serves instead of another pod.").optional(),
  gain: figure("The change in reach, in edges, from the pods added or removed.").optional(),
});

const costsSchema = z.object({
  pods: figure("The cost of the cloud pods, including the source and the store."),
  egress: figure("The cost of bytes from the cloud to edges, and from the portal to viewers."),
  requests: figure("The cost of block requests to the store, and of writes to its bucket."),
  cdn: figure("An estimate, from pages' reports, of the cost of bytes from the CDN at portal.fallbackUrl.").optional(),
  withoutPeers: figure("For comparison: the cost of one pod from which every edge pulls the stream."),
});

const ledgerSchema = z.object({
  since: time("When counting began."),
  podHours: figure("The hours for which cloud pods have been scheduled on nodes."),
  egressGB: figure("The payload that edges have received from the cloud, and viewers from the portal, in 10^9 bytes."),
  portalGB: figure("The part of egressGB that the portal has sent to viewers.").optional(),
  cdnGB: figure("An estimate of what viewers have taken from the CDN at portal.fallbackUrl.").optional(),
  requests: count("The blocks that edges have received from the store."),
  bucketWrites: count("The writes to the store's bucket, and the listings of it."),
  total: figure("The total cost so far. Usage is priced when it happens."),
  costs: costsSchema.describe("The parts of that cost."),
  counted: z
    .object({
      epoch: count("The source's epoch, which changes when the source restarts or another takes over."),
      cloudBytes: count("The bytes from the cloud in that epoch."),
      neededBytes: count("The bytes that edges needed in that epoch."),
      storeBlocks: count("The blocks from the store in that epoch."),
      bucketWrites: count("The writes to the bucket in that epoch."),
      portalBytes: count("The bytes from the portal to viewers in that epoch.").optional(),
      cdnBytes: count("The estimated bytes from the CDN in that epoch.").optional(),
    })
    .describe("The registrar's counts that are already in the ledger. A new leader continues from them."),
});

const overlaySchema = z.object({
  stripes: count("The number of stripes in the trees."),
  dimension: count("The dimension of the hypercube, while some edges form one.").optional(),
  vertices: count("The edges in the hypercube. The others are in the trees.").optional(),
  maxHops: count("The most hops from the cloud that the latency allows in a tree."),
  cubeMaxHops: count("The most hops allowed in the hypercube, whose hops are quicker.").optional(),
  hopMs: figure("The estimated time for one hop, in milliseconds."),
  edgesByHops: z
    .array(z.number())
    .describe("The edges at one hop from the cloud, at two, and so on, averaged over the stripes."),
  edgesOnStore: figure("The whole streams that the store serves to edges that have no parent."),
  estimatedEdges: count(
    "In a self-organising topology: the edges' own estimate of their number, up to 40 s old.",
  ).optional(),
  overstatedEdges: count(
    "The edges whose uplink carries less than their declared upload. The source's log names them.",
  ),
  expelledEdges: count(
    "The edges that are demoted for failing: they forward nothing until their backoff ends. The source's log names them.",
  ),
  blacklistedEdges: count(
    "The edges that are out of the channel for cheating. The source's log names them.",
  ).optional(),
  unreachableUpload: figure("The edges' upload, in streams, that goes unused because of NAT.").optional(),
});

const demandSchema = z.object({
  watching: count("The edges that take the stream, because they are watched or push it."),
  lending: count("The edges that have no viewer, and pass a part of the stream to others."),
  idle: count("The edges that take nothing."),
});

const outsideSchema = z.object({
  public: count("The edges with a public address."),
  cone: count("The edges behind a cone NAT, which allows hole punching."),
  symmetric: count("The edges behind any other NAT. Beyond their LAN, they link only to public peers."),
  routed: count("The edges that reach other sites over a WAN, a VPN or IPv6, whatever their NAT.").optional(),
  lans: count("The number of LANs that outside edges are on."),
  isolatedLans: count("The LANs that can link to no other site, unless that site is public.").optional(),
  advice: z.string().optional().describe("Why peers cannot help the isolated LANs, and what would."),
  firstExpiry: time("When the first of their invitations expires. Absent if every edge renews its own.").optional(),
});

const viewerTroubleSchema = z.object({
  cutOff: count("Viewers disconnected in the last 15 s for not keeping up."),
  turnedAway: count("Viewers refused in the last 15 s by an edge that was full. Each try counts."),
  behind: count("Viewers who are far behind the stream now."),
});

const thresholdsSchema = z.object({
  add: figure("A pod is added when there are more edges than this."),
  remove: figure("A pod is removed when there are fewer edges than this. It is 0 when none can go."),
});

const sourceSchema = z.object({
  active: z.string().optional().describe("The pod that is on the air. Absent while none answers."),
  standby: z
    .object({
      pod: z.string().describe("The standby's pod."),
      canTakeOver: z.boolean().describe("Whether the standby could take over now."),
      obstacle: z.string().optional().describe("Why it could not."),
      hasSameBytes: z
        .boolean()
        .describe("Whether its input has the active source's bytes, so that none would be lost."),
      awaitsEncoder: z.boolean().describe("Whether the encoder would have to reconnect to it."),
      sharesNode: z.boolean().describe("Whether both sources are on one node."),
    })
    .optional()
    .describe("The second replica, or the successor during a planned change."),
});

export const imageSchema = z.object({
  name: z.string().describe("The image of the pods whose podTemplate names none."),
  previous: z.string().optional().describe("The last image that worked. Going back to it is not held up."),
  state: z
    .enum(["Updating", "Failing", "Running"])
    .describe(
      "Running once the pods have been ready with this image. Failing if they have a problem, or take over 2 minutes.",
    ),
  since: time("When the channel was given this image.").optional(),
  wasBroken: z.boolean().optional().describe("Whether pods were failing before. Such a channel holds up no other."),
  waitsFor: z.string().optional().describe("What the channel waits for before it gets the operator's newer image."),
});

const portalSchema = z.object({
  url: z
    .string()
    .optional()
    .describe(
      "The link for viewers: from spec.portal.url, the Ingress, the HTTPRoute, or the Service's load balancer. Absent until known.",
    ),
  replicas: count("The portal pods that the spec asks for."),
  readyReplicas: count("The portal pods that are ready and not stalled."),
  stalledReplicas: count("The portal pods that take viewers, but that the stream does not reach."),
  zonesWithoutEdge: z
    .array(z.string())
    .optional()
    .describe("Up to 64 zones of portal.sites that have no healthy edge. All of their viewers are on the fallback."),
});

export const statusSchema = z
  .object({
    observedGeneration: count("The generation of the spec that this status describes."),
    observedTime: time("When the status was written: at least each minute, while the source answers.").optional(),
    source: sourceSchema.optional().describe("The source pods and their duties."),
    image: imageSchema.optional().describe("The channel's image, and its place in the rollout of a new one."),
    pool: z
      .string()
      .optional()
      .describe("The pool that the channel is in. It lags an edit that cannot be applied yet."),
    portal: portalSchema.optional().describe("The portal, if the channel has one."),
    edges: count("The edges in the swarm."),
    demand: demandSchema.optional().describe("What those edges do, if the channel is delivered on demand."),
    angels: count("The angels that are ready."),
    helpers: count("The helpers that are ready."),
    bitrate: z
      .string()
      .optional()
      .describe("The measured rate, with framing, that the overlay is built for. A peak holds for 30 s of input."),
    availability: figure(
      "The percentage of the last 15 s for which edges had a stream. It is 0 while the source does not report, and absent without input.",
    ).optional(),
    continuity: figure("The percentage of blocks that were on time, over all edges and the last 15 s.").optional(),
    viewers: count(
      "The players that took media in the last 10 s, by any protocol, over all edges and the portal. Absent while the source does not report.",
    ).optional(),
    audience: audienceSchema.optional().describe("Where the viewers are, and how well they fare. Absent without any."),
    viewerTrouble: viewerTroubleSchema
      .optional()
      .describe("Viewers whom their edge or portal cannot serve properly. Absent while there are none."),
    offload: figure(
      "The percentage of the stream that edges got from their peers in time, in the last 15 s.",
    ).optional(),
    costPerHour: figure("The hourly cost, at the usage of the last 15 s."),
    costs: costsSchema.optional().describe("The parts of that cost."),
    ledger: ledgerSchema.optional().describe("What the channel has used and cost so far."),
    overlay: overlaySchema.optional().describe("The shape of the overlay."),
    outside: outsideSchema.optional().describe("The edges outside the cluster, while there are any."),
    roster: rosterSchema
      .optional()
      .describe("The edges by their state, with those that have gone. Absent without any."),
    thresholds: thresholdsSchema
      .optional()
      .describe("The numbers of edges at which scaling acts, for the current pods and upload."),
    lastDecision: decisionSchema.optional().describe("The last change of scale, or why there has been none."),
    conditions: z
      .array(conditionSchema)
      .meta({ "x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": ["type"] })
      .describe(
        "Ready: pods and input are up. QoSMet: viewers have the stream, on time. ScalingLimited: a limit blocks a needed pod.",
      ),
  })
  .describe("What the operator last saw of the channel.");

export type ChannelStatus = z.output<typeof statusSchema>;
export type Condition = z.output<typeof conditionSchema>;
export type ImageStatus = z.output<typeof imageSchema>;
export type SourceStatus = z.output<typeof sourceSchema>;
export type Ledger = z.output<typeof ledgerSchema>;
export type DecisionRecord = z.output<typeof decisionSchema>;

/** The status that each condition has when it calls for attention. */
const TROUBLE: Record<string, Condition["status"]> = {
  Ready: "False",
  QoSMet: "False",
  StandbyReady: "False",
  EdgesPlaying: "False",
  SlatesReady: "False",
  OnSchedule: "False",
  FieldsIgnored: "True",
  ScalingLimited: "True",
  InputDegraded: "True",
  BucketFailing: "True",
  HttpsDegraded: "True",
  RewindDegraded: "True",
  Overloaded: "True",
  ZonesWithoutEdge: "True",
  AddressesHidden: "True",
};

export function isTrouble({ type, status }: Condition): boolean {
  return TROUBLE[type] === status;
}
