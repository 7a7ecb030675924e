import type { DashboardBuilder } from "@grafana/grafana-foundation-sdk/dashboard";
import type { MetricDefinition } from "../../common/process/metric-table.ts";
import { CHANNEL_METRICS as CHANNEL } from "../../operator/runtimes/kubernetes/channel-metrics.ts";
import { POD_METRICS as POD } from "../../sidecar/metrics/metrics.ts";
import { channelDashboard, edgeRate, figure, fromOperator, graph, series, stack } from "./parts.ts";

const FROM_PAGES = "As the portal's pages report it.";

/** PromQL for the rate of what pages report, over all portals. The window holds several reports of each page. */
export function reportedRate(metric: MetricDefinition, { where = "", by = "" } = {}): string {
  return `sum${by && ` by (${by}) `}(rate(${series(metric, ...(where ? [where] : []))}[2m]))`;
}

/** PromQL for the channel's viewers, outside edges included. */
export function viewers({ where = "", by = "" } = {}): string {
  return `sum${by && ` by (${by}) `}(${fromOperator(CHANNEL.viewers, { where, by: "site, via" })})`;
}

export function audienceDashboard(): DashboardBuilder {
  const stalled = (by = ""): string => {
    const time = reportedRate(POD.playbackStalled, { by });
    return `${time} / (${time} + ${reportedRate(POD.playbackPlayed, { by })})`;
  };
  const startedWithin = (seconds: string, by = ""): string =>
    [seconds, "+Inf"].map((bound) => reportedRate(POD.playbackStarts, { where: `within="${bound}"`, by })).join(" / ");
  const [served, taken] = [`8 * ${edgeRate(POD.served)}`, `8 * ${edgeRate(POD.received)}`];
  const count = (title: string, description: string, where: string): ReturnType<typeof figure> =>
    figure({ title, description, unit: "none", queries: { viewers: viewers({ where }) } }).decimals(0);
  const panels = [
    count("Viewers", "Players that took media in the last 10 s from an edge or the portal.", 'via!="cdn"'),
    count("On the portal", "Viewers without an edge. Their bytes are paid for.", 'via="portal"'),
    count("On the CDN", "An estimate from pages' reports. They are not among the viewers.", 'via="cdn"'),
    figure({
      title: "Started within 2 s",
      description: `The share of pages that had their first picture by then. ${FROM_PAGES}`,
      unit: "percentunit",
      queries: { started: startedWithin("2") },
    }).decimals(0),
    figure({
      title: "Time stalled",
      description: `The share of the time for which pictures stood. ${FROM_PAGES}`,
      unit: "percentunit",
      queries: { stalled: stalled() },
    }).decimals(2),
    figure({
      title: "WAN traffic saved",
      description: "What the cluster's edges send to players, less what they take in. Outside edges are not scraped.",
      unit: "bps",
      queries: { saved: `${served} - ${taken}` },
    }),
    stack({
      title: "Viewers, by site",
      description: "The 64 largest sites, with the estimate for the CDN. (none) is viewers without a zone.",
      unit: "none",
      queries: { "{{site}}": viewers({ by: "site" }) },
    }).decimals(0),
    stack({
      title: "Viewers without an edge, by site",
      description: "Viewers on the portal or the CDN. At an office, they load its WAN link.",
      unit: "none",
      queries: { "{{site}}": viewers({ where: 'via!="edge"', by: "site" }) },
    }).decimals(0),
    graph({
      title: "Time stalled, by site",
      description: `HalocastViewersStalling fires above 5%. ${FROM_PAGES}`,
      unit: "percentunit",
      queries: { "{{site}}": stalled("site") },
    }).min(0),
    stack({
      title: "Stalls a minute, by site",
      description: FROM_PAGES,
      unit: "none",
      queries: { "{{site}}": `60 * ${reportedRate(POD.playbackStalls, { by: "site" })}` },
    }),
    graph({
      title: "Started within 2 s, by site",
      description: `The share of new pages that had their first picture by then. ${FROM_PAGES}`,
      unit: "percentunit",
      queries: { "{{site}}": startedWithin("2", "site") },
    })
      .min(0)
      .max(1),
    stack({
      title: "Pages, by rendition",
      description: `The picture's height. ${FROM_PAGES}`,
      unit: "none",
      queries: { "{{height}}": reportedRate(POD.playbackRenditions, { by: "height" }) },
    }),
    graph({
      title: "Traffic at the edges",
      description: "The difference is what the WAN does not carry. Outside edges are not scraped.",
      unit: "bps",
      queries: { "sent to players": served, "taken in": taken },
    }).min(0),
    stack({
      title: "Reports from pages, a second",
      description: "Invalid or limited reports are left out of every figure.",
      unit: "none",
      queries: { "{{result}}": reportedRate(POD.playbackReports, { by: "result" }) },
    }),
  ];
  const board = channelDashboard("Audience", "Who watches, at which site, and how well.");
  return panels.reduce((built, panel) => built.withPanel(panel), board);
}
