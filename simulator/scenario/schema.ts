import { z } from "zod";
import { duration, rate, time } from "../../operator/channel/fields.ts";
import { specSchema } from "../../operator/channel/schema.ts";
import { parseDurationMs, parseRateBps } from "../../operator/channel/units.ts";
import { parseYamlFile, type Parsed } from "../../operator/channel/yaml-file.ts";
import { USUAL_DELAY_MS } from "../../operator/scaling/forecast.ts";
import { ROLES } from "../../sidecar/overlay/role.ts";
import { CHEATS } from "../world/cheat.ts";

export const KIND = "Scenario";
/** An edge takes about 250 KB. */
const MAX_EDGES = 20_000;
const LONGEST = "6h";

const moment = (description: string): z.ZodType<string, string> => duration("0s", LONGEST, description);
const zone = z.string().regex(/^[\w.-]{1,63}$/, "must be up to 63 letters, digits, dots, dashes or underscores.");

const group = z
  .strictObject({
    count: z.int().min(1).max(MAX_EDGES).describe("The edges in the group."),
    upload: rate("0", "100G", "What each declares. By default the channel's edge.upload.").optional(),
    uploadUpTo: rate("0", "100G", "If given, each declares a figure drawn evenly from upload to this.").optional(),
    link: rate("1k", "100G", "What each one's uplink really carries. By default just what it declares.").optional(),
    access: duration("0s", "1s", "The mean delay of their last mile, in place of the network's.").optional(),
    zones: z.array(zone).min(1).max(1000).optional().describe("The edges are dealt out to these in turn."),
    nat: z
      .enum(["Public", "Cone", "Symmetric"])
      .optional()
      .describe("If given, they are outside edges behind this kind of NAT. Those of a zone share it, and a LAN."),
    joinAt: moment("When the first joins.").default("0s"),
    joinOver: moment("They join at random times within this span.").default("1s"),
    stay: duration("1s", LONGEST, "If given, each goes after a random (exponential) time with this mean.").optional(),
    exit: z.enum(["Crash", "Leave"]).default("Crash").describe("How they go: as by SIGKILL, or as by SIGTERM."),
    away: moment(
      "If given, a new edge takes the place of each that goes, after a random time with this mean.",
    ).optional(),
    churnUntil: moment("None goes after this.").optional(),
  })
  .describe("Edges that are alike.");

const fault = z
  .strictObject({
    at: moment("When it begins."),
    kind: z
      .enum(["Crash", "Leave", "Freeze", "Mute", "Throttle", "Impair", "Partition", ...CHEATS])
      .describe(
        "Crash and Leave end a process; a cloud pod then restarts. Freeze stops it silently. Mute loses the blocks that it sends. Throttle changes its link's rate, and Impair makes it lose and delay packets. Partition cuts a zone off from all else. The rest make an edge cheat: it alters blocks (Forge), sends old ones (Replay), sends none (Withhold) and says that it lacks them (Deny), uploads a quarter of what it published (Stint), or lies about its parents and its own counts (Slander).",
      ),
    for: moment("How long it lasts. By default to the end.").optional(),
    role: z.enum(ROLES).default("edge").describe("Whom it strikes."),
    zone: zone.optional().describe("It strikes only edges in this zone. A Partition needs one."),
    count: z.int().min(1).max(MAX_EDGES).optional().describe("How many it strikes, at random. By default all."),
    link: rate("1k", "100G", "For Throttle: what the uplink then carries.").optional(),
    loss: z
      .number()
      .min(0)
      .max(100)
      .optional()
      .describe(
        "In percent. For Mute: the blocks that are lost, by default all. For Impair: the packets that must be sent again, up to 90.",
      ),
    delay: duration("0s", "10s", "For Impair: what is added to each packet's way.").optional(),
    delayUpTo: duration("0s", "10s", "If given, each delay is drawn evenly from delay to this.").optional(),
  })
  .superRefine((fields, context) => {
    const refuse = (field: string, message: string): void =>
      context.addIssue({ code: "custom", path: [field], message });
    const { kind } = fields;
    if (kind === "Partition" && !fields.zone) refuse("zone", "is missing. Name the zone to cut off.");
    if (kind === "Partition" && fields.count)
      refuse("count", "means nothing for a Partition, which takes a whole zone. Remove it.");
    if (kind === "Throttle" && !fields.link) refuse("link", "is missing. Give the rate to throttle to, as in 500k.");
    if (kind !== "Throttle" && fields.link) refuse("link", "is only for a Throttle. Remove it.");
    if (kind !== "Mute" && kind !== "Impair" && fields.loss !== undefined)
      refuse("loss", "is only for a Mute or an Impair. Remove it.");
    for (const field of ["delay", "delayUpTo"] as const)
      if (kind !== "Impair" && fields[field]) refuse(field, "is only for an Impair. Remove it.");
    if (kind === "Impair" && !fields.loss && !fields.delay && !fields.delayUpTo)
      refuse("loss", "is missing. Give a loss, as in 20, or a delay, as in 300ms.");
    if (kind === "Impair" && (fields.loss ?? 0) > 90) refuse("loss", "is over 90. For a dead link, use Freeze.");
    if (CHEATS.some((one) => one === kind) && fields.role !== "edge")
      refuse("role", `must be edge for ${kind}: cloud pods are trusted.`);
    if (fields.zone && fields.role !== "edge") refuse("zone", "is only for edges: cloud pods have none. Remove it.");
    if ((kind === "Crash" || kind === "Leave") && fields.for)
      refuse(
        "for",
        `means nothing for a ${kind}: an edge stays away, and a cloud pod is back after podStartup. Remove it.`,
      );
  })
  .describe("Something that goes wrong.");

const fields = z.strictObject({
  kind: z.literal(KIND).describe("Marks the file as a scenario."),
  name: z
    .string()
    .min(1)
    .max(200)
    .refine((text) => !text.includes("\uFFFD"), "has bytes that are not UTF-8. Save the file as UTF-8.")
    .default("scenario")
    .describe("The title of the report."),
  seed: z
    .int()
    .min(0)
    .max(2 ** 31 - 1)
    .default(1)
    .describe("The same seed gives the same run."),
  duration: duration("1s", LONGEST, "The virtual time to run.").default("2m"),
  measureFrom: moment("The totals leave out what comes before this.").default("0s"),
  start: time("The date at which the run begins, for the channel's scaling.schedule.").default("2030-01-01T00:00:00Z"),
  podStartup: moment("The time from renting or restarting a cloud pod until it runs. It is paid for.").default("20s"),
  channel: specSchema.describe(
    `A StreamChannel's spec. Its edge.replicas is not used, and any source.url will do, such as "sample:".`,
  ),
  stream: z
    .strictObject({
      bitrate: rate("10k", "200M", "The real mean rate. By default the channel's source.bitrate.").optional(),
      keyframeInterval: duration("40ms", "60s", "The time between keyframes.").default("2s"),
      keyframeSize: z.number().min(1).max(100).default(1).describe("A keyframe's size, in ordinary frames."),
      swing: z
        .number()
        .min(0)
        .max(0.9)
        .default(0)
        .describe("Each scene is over or under the mean by up to this share."),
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
    .describe("Sites lie at random round the cloud. A zone is one site, and so is an edge without a zone."),
  edges: z.array(group).min(1).max(100).describe(`The audience, in groups: up to ${MAX_EDGES} edges in all.`),
  faults: z.array(fault).max(1000).default([]).describe("What goes wrong, and when."),
});

export type Scenario = z.output<typeof fields>;
export type Group = Scenario["edges"][number];
export type Fault = Scenario["faults"][number];

export const scenarioSchema = fields.superRefine((scenario, context) => {
  for (const [path, message] of contradictions(scenario)) context.addIssue({ code: "custom", path, message });
});

export function parseScenario(bytes: Uint8Array): Parsed<Scenario> {
  return parseYamlFile(bytes, {
    name: KIND,
    schema: scenarioSchema,
    mistaken: {
      kind: "StreamChannel",
      remedy: "Give it to halocast plan, or put its spec under a scenario's channel.",
    },
    claims: (document) => document.get("kind") === KIND,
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
    if (parseRateBps(one.uploadUpTo ?? upload) < parseRateBps(upload))
      yield [["edges", index, "uploadUpTo"], `is less than the upload, which is ${upload}. Raise it, or set upload.`];
    for (const field of ["away", "churnUntil"] as const) {
      if (one[field] && !one.stay) yield [["edges", index, field], "means nothing while no edge goes. Add stay."];
    }
  }
  const zones = new Set(scenario.edges.flatMap((one) => one.zones ?? []));
  for (const [index, one] of scenario.faults.entries()) {
    if (isLate(one.at)) yield [["faults", index, "at"], late];
    if (one.delay && one.delayUpTo && parseDurationMs(one.delayUpTo) < parseDurationMs(one.delay))
      yield [["faults", index, "delayUpTo"], `is less than the delay, which is ${one.delay}. Raise it.`];
    if (one.zone && !zones.has(one.zone)) yield [["faults", index, "zone"], "has no edges. Add it to a group's zones."];
  }
}
