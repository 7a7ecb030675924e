import type { AudienceCounts } from "../../proto/generated/halocast/v1/audience.ts";
import type { Report } from "../../proto/generated/halocast/v1/report.ts";
import { countsOf, playedMsOf, rowOf, sumOfRows } from "../../common/model/audience.ts";
import type { Ledger } from "../api/status.ts";
import { cdnViewersOf } from "../status/audience.ts";
import type { Reading, Sample, SiteRow } from "./format.ts";
import { eachHistoryCost } from "./samples.ts";

/** Readings that are further apart than this have a time between them in which no operator was looking. */
const BREAK_MS = 60_000;

/**
 * Takes a reading, unless the report is one that the ledger has not taken either. A total never falls below that of
 * `last`, although a restarted registrar resumes from a checkpoint that is a little behind.
 */
export function readingOf(
  report: Report | undefined,
  ledger: Ledger,
  last: Reading | undefined,
  nowMs: number,
): Reading | undefined {
  if (!report?.audience || report.epoch !== ledger.counted.epoch) return undefined;
  const { epoch, ageMs, audience } = report;
  const before = last?.epoch === epoch ? last : undefined;
  const sites = new Map(before?.sites.map(([site, , counts]): [string, SiteRow] => [site, [site, 0, counts]]));
  for (const figures of audience.sites) {
    const { site, edgeViewers, portalViewers, totals = countsOf() } = figures;
    const [, , known = []] = sites.get(site) ?? [];
    const counts = sumOfRows(known, growth(known, rowOf(totals).map(Math.round)));
    sites.set(site, [site, edgeViewers + portalViewers + cdnViewersOf(figures, audience), counts]);
  }
  return {
    atMs: nowMs,
    epoch,
    epochSinceMs: before?.epochSinceMs ?? Math.round(nowMs - ageMs),
    cloudBytes: ledger.counted.cloudBytes,
    sites: [...sites.values()],
    ledgerSinceMs: Date.parse(ledger.since),
    costs: eachHistoryCost((part) => ledger.costs[part] ?? 0),
  };
}

/** What happened between two readings, if anybody watched. Without `from`, it is all that `to` has counted. */
export function sampleBetween(from: Reading | undefined, to: Reading): Sample | undefined {
  const inEpoch = from?.epoch === to.epoch ? from : undefined;
  const inLedger = from?.ledgerSinceMs === to.ledgerSinceMs ? from : undefined;
  const before = new Map(inEpoch?.sites.map((row) => [row[0], row]));
  const sites = to.sites
    .map(([site, viewers, counts]): SiteRow => {
      const [, earlierViewers = 0, earlierCounts = []] = before.get(site) ?? [];
      return [site, Math.max(viewers, earlierViewers), growth(earlierCounts, counts)];
    })
    .filter(([, viewers, counts]) => viewers > 0 || counts.length > 0);
  const all = countsOf(sites.map(([, , counts]) => counts).reduce(sumOfRows, []));
  const peak = Math.max(viewersIn(to), inEpoch ? viewersIn(inEpoch) : 0);
  if (peak + watchedMsOf(all) + all.starts.reduce((a, b) => a + b) === 0) return undefined;

  const sample = {
    fromMs: Math.min(to.atMs, from?.atMs ?? to.epochSinceMs),
    toMs: to.atMs,
    peak,
    cloudBytes: Math.max(0, to.cloudBytes - (inEpoch?.cloudBytes ?? 0)),
    costs: eachHistoryCost((part) => Math.max(0, to.costs[part] - (inLedger?.costs[part] ?? 0))),
    sites,
  };
  const isUnbroken = inLedger && (to.atMs - inLedger.atMs <= BREAK_MS || (inEpoch && viewersIn(inEpoch) > 0));
  if (isUnbroken) return sample;

  // The audience came while nobody was looking. It is taken to have come as late as it can have, and is given only
  // that time's share of what the channel uses with or without viewers.
  const countedMs = Math.max(1, to.atMs - (inEpoch?.atMs ?? to.epochSinceMs));
  const spanMs = Math.min(countedMs, Math.ceil(watchedMsOf(all) / Math.max(1, peak)));
  const share = spanMs / countedMs;
  const costShare = Math.min(1, spanMs / Math.max(1, to.atMs - (inLedger?.atMs ?? to.ledgerSinceMs)));
  const shared = (counts: AudienceCounts): number[] =>
    rowOf({ ...counts, edgeReceivedBytes: Math.round(share * counts.edgeReceivedBytes) });
  return {
    ...sample,
    fromMs: to.atMs - spanMs,
    cloudBytes: Math.round(share * sample.cloudBytes),
    costs: eachHistoryCost((part) => (part === "cdn" ? 1 : costShare) * sample.costs[part]),
    sites: sites.map(([site, viewers, counts]) => [site, viewers, shared(countsOf(counts))]),
  };
}

function viewersIn({ sites }: Reading): number {
  return sites.reduce((sum, [, viewers]) => sum + viewers, 0);
}

/** The viewers' time, as pods count it or as pages report it, whichever is more. */
function watchedMsOf(counts: AudienceCounts): number {
  const { edgeViewerMs, portalViewerMs, cdnPlayedMs, stalledMs } = counts;
  return Math.max(edgeViewerMs + portalViewerMs + cdnPlayedMs, playedMsOf(counts) + stalledMs);
}

/** How much each count has risen, as a row. */
function growth(before: readonly number[], after: readonly number[]): number[] {
  return rowOf(countsOf(after.map((count, index) => Math.max(0, count - (before[index] ?? 0)))));
}
