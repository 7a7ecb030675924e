import { z } from "zod";
import { duration, rate, time } from "../../operator/api/fields.ts";
import { specSchema } from "../../operator/api/schema.ts";
import { parseDurationMs, parseRateBps } from "../../common/base/units.ts";
import { AUTO } from "../../common/model/upload.ts";
import { parseYamlFile, type Parsed } from "../../operator/api/yaml-file.ts";
import { USUAL_DELAY_MS } from "../../operator/forecast/inputs.ts";
import type { TopologyName } from "../../topologies/index.ts";
import { fault } from "./fault-schema.ts";
import { LONGEST, MAX_EDGES, moment, seed, title } from "./fields.ts";
import { FILE_SCENARIO, fileScenarioSchema, type FileScenario } from "./file-schema.ts";
import { group } from "./group-schema.ts";

const KIND = "Scenario";

const fields = z.strictObject({
  kind: z.literal(KIND).describe("Marks the file as a scenario."),
  name: title,
  seed,
  duration: duration("1s", LONGEST, "The virtual time to run.").default("2m"),
  measureFrom: moment("The totals leave out everything before this time.").default("0s"),
  start: time("The date at which the run begins, for the channel's scaling.schedule.").default("2030-01-01T00:00:00Z"),
  podStartup: moment("The time from renting or restarting a cloud pod until it runs. It is paid for.").default("20s"),
  channel: specSchema.describe(
    `A StreamChannel's spec. Its edge.replicas and portal are not used, and any source.url will do, such as "sample:".`,
  ),
  lendUpload: z
    .boolean()
    .default(false)
    .describe("Lets idle edges lend their upload, as an EdgePool's field of this name does."),
  stream: z
    .strictObject({
      bitrate: rate("10k", "200M", "The stream's real mean rate. By default the channel's source.bitrate.").optional(),
      keyframeInterval: duration("40ms", "60s", "The time between keyframes.").default("2s"),
      keyframeSize: z.number().min(1).max(100).default(1).describe("A keyframe's size, in ordinary frames."),
      swing: z
        .number()
        .min(0)
        .max(0.9)
        .default(0)
        .describe("The most by which a scene's rate differs from the mean, as a share of the mean."),
      scene: duration("1s", "1h", "The length of a scene.").default("5s"),
    })
    .prefault({})
    .describe("The video, at 25 frames a second."),
  network: z
    .strictObject({
      delay: duration("0s", "1s", "The mean one-way delay between two sites.").default(`${USUAL_DELAY_MS}ms`),
      access: duration("0s", "1s", "The mean delay of an edge's last mile.").default("2ms"),
    })
    .prefault({})
    .describe(
      "The delays. Sites lie at random around the cloud. A zone is one site, and so is an edge without a zone.",
    ),
  experiment: z
    .strictObject({
      storeOff: z
        .boolean()
        .default(false)
        .describe("Runs with no store and no rented pods. The source still reserves one stream of its upload."),
      zoneBlind: z
        .boolean()
        .default(false)
        .describe("Hides the zones from the overlay. Edges keep their sites, and bytes are counted by real zone."),
      sampling: z
        .enum(["Gradient", "Random"])
        .default("Gradient")
        .describe("How self-organising edges sample peers: among those of similar upload, or at random."),
    })
    .prefault({})
    .describe("Switches off a part of the product, to measure its effect. A real channel has no such settings."),
  edges: z.array(group).min(1).max(100).describe(`The audience, in groups: up to ${MAX_EDGES} edges in all.`),
  faults: z.array(fault).max(1000).default([]).describe("What goes wrong, and when."),
});

export type Scenario = z.output<typeof fields>;
export type Group = Scenario["edges"][number];
export type Fault = Scenario["faults"][number];

export const scenarioSchema = fields.superRefine((scenario, context) => {
  for (const [path, message] of contradictions(scenario)) context.addIssue({ code: "custom", path, message });
});

/** The same scenario with another seed, or on another topology. */
export function varied(
  scenario: Scenario,
  {
    seed = scenario.seed,
    topology = scenario.channel.overlay.topology,
  }: { seed?: number | undefined; topology?: TopologyName | undefined },
): Scenario {
  return { ...scenario, seed, channel: { ...scenario.channel, overlay: { ...scenario.channel.overlay, topology } } };
}

export function groupNames({ edges }: Pick<Scenario, "edges">): string[] {
  return edges.map(({ name }, index) => name ?? String(index + 1));
}

export function parseScenario(bytes: Uint8Array): Parsed<Scenario | FileScenario> {
  return parseYamlFile<Scenario | FileScenario>(bytes, {
    name: KIND,
    schema: (kind) => (kind === FILE_SCENARIO ? fileScenarioSchema : scenarioSchema),
    mistaken: {
      kind: "StreamChannel",
      remedy: "Give it to halocast plan, or put its spec under a scenario's channel.",
    },
    claims: ({ kind }) => kind === KIND || kind === FILE_SCENARIO,
  });
}

function* contradictions(scenario: Scenario): Generator<[(string | number)[], string]> {
  const isLate = (at: string): boolean => parseDurationMs(at) >= parseDurationMs(scenario.duration);
  const late = `is not before the end, at ${scenario.duration}. Make it earlier, or the duration longer.`;
  const edges = scenario.edges.reduce((sum, { count }) => sum + count, 0);
  if (edges > MAX_EDGES) yield [["edges"], `has ${edges} edges in all. Use at most ${MAX_EDGES}.`];
  if (isLate(scenario.measureFrom)) yield [["measureFrom"], late];
  for (const [index, { upload = scenario.channel.edge.upload, ...one }] of scenario.edges.entries()) {
    if (isLate(one.joinAt)) yield [["edges", index, "joinAt"], late];
    if (upload === AUTO && one.link === undefined)
      yield [["edges", index, "link"], "is missing. The upload is auto, so say what the uplinks carry, as in 10M."];
    if (upload === AUTO && one.uploadUpTo !== undefined)
      yield [["edges", index, "uploadUpTo"], "means nothing while the upload is auto. Remove it, or set upload."];
    if (parseRateBps(one.uploadUpTo ?? upload) < parseRateBps(upload))
      yield [["edges", index, "uploadUpTo"], `is less than the upload, which is ${upload}. Raise it, or set upload.`];
    if (one.watch?.off && !one.watch.on)
      yield [["edges", index, "watch", "off"], "means nothing while no viewer stops. Add on."];
    for (const field of ["away", "churnUntil"] as const) {
      if (one[field] && !one.stay) yield [["edges", index, field], "means nothing while no edge goes. Add stay."];
    }
  }
  const groups = new Set(groupNames(scenario));
  const zones = new Set(scenario.edges.flatMap((one) => one.zones ?? []));
  for (const [index, one] of scenario.faults.entries()) {
    if (isLate(one.at)) yield [["faults", index, "at"], late];
    if (one.delay && one.delayUpTo && parseDurationMs(one.delayUpTo) < parseDurationMs(one.delay))
      yield [["faults", index, "delayUpTo"], `is less than the delay, which is ${one.delay}. Raise it.`];
    if (one.group && !groups.has(one.group))
      yield [["faults", index, "group"], "is the name of no group. Give it to one under edges."];
    if (scenario.experiment.storeOff && one.role !== "edge" && one.role !== "source")
      yield [["faults", index, "role"], "names a pod that experiment.storeOff takes away. Remove one of the two."];
    if (one.zone && !zones.has(one.zone)) yield [["faults", index, "zone"], "has no edges. Add it to a group's zones."];
  }
}
