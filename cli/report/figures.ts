import type { AudienceCounts } from "../../proto/generated/halocast/v1/audience.ts";
import { countsOf, playedMsOf, START_BOUNDS_MS, sumOfRows } from "../../common/model/audience.ts";
import type { HistoryCosts, Sample } from "../../operator/history/format.ts";

/** What a report says of one site, or of all, over some time. */
export interface Figures extends AudienceCounts {
  readonly site: string;
  readonly peak: number;
  /** The viewers' time: as edges and the portal count it, and on the CDN as pages report it. */
  readonly viewerMs: number;
  readonly playedMs: number;
  /** The pages that showed a first picture. */
  readonly pages: number;
  /** The percentage of the reported time for which pictures stood. Absent if no page reported. */
  readonly stalledPercent: number | undefined;
  readonly meanStartMs: number | undefined;
  /** What edges sent to players, less what the edges took in. All of the latter is taken to have crossed the WAN. */
  readonly savedBytes: number;
}

const ALL_SITES = "(all)";

export function allSitesIn({ peak, sites }: Sample): Figures {
  return figuresOf(ALL_SITES, peak, sites.map(([, , counts]) => counts).reduce(sumOfRows, []));
}

/** Each site's figures, the most watched first. */
export function eachSiteIn({ sites }: Sample): Figures[] {
  return sites.map((row) => figuresOf(...row)).sort((a, b) => b.viewerMs - a.viewerMs || (a.site < b.site ? -1 : 1));
}

export function totalCost({ pods, egress, requests, cdn }: HistoryCosts): number {
  return pods + egress + requests + cdn;
}

/** The bound within which this share of the pages had a picture. It is Infinity if that is beyond the last bound. */
export function startBoundMs({ starts, pages }: Figures, share: number): number {
  let sum = 0;
  return START_BOUNDS_MS[starts.findIndex((count) => (sum += count) >= share * pages)] ?? Infinity;
}

function figuresOf(site: string, peak: number, row: readonly number[]): Figures {
  const counts = countsOf(row);
  const { stalledMs } = counts;
  const [playedMs, pages] = [playedMsOf(counts), counts.starts.reduce((a, b) => a + b)];
  return {
    ...counts,
    site,
    peak,
    viewerMs: counts.edgeViewerMs + counts.portalViewerMs + counts.cdnPlayedMs,
    playedMs,
    pages,
    stalledPercent: playedMs + stalledMs > 0 ? (100 * stalledMs) / (playedMs + stalledMs) : undefined,
    meanStartMs: pages > 0 ? counts.startMs / pages : undefined,
    savedBytes: counts.edgeBytes - counts.edgeReceivedBytes,
  };
}
