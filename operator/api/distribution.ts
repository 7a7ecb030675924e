import { z } from "zod";
import { MAX_PODS } from "../../common/model/channel-limits.ts";
import type { DailyHours } from "../../proto/generated/halocast/v1/distribution.ts";
import { rules } from "./cel.ts";
import { rate, s3Region, secretName, time } from "./fields.ts";
import { files } from "./file-entries.ts";
import { podOverrides } from "./pod-overrides.ts";
import { size } from "./rewind.ts";
import { GROUP, metadata, MIN_WITHIN_MAX, minWithinMax, poolName, prices, VERSION } from "./shared-fields.ts";
import { inputFields } from "./source-settings.ts";

/** The resource as the Kubernetes client names it. */
export const DISTRIBUTIONS = {
  apiVersion: `${GROUP}/${VERSION}`,
  kind: "FileDistribution",
  plural: "filedistributions",
} as const;

const timeOfDay = (description: string): z.ZodString =>
  z
    .string('must be a time of day in quotes. Write it like "22:00".')
    .max(5)
    .regex(/^([01][0-9]|2[0-3]):[0-5][0-9]$/, 'must be a time of day from 00:00 to 23:59. Write it like "22:00".')
    .describe(description);

function isTimeZone(timeZone: string): boolean {
  try {
    return Boolean(new Intl.DateTimeFormat("en", { timeZone }));
  } catch {
    return false;
  }
}

const NO_HOURS = "is the same as from. Remove hours to transfer all day.";

const hours = z
  .strictObject({
    from: timeOfDay("When edges begin to transfer each day."),
    to: timeOfDay("When they pause. If this is before `from`, it is on the next day."),
    timeZone: z
      .string()
      .max(64)
      .refine(isTimeZone, "is not an IANA time zone. Write it like Europe/London.")
      .default("UTC")
      .describe("The IANA time zone of both."),
  })
  .refine(({ from, to }) => from !== to, { path: ["to"], message: NO_HOURS })
  .meta(rules({ rule: "self.from != self.to", message: NO_HOURS, fieldPath: ".to" }))
  .optional()
  .describe("The hours of the day in which edges send and receive pieces. By default, all day.");

const s3 = z
  .strictObject({
    endpoint: z
      .string()
      .max(512)
      .regex(
        /^https?:\/\/([A-Za-z0-9]([-.A-Za-z0-9]*[A-Za-z0-9])?|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?\/?$/,
        "must be a server's address, with no bucket, password or query. Write it like https://minio.example:9000",
      )
      .optional()
      .describe("An S3-compatible server. By default it is AWS."),
    region: s3Region(),
  })
  .optional()
  .describe("Where s3: URLs lead.");

const source = z
  .strictObject({
    upload: rate("10k", "100G", "The highest rate at which the source sends to peers.").default("100M"),
    secretName: secretName()
      .optional()
      .describe(
        "A Secret with any of headers, username, password and ca.crt, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. Only the source reads it.",
      ),
    trustedHosts: inputFields.trustedHosts,
    s3,
    spoolSize: size(
      "The disk space to reserve for the source's copy of the files. Without it none is reserved, and the node's disk is the limit.",
    ),
    podTemplate: podOverrides("source"),
  })
  .prefault({})
  .describe("The pod that reads the origin once, signs the manifest, and runs the registrar.");

const angels = z
  .strictObject({
    min: z.int().min(0).max(MAX_PODS).default(0).describe("The angels to keep while any edge is receiving."),
    max: z.int().min(0).max(MAX_PODS).default(8).describe("The most angels to rent."),
    upload: rate("10k", "100G", "The highest rate at which each angel sends to peers.").default("20M"),
    podTemplate: podOverrides("angel"),
  })
  .superRefine(minWithinMax)
  .meta(rules(MIN_WITHIN_MAX))
  .prefault({})
  .describe("Cloud pods that add upload. The operator rents the fewest that meet the deadline.");

/** The one definition of a FileDistribution's spec: its types, its defaults and the CRD all come from here. */
export const distributionSpecSchema = z
  .strictObject({
    suspend: z
      .boolean()
      .default(false)
      .describe(
        "Pauses new versions, scaling, repairs and upgrades. The transfer goes on, and takes a new deadline or hours.",
      ),
    pool: poolName().describe("The EdgePool, in this namespace, whose edges get the files."),
    files,
    revision: z
      .string()
      .max(253)
      .optional()
      .describe("Any text. A change makes a new version of the same list, as when a folder or an origin has changed."),
    deadline: time(
      "When every edge is to have the files, in RFC 3339. Without one, they go as fast as they can with angels.min.",
    ).optional(),
    release: z
      .enum(["EachWhenDone", "Together"])
      .default("EachWhenDone")
      .describe("EachWhenDone: an edge shows the files once it has them. Together: none does until all have them."),
    atDeadline: z
      .enum(["Wait", "Release"])
      .default("Wait")
      .describe(
        "With Together, what happens if some edges lack the files at the deadline. Release: the others show them. Wait: none does yet.",
      ),
    hours,
    source,
    edge: z
      .strictObject({
        download: rate("10k", "100G", "The highest rate at which each edge receives pieces.").optional(),
      })
      .prefault({})
      .describe("Limits on the pool's edges. Their upload is the pool's, less what live streams use."),
    angels,
    cost: z
      .strictObject({ podPerHour: prices.podPerHour, egressPerGB: prices.egressPerGB("from the cloud to edges") })
      .prefault({})
      .describe("Your cloud's prices, in any one currency."),
  })
  .describe("Files for every edge of a pool, and the resources that may be used to bring them there in time.");

export const distributionSchema = z.strictObject({
  apiVersion: z.literal(DISTRIBUTIONS.apiVersion),
  kind: z.literal(DISTRIBUTIONS.kind),
  metadata,
  spec: distributionSpecSchema,
  status: z.unknown().optional(),
});

export type DistributionSpec = z.output<typeof distributionSpecSchema>;
export type Distribution = z.output<typeof distributionSchema>;

/** Why `atDeadline: Release` does nothing in this spec, and the remedy, if that is so. */
export function ignoredAtDeadline({ atDeadline, release, deadline }: DistributionSpec): string | undefined {
  if (atDeadline !== "Release") return undefined;
  if (release !== "Together")
    return "has no effect, since no edge waits for another. Set spec.release to Together, or remove it.";
  return deadline === undefined ? "has no effect without a deadline. Set spec.deadline, or remove it." : undefined;
}

export function dailyHoursOf(given: DistributionSpec["hours"]): DailyHours | undefined {
  const minuteOf = (text: string): number => 60 * Number(text.slice(0, 2)) + Number(text.slice(3));
  return given && { fromMinute: minuteOf(given.from), toMinute: minuteOf(given.to), timeZone: given.timeZone };
}
