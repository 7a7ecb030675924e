import { z } from "zod";
import { MAX_PODS } from "../../common/model/channel-limits.ts";
import { slotsFor, USABLE_SHARE } from "../../common/model/slots.ts";
import { TOPOLOGY_NAMES } from "../../topologies/index.ts";
import type { PodKind } from "../scaling/limits.ts";
import { quote } from "../yaml/quoting.ts";
import { bucket } from "./bucket.ts";
import { rules } from "./cel.ts";
import { duration, rate, type Rate } from "./fields.ts";
import { hasPortClash, NO_PORT_CLASH, outside } from "./outside.ts";
import { podOverrides, type PodOverrides } from "./pod-overrides.ts";
import type { ResolvedPool } from "./pool.ts";
import { portal } from "./portal.ts";
import { push } from "./push.ts";
import { rewind, rewindSize } from "./rewind.ts";
import { schedule } from "./schedule.ts";
import { security } from "./security.ts";
import {
  edgeFields,
  GROUP,
  MAX_NAME_LENGTH,
  metadata,
  MIN_WITHIN_MAX,
  minWithinMax,
  NAME_PATTERN,
  poolName,
  price,
  prices,
  VERSION,
} from "./shared-fields.ts";
import { slate, SLATE_NEEDS_POOL } from "./slate.ts";
import { ingestService, playoutService } from "./service-settings.ts";
import {
  backup,
  dropOtherProgrammes,
  inputFields,
  NAMES_KEPT_PROGRAMME,
  programme,
  renditions,
} from "./source-settings.ts";
import { formatRate, parseRateBps } from "../../common/base/units.ts";
import { DIFFERENT_PORTS, SAME_PORT, sectionsWithSamePort, tls } from "./tls.ts";
import { URL_RULES } from "./url-rules.ts";

export { GROUP, MAX_NAME_LENGTH, NAME_PATTERN, VERSION };
export const KIND = "StreamChannel";
/** The resource as the Kubernetes client names it. */
export const CHANNELS = { apiVersion: `${GROUP}/${VERSION}`, kind: KIND, plural: "streamchannels" } as const;

const upload = (least: string, usual: string, who: string, note = ""): z.ZodDefault<z.ZodType<Rate, Rate>> =>
  rate(least, "100G", `The highest rate at which ${who} sends to peers.${note}`).default(usual);

const rented = (
  kind: PodKind,
  max: number,
  usualUpload: string,
): z.ZodType<{ min: number; max: number; standby: number; upload: Rate; podTemplate?: PodOverrides }> =>
  z
    .strictObject({
      min: z.int().min(0).max(MAX_PODS).default(0).describe(`The number of ${kind}s to keep even when unneeded.`),
      max: z.int().min(0).max(MAX_PODS).default(max).describe(`The most ${kind}s to rent.`),
      standby: z
        .int()
        .min(0)
        .max(MAX_PODS)
        .default(0)
        .describe(`Spare ${kind}s to keep running beyond those needed, within max.`),
      upload: upload("10k", usualUpload, `each ${kind}`, kind === "helper" ? " It must be over the bitrate." : ""),
      podTemplate: podOverrides(kind),
    })
    .superRefine(minWithinMax)
    .meta(rules(MIN_WITHIN_MAX))
    .prefault({});

const SOURCE_UPLOAD = "12M";

const bps = (field: string): string => `quantity(string(${field})).asApproximateFloat()`;
/**
 * CEL that guards `bps` without a regular expression. Before 1.34, Kubernetes ignores `maxLength` when it estimates the
 * cost of a match on an int-or-string field, and it refuses a CRD that has two such matches in one rule.
 */
const isQuantity = (field: string): string => `isQuantity(string(${field}))`;
const CARRIES_ONE_COPY = {
  rule: `!${isQuantity("self.upload")} || !${isQuantity("self.bitrate")} || ${bps("self.upload")} * ${USABLE_SHARE} >= ${bps("self.bitrate")}`,
  message: "cannot carry one copy of the stream and its framing. Write three times the bitrate, or lower the bitrate.",
  fieldPath: ".upload",
};

const source = z
  .strictObject({
    ...inputFields,
    backup,
    renditions,
    programme,
    dropOtherProgrammes,
    bitrate: rate(
      "10k",
      "200M",
      "The stream's expected rate, with all renditions. It is used for the 4 s until the real rate is measured.",
    ).default("4M"),
    upload: upload("10k", SOURCE_UPLOAD, "the source", " It must carry one copy of the stream; allow for three."),
    replicas: z
      .int()
      .min(1)
      .max(2)
      .default(1)
      .describe("With 2, a standby source reads the input too, and takes over when the active one is lost."),
    eviction: z
      .enum(["WhenIdle", "Always"])
      .default("WhenIdle")
      .describe(
        "When a node drain may evict a source. WhenIdle: once another can carry on, or after a minute without input. Always: at once.",
      ),
    service: ingestService,
    podTemplate: podOverrides("source"),
  })
  .superRefine((fields, context) => {
    const bitrateBps = parseRateBps(fields.bitrate);
    if (slotsFor(parseRateBps(fields.upload), bitrateBps, 1) >= 1) return;
    const message =
      `${quote(fields.upload)}${fields.upload === SOURCE_UPLOAD ? ", the default," : ""} cannot carry one copy of the ${formatRate(bitrateBps)} stream and its framing. ` +
      `Write ${formatRate(3 * bitrateBps)}, or lower the bitrate.`;
    context.addIssue({ code: "custom", path: ["upload"], message });
  })
  .refine((fields) => !fields.dropOtherProgrammes || fields.programme !== undefined, {
    path: ["dropOtherProgrammes"],
    message: NAMES_KEPT_PROGRAMME.message,
  })
  .meta(rules(CARRIES_ONE_COPY, NAMES_KEPT_PROGRAMME, ...URL_RULES))
  .describe("The input stream, and the pods that take it in.");

/** The one definition of a StreamChannel's spec: its types, its defaults and the CRD all come from here. */
export const specSchema = z
  .strictObject({
    suspend: z.boolean().default(false).describe("Pauses edits, scaling, repairs and upgrades. The stream goes on."),
    source,
    qos: z
      .strictObject({
        latency: duration(
          "100ms",
          "60s",
          "The time that a block has to reach every edge. A player adds its own buffer.",
        ).default("3s"),
        continuity: z
          .number()
          .min(1, "is a percentage from 1 to 100. Write it like 99.9.")
          .max(100)
          .default(99.9)
          .describe("The percentage of blocks that must arrive within the latency."),
      })
      .prefault({})
      .describe("The targets for quality of service."),
    overlay: z
      .strictObject({
        topology: z
          .enum(TOPOLOGY_NAMES)
          .default("MultiTree")
          .describe(
            "How peers connect to one another. In a MultiTree or a Hypercube, the registrar chooses every edge's parents. A Hypercube holds the edges that can upload one whole stream, and puts the rest in trees. In a MarketTree, a Mesh or an Alliance, edges find their own parents.",
          ),
        stripes: z
          .int()
          .min(1)
          .max(64)
          .optional()
          .describe(
            "The number of parts into which the stream is split. By default it is chosen from 8 to 32, to fit the edges' uploads. In a MultiTree or a MarketTree, each stripe has its own tree. In a Mesh or an Alliance, each enters at an edge that the cloud feeds. A hypercube ignores this field, and has one stripe for each dimension.",
          ),
      })
      .prefault({})
      .describe("The paths that blocks take between peers."),
    edge: z
      .strictObject({
        ...edgeFields,
        pool: poolName()
          .optional()
          .describe("An EdgePool in this namespace. Its edges carry this channel, which then has none of its own."),
        delivery: z
          .enum(["Always", "OnDemand"])
          .default("Always")
          .describe(
            "Always: every edge takes the whole stream. OnDemand: an edge takes the stream, or one rendition of it, only while it is watched or pushed.",
          ),
        linger: duration(
          "1s",
          "1h",
          "With OnDemand, how long an edge goes on taking what is no longer watched. By default it is 10s.",
        ).optional(),
      })
      .prefault({})
      .describe("The pods that receive the stream, pass it on and serve players."),
    angels: rented("angel", 8, "20M").describe(
      "Cloud pods that add bandwidth. Each sends a few stripes to many edges.",
    ),
    helpers: rented("helper", 2, "40M").describe(
      "Cloud pods that cut delay. Each sends the whole stream to root edges.",
    ),
    store: z
      .strictObject({
        upload: upload("10k", "40M", "the store", " What edges read from its bucket counts too."),
        bucket,
        podTemplate: podOverrides("store"),
      })
      .prefault({})
      .describe("The pod that serves edges the blocks which their peers do not deliver in time."),
    playout: z
      .strictObject({
        targetDuration: duration(
          "1s",
          "30s",
          "The HLS target duration, in whole seconds. By default the first keyframe interval, held between 2s and 10s. " +
            "If keyframes are further apart, segments are also cut between them. An HLS origin keeps its own duration. An increase takes effect in the next playlist.",
        ).optional(),
        lowLatency: z
          .boolean()
          .default(true)
          .describe("Serves low-latency HLS, with parts and blocking reloads. It does not apply to an HLS origin."),
        partDuration: duration(
          "100ms",
          "360ms",
          "The duration of low-latency parts, by default 360ms. Players stay three parts behind. Shorter parts cost edges more CPU, and leave less time to repair a lost block. An edit takes effect in the next playlist.",
        ).optional(),
        signedUrls: z
          .boolean()
          .default(false)
          .describe("Edges serve only URLs with a token, from halocast token --playback or your own application."),
        tls,
        rewind,
        rewindSize,
        push,
        slate,
        service: playoutService,
      })
      .prefault({})
      .describe("How edges serve players."),
    portal,
    outside,
    security,
    scaling: z
      .strictObject({
        policy: z
          .enum(["Adaptive", "CLive"])
          .default("Adaptive")
          .describe(
            "CLive adds or removes one pod a period. Adaptive adds all that are needed at once, and prices a pod by its real traffic.",
          ),
        period: duration("100ms", "10m", "The time between scaling decisions.").default("5s"),
        schedule,
      })
      .prefault({})
      .describe("How angels and helpers are added and removed."),
    cost: z
      .strictObject({
        podPerHour: prices.podPerHour,
        egressPerGB: prices.egressPerGB("from the cloud to edges, or from the portal to viewers"),
        cdnPerGB: z
          .number()
          .min(0)
          .max(1e6)
          .optional()
          .describe("The price of 10^9 bytes from the CDN at portal.fallbackUrl. By default it is egressPerGB."),
        per10kRequests: price(0.004, "The price of 10,000 block requests to the store, on top of egress."),
        per10kWrites: price(0.05, "The price of 10,000 writes to the store's bucket, if it has one."),
        maxPerHour: z
          .number()
          .min(0)
          .max(1e9)
          .optional()
          .describe("No pod is added that takes the hourly cost above this. The store still serves."),
      })
      .prefault({})
      .describe("Your cloud's prices, in any one currency."),
  })
  .superRefine((spec, context) => {
    const { message } = NO_PORT_CLASH;
    if (hasPortClash(spec)) context.addIssue({ code: "custom", path: ["outside", "registrar", "port"], message });
    for (const section of sectionsWithSamePort(spec))
      context.addIssue({ code: "custom", path: [section, "service"], message: SAME_PORT });
    if (spec.playout.slate && spec.edge.pool === undefined)
      context.addIssue({ code: "custom", path: ["playout", "slate"], message: SLATE_NEEDS_POOL.message });
  })
  .meta(rules(...DIFFERENT_PORTS, NO_PORT_CLASH, SLATE_NEEDS_POOL))
  .describe("A live stream, its targets, and the resources that may be used to meet them.");

export const channelSchema = z.strictObject({
  apiVersion: z.literal(`${GROUP}/${VERSION}`),
  kind: z.literal(KIND),
  metadata,
  spec: specSchema,
  status: z.unknown().optional(),
});

/** A channel's spec. No user writes `resolvedPool`: `inPool` adds it. */
export type ChannelSpec = z.output<typeof specSchema> & { readonly resolvedPool?: ResolvedPool };
export type Channel = Omit<z.output<typeof channelSchema>, "spec"> & { spec: ChannelSpec };
