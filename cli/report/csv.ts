import { round, timestamp } from "../../common/base/wording.ts";
import { HEIGHT_LABELS } from "../../common/model/audience.ts";
import type { Sample } from "../../operator/history/format.ts";
import { allSitesIn, eachSiteIn, totalCost, type Figures } from "./figures.ts";

type Cell = string | number | undefined;

const seconds = (ms: number | undefined): Cell => ms && round(ms / 1000, 3);

const SITE_COLUMNS: Record<string, (figures: Figures, sample: Sample) => Cell> = {
  from: (_, { fromMs }) => timestamp(fromMs),
  to: (_, { toMs }) => timestamp(toMs),
  site: ({ site }) => site,
  peak_viewers: ({ peak }) => peak,
  mean_viewers: ({ viewerMs }, { fromMs, toMs }) => round(viewerMs / Math.max(1, toMs - fromMs), 2),
  edge_viewer_seconds: ({ edgeViewerMs }) => seconds(edgeViewerMs),
  portal_viewer_seconds: ({ portalViewerMs }) => seconds(portalViewerMs),
  cdn_viewer_seconds: ({ cdnPlayedMs }) => seconds(cdnPlayedMs),
  pages_started: ({ pages }) => pages,
  mean_start_seconds: ({ meanStartMs }) => seconds(meanStartMs),
  played_seconds: ({ playedMs }) => seconds(playedMs),
  stalls: ({ stalls }) => stalls,
  stalled_seconds: ({ stalledMs }) => seconds(stalledMs),
  ...Object.fromEntries(
    HEIGHT_LABELS.map((label, index) => [
      `played_${label}_seconds`,
      ({ heightMs }: Figures) => seconds(heightMs[index]),
    ]),
  ),
  edge_served_bytes: ({ edgeBytes }) => edgeBytes,
  edge_received_bytes: ({ edgeReceivedBytes }) => edgeReceivedBytes,
  wan_saved_bytes: ({ savedBytes }) => savedBytes,
  portal_served_bytes: ({ portalBytes }) => portalBytes,
  cdn_estimated_bytes: ({ cdnBytes }) => cdnBytes,
};

/** The columns that only the row of all sites fills. */
const CHANNEL_COLUMNS: Record<string, (sample: Sample) => Cell> = {
  cloud_to_edge_bytes: ({ cloudBytes }) => cloudBytes,
  cost: ({ costs }) => round(totalCost(costs), 8),
  pods_cost: ({ costs }) => costs.pods,
  egress_cost: ({ costs }) => costs.egress,
  requests_cost: ({ costs }) => costs.requests,
  cdn_estimated_cost: ({ costs }) => costs.cdn,
};

/** The report as CSV (RFC 4180). Each sample has a row for all sites together, and then one for each site. */
export function reportCsv(samples: readonly Sample[]): string {
  const rows = samples.flatMap((sample) =>
    [allSitesIn(sample), ...eachSiteIn(sample)].map((figures, index) => [
      ...Object.values(SITE_COLUMNS).map((cellOf) => cellOf(figures, sample)),
      ...Object.values(CHANNEL_COLUMNS).map((cellOf) => (index === 0 ? cellOf(sample) : undefined)),
    ]),
  );
  const header = [...Object.keys(SITE_COLUMNS), ...Object.keys(CHANNEL_COLUMNS)];
  return [header, ...rows].map((row) => `${row.map(written).join(",")}\r\n`).join("");
}

/** Writes a cell. An apostrophe goes before text that a spreadsheet would run as a formula. */
function written(cell: Cell): string {
  if (typeof cell !== "string") return String(cell ?? "");
  const text = /^[\s=+\-@]/.test(cell) ? `'${cell}` : cell;
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}
