// The stored form of a channel's audience history: JSON in gzip. docs/guides/audience.md describes it.
import { z } from "zod";
import { decodeVersioned, encodeVersioned } from "../storage/versioned.ts";

/** The name of the file, and of the ConfigMap's key. */
export const HISTORY_FILE = "history.json.gz";
/** The most JSON that is unpacked. The fullest history has about 3 MB. */
const MAX_JSON_BYTES = 8 * 2 ** 20;

const amount = z.number().min(0);
const time = z.number().min(0).max(8e15);
const costsSchema = z.object({ pods: amount, egress: amount, requests: amount, cdn: amount });
/** A site's name, the most viewers that it had at once, and its counts as a `CountsRow`. */
const siteSchema = z.tuple([z.string(), amount, z.array(amount)]);

/** What happened between two times, in milliseconds since 1970. */
const sampleSchema = z.object({
  fromMs: time,
  toMs: time,
  /** The most viewers at once, with the estimate for the CDN. */
  peak: amount,
  /** The payload that edges received from the cloud. */
  cloudBytes: amount,
  costs: costsSchema,
  sites: z.array(siteSchema),
});

/** The running totals at one time. A sample is the difference between two readings. */
const readingSchema = z.object({
  atMs: time,
  /** The registrar's epoch, and when it began. `cloudBytes` and the sites' counts are totals since then. */
  epoch: amount,
  epochSinceMs: z.number(),
  cloudBytes: amount,
  /** In place of its peak, each site has its viewers at this time. */
  sites: z.array(siteSchema),
  /** When the ledger was opened. The costs are totals since then. */
  ledgerSinceMs: time,
  costs: costsSchema,
});

const historySchema = z.object({
  /** Oldest first. There are none for the times in which nobody watched. */
  samples: z.array(sampleSchema),
  /** The reading up to which the samples go. A new operator continues from it. */
  recordedTo: readingSchema,
});

export type HistoryCosts = z.output<typeof costsSchema>;
export type SiteRow = z.output<typeof siteSchema>;
export type Sample = z.output<typeof sampleSchema>;
export type Reading = z.output<typeof readingSchema>;
export type History = z.output<typeof historySchema>;

const FORMAT = { version: 1, schema: historySchema, maxJsonBytes: MAX_JSON_BYTES };

export function encodeHistory(history: History): Buffer {
  return encodeVersioned(FORMAT, history);
}

export function decodeHistory(bytes: Uint8Array): History | "damaged" | "newer" {
  return decodeVersioned(FORMAT, bytes);
}
