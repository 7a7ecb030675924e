// The arithmetic of audience figures, which portals, the registrar, the operator and the event report share.
import type { AudienceCounts } from "../../proto/generated/halocast/v1/audience.ts";

/** The site of edges without a zone, and of viewers who belong to no site. A zone cannot have brackets. */
export const NO_SITE = "(none)";
/** The site that stands for all sites beyond a limit. */
export const OTHER_SITES = "(other)";
/** The most sites that are told apart. */
export const MAX_SITES = 500;

/** The upper bounds of the buckets of `AudienceCounts.starts`. A last bucket has the rest. */
export const START_BOUNDS_MS = [500, 1000, 1500, 2000, 3000, 5000, 10_000];
/** The upper bounds of the buckets of `AudienceCounts.heightMs`. A last bucket has the rest. */
export const HEIGHT_BOUNDS = [240, 360, 480, 540, 720, 1080, 1440];
export const HEIGHT_LABELS = [...HEIGHT_BOUNDS, 2160].map((height) => `${height}p`);

/** The order of a row. It is a stored format, so a new count may only be added at the end of the row. */
const SCALARS = [
  "edgeReceivedBytes",
  "edgeViewerMs",
  "edgeBytes",
  "portalViewerMs",
  "portalBytes",
  "edgePlayedMs",
  "portalPlayedMs",
  "cdnPlayedMs",
  "cdnBytes",
  "stalls",
  "stalledMs",
  "startMs",
] as const;
const BUCKETS = 8;

/** Counts as a list of numbers: the scalars, then `starts`, then `heightMs`. Zeros at the end are left out. */
export type CountsRow = readonly number[];

export function rowOf(counts: AudienceCounts): number[] {
  const row = [
    ...SCALARS.map((name) => counts[name]),
    ...bucketsAt(counts.starts, 0),
    ...bucketsAt(counts.heightMs, 0),
  ];
  return row.slice(0, row.findLastIndex((count) => count !== 0) + 1);
}

/** The counts of a row. Without a row they are all 0. */
export function countsOf(row: CountsRow = []): AudienceCounts {
  const scalars = Object.fromEntries(SCALARS.map((name, index) => [name, row[index] ?? 0]));
  const [starts, heightMs] = [bucketsAt(row, SCALARS.length), bucketsAt(row, SCALARS.length + BUCKETS)];
  return { ...(scalars as Record<(typeof SCALARS)[number], number>), starts, heightMs };
}

export function sumOfRows(one: CountsRow, other: CountsRow): number[] {
  const length = Math.max(one.length, other.length);
  return Array.from({ length }, (_, index) => (one[index] ?? 0) + (other[index] ?? 0));
}

export function sumOfCounts(all: readonly AudienceCounts[]): AudienceCounts {
  return countsOf(all.map(rowOf).reduce(sumOfRows, []));
}

export function playedMsOf({ edgePlayedMs, portalPlayedMs, cdnPlayedMs }: AudienceCounts): number {
  return edgePlayedMs + portalPlayedMs + cdnPlayedMs;
}

/** The index of the bucket that a value falls in. */
export function bucketOf(bounds: readonly number[], value: number): number {
  return bounds.filter((bound) => value > bound).length;
}

/** The name under which a site is counted in a collection that is to hold at most `most` sites, and `OTHER_SITES`. */
export function siteWithin(known: Pick<ReadonlySet<string>, "has" | "size">, site: string, most = MAX_SITES): string {
  return known.has(site) || known.size < most ? site : OTHER_SITES;
}

function bucketsAt(values: readonly number[], first: number): number[] {
  return Array.from({ length: BUCKETS }, (_, index) => values[first + index] ?? 0);
}
