import { z } from "zod";
import { conditionSchema, count, imageSchema, time } from "./status.ts";

/** The most edges that a status names in one list. */
export const MAX_LISTED_EDGES = 20;

const figure = (description: string): z.ZodNumber => z.number().describe(description);

const edgeSchema = z.object({
  name: z.string().describe("The edge's name, as halocast edges shows it."),
  state: z
    .enum(["Absent", "Receiving", "Paused", "Blocked", "Unreachable"])
    .describe("Absent: it has no session. Paused: it is outside the hours. Unreachable: no peer can send to it."),
  progress: figure("The percentage of the files that it holds.").optional(),
  rate: z.string().optional().describe("The rate at which it receives, in bit/s."),
  problem: z
    .string()
    .optional()
    .describe("Why a blocked edge cannot store pieces, or which file was damaged on its disk."),
});

const ledgerSchema = z.object({
  since: time("When counting began."),
  podHours: figure("The hours for which the source and the angels have been scheduled on nodes."),
  egressGB: figure("What they have sent to edges, in 10^9 bytes."),
  angelGB: figure("The angels' part of that."),
  total: figure("The cost of both, at the prices of the time."),
  counted: z
    .object({
      startedAtMs: figure("When that registrar started, in milliseconds since 1970."),
      cloudBytes: figure("The bytes that the cloud had sent to edges."),
      angelBytes: figure("The angels' part of them."),
    })
    .describe("The registrar's counters at the last entry, from which a new operator goes on."),
});

const distributionCondition = conditionSchema.extend({
  type: z
    .string()
    .describe(
      "Ready is always present, and OnSchedule with a deadline. Reconciling, Stalled, Suspended, ScalingLimited and FieldsIgnored are present while true.",
    ),
});

export const distributionStatusSchema = z
  .object({
    observedGeneration: count("The generation of the spec that this status describes."),
    observedTime: time("When the status was written: at least each minute, while the registrar answers.").optional(),
    image: imageSchema.optional().describe("The distribution's image, and its place in the rollout of a new one."),
    pool: z.string().optional().describe("The pool whose edges are told of it now."),
    version: z
      .string()
      .optional()
      .describe("The version that this status describes. It follows from spec.files and spec.revision."),
    bytes: figure("The size of the files. Absent until it is known.").optional(),
    progress: figure("The percentage of all expected edges' bytes that they hold. Absent likewise.").optional(),
    edges: count("The edges that are expected: those in the pool's roster that are not revoked."),
    completeEdges: count("The edges that have every file. Absent while the source does not report.").optional(),
    releasedEdges: count("The edges that show them. Absent likewise.").optional(),
    angels: count("The angels that are rented."),
    rate: z.string().optional().describe("The rate at which all edges together receive, in bit/s."),
    expectedFinish: time("When the edges that are receiving should have every file.").optional(),
    releaseTime: time("When edges were first allowed to show this version, with release: Together.").optional(),
    completionTime: time("When every expected edge first showed this version.").optional(),
    failure: z.string().optional().describe("Why this version has failed."),
    slowest: z.array(edgeSchema).optional().describe("The receiving edges that will finish last."),
    missing: z
      .array(edgeSchema)
      .optional()
      .describe(`Up to ${MAX_LISTED_EDGES} edges that lack a file. Those that are not receiving come first.`),
    lastDecision: z
      .object({
        time: time("When the decision was made."),
        action: z.enum(["Add", "Remove"]).describe("What was decided."),
        message: z.string().describe("The decision and its numbers, for a person."),
      })
      .optional()
      .describe("The last change in the number of angels."),
    ledger: ledgerSchema.optional().describe("What the distribution has cost, over all of its versions."),
    conditions: z
      .array(distributionCondition)
      .meta({ "x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": ["type"] })
      .describe("Ready: every expected edge shows the files. OnSchedule: the deadline will be met, or was."),
  })
  .describe("What the operator last saw of the distribution.");

export type DistributionStatus = z.output<typeof distributionStatusSchema>;
export type EdgeStanding = z.output<typeof edgeSchema>;
export type TransferLedger = z.output<typeof ledgerSchema>;
