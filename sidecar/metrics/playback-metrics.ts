import type { AudienceCounts } from "../../proto/generated/halocast/v1/audience.ts";
import { HEIGHT_LABELS, START_BOUNDS_MS, sumOfCounts } from "../../common/model/audience.ts";
import type { MetricDefinition, Sample } from "../../common/process/metric-table.ts";

interface PlaybackMetric extends MetricDefinition {
  readonly read: (totals: ReadonlyMap<string, AudienceCounts>) => Sample[];
}

const START_LABELS = [...START_BOUNDS_MS.map((ms) => String(ms / 1000)), "+Inf"];

const bySite =
  (samplesOf: (counts: AudienceCounts) => Sample[]): PlaybackMetric["read"] =>
  (totals) =>
    [...totals].flatMap(([site, counts]) =>
      samplesOf(counts).map(([labels, value]): Sample => [{ site, ...labels }, value]),
    );

/** The metrics in which a portal exports what viewers' pages report. A channel's figure is the sum over its portals. */
export const PLAYBACK_METRICS = {
  playbackPlayed: {
    name: "halocast_playback_played_seconds_total",
    type: "counter",
    help: "On a portal: the time that viewers' pages report as played, by where the media came from.",
    labels: { site: [], via: ["edge", "portal", "cdn"] },
    read: bySite(({ edgePlayedMs, portalPlayedMs, cdnPlayedMs }) => [
      [{ via: "edge" }, edgePlayedMs / 1000],
      [{ via: "portal" }, portalPlayedMs / 1000],
      [{ via: "cdn" }, cdnPlayedMs / 1000],
    ]),
  },
  playbackStalled: {
    name: "halocast_playback_stalled_seconds_total",
    type: "counter",
    help: "On a portal: the time for which pages report that the picture stood, although it was to play.",
    labels: { site: [] },
    read: bySite(({ stalledMs }) => [[{}, stalledMs / 1000]]),
  },
  playbackStalls: {
    name: "halocast_playback_stalls_total",
    type: "counter",
    help: "On a portal: the stalls that pages report.",
    labels: { site: [] },
    read: bySite(({ stalls }) => [[{}, stalls]]),
  },
  playbackStarts: {
    name: "halocast_playback_starts_total",
    type: "counter",
    help: "On a portal: the pages that showed their first picture within this many seconds. Each counts under every bound that it met.",
    labels: { site: [], within: START_LABELS },
    read: bySite(({ starts }) => {
      let sum = 0;
      return START_LABELS.map((within, index) => [{ within }, (sum += starts[index] ?? 0)]);
    }),
  },
  playbackRenditions: {
    name: "halocast_playback_rendition_seconds_total",
    type: "counter",
    help: "On a portal: the time that pages report as played, by the picture's height, rounded up to a usual one.",
    labels: { height: HEIGHT_LABELS },
    read: (totals) => {
      const { heightMs } = sumOfCounts([...totals.values()]);
      return HEIGHT_LABELS.map((height, index) => [{ height }, (heightMs[index] ?? 0) / 1000]);
    },
  },
  playbackCdnBytes: {
    name: "halocast_playback_cdn_bytes_total",
    type: "counter",
    help: "On a portal: an estimate of the bytes from the CDN at portal.fallbackUrl, from the time and bitrate that pages report.",
    labels: { site: [] },
    read: bySite(({ cdnBytes }) => [[{}, cdnBytes]]),
  },
} satisfies Record<string, PlaybackMetric>;
