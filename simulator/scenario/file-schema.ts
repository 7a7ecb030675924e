// A scenario in which a FileDistribution goes to the edges of a pool.
import { z } from "zod";
import { parseBytes, parseDurationMs, parseRateBps } from "../../common/base/units.ts";
import { piecesIn } from "../../common/model/file-limits.ts";
import { distributionSpecSchema } from "../../operator/api/distribution.ts";
import { duration, rate, time } from "../../operator/api/fields.ts";
import { USUAL_DELAY_MS } from "../../operator/forecast/inputs.ts";
import { label, seed, title } from "./fields.ts";

export const FILE_SCENARIO = "FileScenario";
const MAX_EDGES = 5000;
/** The most pieces that all edges together receive. The simulator's time and memory grow with them. */
const MAX_DELIVERIES = 20e6;
const LONGEST = "72h";
const SIZE_ADVICE = "must be a size of at least 1k. Write it like 800M or 2Gi.";

const moment = (description: string): z.ZodType<string, string> => duration("0s", LONGEST, description);

const group = z
  .strictObject({
    name: label.optional().describe("The group's name in faults."),
    count: z.int().min(1).max(MAX_EDGES).describe("The number of edges in the group."),
    upload: rate("0", "100G", "The upload that each edge declares, less what live streams use.").default("3M"),
    uploadUpTo: rate("0", "100G", "If given, each edge's upload is random, from upload to this.").optional(),
    link: rate("1k", "100G", "What each edge's uplink really carries. By default what the edge declares.").optional(),
    download: rate("10k", "100G", "The download that each edge declares. By default there is no limit.").optional(),
    downlink: rate("10k", "100G", "What each edge's downlink really carries. By default its download.").optional(),
    nat: z.enum(["Public", "Cone", "Symmetric"]).optional().describe("Makes them outside edges behind such a NAT."),
    siteSize: z.int().min(1).max(MAX_EDGES).default(1).describe("So many edges share each site."),
    holds: z
      .number()
      .min(0)
      .max(100)
      .default(0)
      .describe("The percentage of the files that the edges have from an earlier version. All have the same part."),
    joinAt: moment("When the edges join. They are expected from the start.").default("0s"),
  })
  .describe("Edges that are alike.");

const fault = z
  .strictObject({
    at: moment("When the fault begins."),
    kind: z
      .enum(["Crash", "Stream"])
      .describe(
        "Crash ends a process, whose disk stays. Stream is a live stream that takes a part of an edge's upload.",
      ),
    for: moment("How long it lasts. By default a cloud pod is back after podStartup, and all else lasts.").optional(),
    role: z.enum(["edge", "angel", "source"]).default("edge").describe("The role of the affected peers."),
    group: label.optional().describe("Affects only edges of the groups with this name."),
    count: z.int().min(1).max(MAX_EDGES).optional().describe("How many random peers are affected. By default all."),
    upload: rate("1k", "100G", "For Stream: the upload that it takes from each edge.").optional(),
  })
  .describe("One fault.");

const fields = z.strictObject({
  kind: z.literal(FILE_SCENARIO).describe("Marks the file as a scenario with files."),
  name: title,
  seed,
  start: time("The date at which the run begins, for the deadline and the hours.").default("2030-01-01T00:00:00Z"),
  duration: duration("1s", LONGEST, "The most virtual time to run. The run ends with the transfer.").default("12h"),
  podStartup: moment("The time from renting or restarting a cloud pod until it runs. It is paid for.").default("20s"),
  size: z
    .string(SIZE_ADVICE)
    .refine((text) => parseBytes(text) >= 1000, SIZE_ADVICE)
    .describe("The size of all files together, as in 800M or 2Gi."),
  origin: z
    .strictObject({
      rate: rate("10k", "100G", "The rate at which the source reads it. By default that takes no time.").optional(),
      statesSize: z.boolean().default(true).describe("Whether the size is known before the last byte is read."),
    })
    .prefault({})
    .describe("Where the files come from."),
  distribution: distributionSpecSchema
    .partial({ pool: true, files: true })
    .prefault({})
    .describe("A FileDistribution's spec. Its pool and files are not used, and may be left out."),
  network: z
    .strictObject({
      delay: duration("0s", "1s", "The mean one-way delay between two sites.").default(`${USUAL_DELAY_MS}ms`),
    })
    .prefault({})
    .describe("The delays. Sites lie at random around the cloud."),
  edges: z.array(group).min(1).max(100).describe(`The pool, in groups: up to ${MAX_EDGES} edges in all.`),
  faults: z.array(fault).max(1000).default([]).describe("What goes wrong, and when."),
});

export type FileScenario = z.output<typeof fields>;

export const fileScenarioSchema = fields.superRefine((scenario, context) => {
  for (const [path, message] of contradictions(scenario)) context.addIssue({ code: "custom", path, message });
});

function* contradictions(scenario: FileScenario): Generator<[(string | number)[], string]> {
  const isLate = (at: string): boolean => parseDurationMs(at) >= parseDurationMs(scenario.duration);
  const late = `is not before the end, at ${scenario.duration}. Make it earlier, or the duration longer.`;
  const edges = scenario.edges.reduce((sum, { count }) => sum + count, 0);
  if (edges > MAX_EDGES) yield [["edges"], `has ${edges} edges in all. Use at most ${MAX_EDGES}.`];
  if (edges * piecesIn(parseBytes(scenario.size)) > MAX_DELIVERIES) {
    const cause = `makes over ${MAX_DELIVERIES / 1e6} million pieces for ${edges} edges`;
    yield [["size"], `${cause}. Divide the size and the time to the deadline by the same number.`];
  }
  for (const [index, { joinAt, upload, uploadUpTo = upload }] of scenario.edges.entries()) {
    if (isLate(joinAt)) yield [["edges", index, "joinAt"], late];
    if (parseRateBps(uploadUpTo) < parseRateBps(upload))
      yield [["edges", index, "uploadUpTo"], `is less than the upload, which is ${upload}. Raise it.`];
  }
  for (const [index, { at, kind, role, group, upload }] of scenario.faults.entries()) {
    const field = (name: string): (string | number)[] => ["faults", index, name];
    if (isLate(at)) yield [field("at"), late];
    if (group && !scenario.edges.some(({ name }) => name === group))
      yield [field("group"), "is the name of no group. Give it to one under edges."];
    if (role !== "edge" && (group || kind === "Stream"))
      yield [field("role"), `must be edge ${group ? "with a group" : "for a Stream"}. Remove it.`];
    if (kind === "Stream" && upload === undefined) yield [field("upload"), "is missing. Say what the stream takes."];
    if (kind !== "Stream" && upload !== undefined) yield [field("upload"), "is only for a Stream. Remove it."];
  }
}
