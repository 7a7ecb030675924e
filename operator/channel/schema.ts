import { z } from "zod";
import { slotsFor } from "../../sidecar/overlay/slots.ts";
import { TOPOLOGY_NAMES } from "../../sidecar/overlay/topologies.ts";
import { duration, quote, rate, sourceUrl, type Rate } from "./fields.ts";
import { formatRate, parseRateBps } from "./units.ts";

export const GROUP = "halocast.io";
export const VERSION = "v1alpha1";
export const KIND = "StreamChannel";
export const PLURAL = "streamchannels";

/** Leaves room in a 63-character name for the role and a pod's suffix. */
export const MAX_NAME_LENGTH = 40;
export const NAME_PATTERN = /^[a-z]([-a-z0-9]*[a-z0-9])?$/;
const LABEL_KEY = /^([a-z0-9]([-a-z0-9.]{0,251}[a-z0-9])?\/)?[A-Za-z0-9]([-\w.]{0,61}[A-Za-z0-9])?$/;
const LABEL_VALUE = /^([A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?)?$/;

const upload = (least: string, usual: string, who: string): z.ZodDefault<z.ZodType<Rate, Rate>> =>
  rate(least, "100G").default(usual).describe(`The most that ${who} sends to peers, in bit/s.`);

const price = (usual: number, description: string): z.ZodDefault<z.ZodNumber> =>
  z.number().min(0).max(1e6).default(usual).describe(description);

const rented = (
  kind: string,
  max: number,
  usualUpload: string,
): z.ZodType<{ min: number; max: number; upload: Rate }> =>
  z
    .strictObject({
      min: z.int().min(0).max(1000).default(0).describe(`The ${kind}s to keep even when they are not needed.`),
      max: z.int().min(0).max(1000).default(max).describe(`The most ${kind}s to rent.`),
      upload: upload("10k", usualUpload, `each ${kind}`),
    })
    .superRefine((pods, context) => {
      const message = `${pods.min} is more than max, which is ${pods.max}. Lower min or raise max.`;
      if (pods.min > pods.max) context.addIssue({ code: "custom", path: ["min"], message });
    })
    .prefault({});

const SOURCE_UPLOAD = "12M";

const source = z
  .strictObject({
    url: sourceUrl().describe("Where the MPEG-TS stream comes from: udp://, rtp://, http(s)://, file: or sample:."),
    bitrate: rate("10k", "200M").default("4M").describe("The stream's rate in bit/s, used until it is measured."),
    upload: upload("10k", SOURCE_UPLOAD, "the source"),
  })
  .superRefine((fields, context) => {
    const bitrateBps = parseRateBps(fields.bitrate);
    if (slotsFor(parseRateBps(fields.upload), bitrateBps, 1) >= 1) return;
    const message =
      `${quote(fields.upload)}${fields.upload === SOURCE_UPLOAD ? ", the default," : ""} cannot carry one copy of a ${formatRate(bitrateBps)} stream and its framing. ` +
      `Write ${formatRate(3 * bitrateBps)}, or lower the bitrate.`;
    context.addIssue({ code: "custom", path: ["upload"], message });
  })
  .describe("The stream, and the pod that takes it in.");

const labels = z.record(
  z.string().regex(LABEL_KEY),
  z.string().regex(LABEL_VALUE, "is not a label value. Use up to 63 letters, digits, dashes, dots or underscores."),
);

/** The one definition of a StreamChannel's spec: its types, its defaults and the CRD all come from here. */
export const specSchema = z
  .strictObject({
    source,
    qos: z
      .strictObject({
        latency: duration("100ms", "60s").default("3s").describe("The time that a block has to reach every edge."),
        continuity: z
          .number()
          .min(1, "is a percentage from 1 to 100. Write it like 99.9.")
          .max(100)
          .default(99.9)
          .describe("The percentage of blocks that must be on time."),
      })
      .prefault({})
      .describe("The targets to hold."),
    overlay: z
      .strictObject({
        topology: z.enum(TOPOLOGY_NAMES).default("MultiTree").describe("How peers are joined to one another."),
        stripes: z.int().min(1).max(64).default(16).describe("The parts into which the stream is split, a tree each."),
      })
      .prefault({})
      .describe("The paths that blocks take between peers."),
    edge: z
      .strictObject({
        upload: upload("0", "3M", "each edge"),
        nodeSelector: labels.default({}).describe("Edges run only on nodes with these labels."),
        replicas: z.int().min(0).max(10_000).optional().describe("If given, this many edges instead of one a node."),
      })
      .prefault({})
      .describe("The pods that receive the stream, pass it on and serve players."),
    angels: rented("angel", 8, "20M").describe("Cloud pods that fan out a few stripes each, to buy bandwidth."),
    helpers: rented("helper", 2, "40M").describe("Cloud pods that push the whole stream to root peers, to buy time."),
    store: z
      .strictObject({ upload: upload("10k", "40M", "the store") })
      .prefault({})
      .describe("The pod that serves the blocks which the overlay does not deliver."),
    playout: z
      .strictObject({
        targetDuration: duration("1s", "30s")
          .optional()
          .describe(
            "The HLS target duration, rounded to seconds. If absent, the first keyframe interval, from 2s to 10s.",
          ),
      })
      .prefault({})
      .describe("How edges serve players."),
    scaling: z
      .strictObject({
        policy: z
          .enum(["Adaptive", "CLive"])
          .default("Adaptive")
          .describe(
            "CLive takes one step a period. Adaptive closes a gap at once and prices a pod by its real traffic.",
          ),
        period: duration("100ms", "10m").default("5s").describe("The time between scaling decisions."),
      })
      .prefault({})
      .describe("How angels and helpers are added and removed."),
    cost: z
      .strictObject({
        podPerHour: price(0.05, "The price of one cloud pod for an hour."),
        egressPerGB: price(0.09, "The price of 10^9 bytes from the cloud to edges."),
        per10kRequests: price(0.004, "The price of 10,000 blocks from the store, beside their bytes."),
        maxPerHour: z.number().min(0).max(1e9).optional().describe("No pod is added that takes the cost above this."),
      })
      .prefault({})
      .describe("Your cloud's prices, in any one currency."),
  })
  .describe("A live stream, its targets, and the resources that may be used to meet them.");

export const channelSchema = z.strictObject({
  apiVersion: z.literal(`${GROUP}/${VERSION}`),
  kind: z.literal(KIND),
  metadata: z.looseObject({
    name: z
      .string()
      .max(MAX_NAME_LENGTH)
      .regex(
        NAME_PATTERN,
        "must be lower-case letters, digits and dashes, with a letter first. Write it like town-hall.",
      ),
    namespace: z.string().default("default"),
    uid: z.string().optional(),
    generation: z.int().default(1),
  }),
  spec: specSchema,
  status: z.unknown().optional(),
});

export type ChannelSpec = z.output<typeof specSchema>;
export type Channel = z.output<typeof channelSchema>;
