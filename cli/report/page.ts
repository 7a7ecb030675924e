import { money, round } from "../../common/base/wording.ts";
import { HEIGHT_LABELS, START_BOUNDS_MS } from "../../common/model/audience.ts";
import type { Sample } from "../../operator/history/format.ts";
import { merged } from "../../operator/history/samples.ts";
import { htmlDocument } from "../../simulator/report/document.ts";
import { escaped } from "../../common/base/escaped.ts";
import { Charts, siteName } from "./charts.ts";
import { allSitesIn, eachSiteIn, startBoundMs, totalCost, type Figures } from "./figures.ts";

const STYLE = `
h1 { margin-bottom: 0; } h1 + p { margin-top: 0; } h3 { font-size: 1rem; margin-bottom: 0.25rem; }
dl { display: grid; grid-template-columns: repeat(auto-fit, minmax(13rem, 1fr)); gap: 0.75rem; }
dl div { border: 1px solid #8884; border-radius: 6px; padding: 0.5rem 0.75rem; }
dd { margin: 0; font-size: 1.6rem; font-weight: 600; }
table { border-collapse: collapse; } th { font-weight: normal; } thead th { font-weight: 600; white-space: normal; }
td, thead th + th { text-align: right; padding: 0 0 0 0.75rem; font-variant-numeric: tabular-nums; } td { white-space: nowrap; }
.sites { overflow-x: auto; overflow-wrap: normal; } .sites table { width: 100%; } .sites tbody tr { border-top: 1px solid #8884; }
.sites thead th { vertical-align: bottom; } .spark { width: 6rem; height: 18px; vertical-align: middle; }
.spark path { vector-effect: non-scaling-stroke; } .bar { width: 50%; } .bar div { height: 0.8em; background: #0072b2; }
.note { font-size: 0.9rem; opacity: 0.8; } figure, tr { break-inside: avoid; }`;

const NO_REPORTS = "No page reported. Only the portal's page does; other players are counted, but say nothing of this.";
const NOTES = [
  "A viewer is a player that took media in the last 10 s. One who moves between an edge and the portal counts twice for that long.",
  "Start times, stalls and renditions are what viewers' pages reported, as is everything about the CDN. They cannot be verified.",
  "The WAN bytes saved are what edges sent to players, less the copy of the stream that each edge took in.",
  "The cost is for the times in which somebody watched, at the prices in spec.cost. It is not your provider's bill.",
];

const whole = (value: number): string => Math.round(value).toLocaleString("en");
const hours = (ms: number): string => (ms < 3.6e8 ? String(Number((ms / 3.6e6).toPrecision(2))) : whole(ms / 3.6e6));
const seconds = (ms: number | undefined): string => (ms === undefined ? "–" : `${round(ms / 1000, 1)} s`);
/** Rounds up, so that a stall never shows as 0. */
const stalled = (value: number | undefined): string =>
  value === undefined ? "–" : `${Math.ceil(round(100 * value, 6)) / 100}%`;
const share = (part: number, all: number): string => (all > 0 ? `${round((100 * part) / all, 1)}%` : "–");

function bytes(count: number): string {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, Math.abs(count))) / 3));
  return `${Number((count / 1000 ** power).toPrecision(3))} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

/** The report of some samples as one HTML file, with no script and nothing to fetch. There must be at least one. */
export function reportPage(channel: string, samples: readonly Sample[]): string {
  const event = samples.reduce(merged);
  const [all, charts] = [allSitesIn(event), new Charts(samples, event)];
  const format = new Intl.DateTimeFormat("en-GB", { dateStyle: "long", timeStyle: "long" });
  const headlines = {
    "Most viewers at once": `${all.cdnPlayedMs > 0 ? "about " : ""}${whole(all.peak)}`,
    "Hours watched": hours(all.viewerMs),
    "Mean start time": seconds(all.meanStartMs),
    "Time stalled": stalled(all.stalledPercent),
    "WAN bytes saved": all.savedBytes > 0 ? bytes(all.savedBytes) : "None",
    Cost: money(totalCost(event.costs)),
  };
  const body = `<h1>${escaped(channel)}: who watched, and how well</h1>
<p>${escaped(`${format.format(event.fromMs)} to ${format.format(event.toMs)}`)}</p>
<dl>${Object.entries(headlines)
    .map(([name, value]) => `<div><dt>${name}</dt><dd>${value}</dd></div>`)
    .join("\n")}</dl>
<h2>Viewers</h2>
${charts.viewers()}
${charts.largestSites()}
<h2>Sites</h2>
${sitesTable(eachSiteIn(event), charts)}
<h2>Start time, stalls and renditions</h2>
${all.pages + all.playedMs + all.stalledMs > 0 ? playback(all, charts) : `<p>${NO_REPORTS}</p>`}
<h2>Traffic</h2>
${table({
  "Edges sent to players": bytes(all.edgeBytes),
  "Edges took in": bytes(all.edgeReceivedBytes),
  "WAN bytes saved": bytes(all.savedBytes),
  "The cloud sent to edges": bytes(event.cloudBytes),
  "The portal sent to players": bytes(all.portalBytes),
  ...(all.cdnBytes > 0 && { "The CDN sent to players, estimated": bytes(all.cdnBytes) }),
})}
<h2>Cost</h2>
${table({
  "Cloud pods": money(event.costs.pods),
  "Egress, to edges and from the portal": money(event.costs.egress),
  Requests: money(event.costs.requests),
  ...(all.cdnBytes > 0 && { "The CDN, estimated": money(event.costs.cdn) }),
  Total: money(totalCost(event.costs)),
})}
<h2>How this was counted</h2>
<ul class="note">${NOTES.map((note) => `<li>${note}</li>`).join("\n")}</ul>`;
  return htmlDocument(`${channel}: audience report`, body, STYLE);
}

function sitesTable(sites: readonly Figures[], charts: Charts): string {
  const columns: Record<string, (site: Figures) => string> = {
    "Viewers over time": ({ site }) => charts.sparkline(site),
    "Most at once": ({ peak }) => whole(peak),
    Hours: ({ viewerMs }) => hours(viewerMs),
    "On edges": ({ edgeViewerMs, viewerMs }) => share(edgeViewerMs, viewerMs),
    "Mean start": ({ meanStartMs }) => seconds(meanStartMs),
    Stalls: ({ stalls, stalledPercent }) => (stalledPercent === undefined ? "–" : whole(stalls)),
    "Time stalled": ({ stalledPercent }) => stalled(stalledPercent),
    "WAN saved": ({ savedBytes }) => bytes(savedBytes),
  };
  const head = ["Site", ...Object.keys(columns)].map((name) => `<th scope="col">${name}</th>`);
  const rows = sites.map((site) => {
    const cells = Object.values(columns).map((cellOf) => `<td>${cellOf(site)}</td>`);
    return `<tr><th scope="row">${escaped(siteName(site.site))}</th>${cells.join("")}</tr>`;
  });
  return `<div class="sites"><table><thead><tr>${head.join("")}</tr></thead><tbody>${rows.join("\n")}</tbody></table></div>`;
}

function playback(all: Figures, charts: Charts): string {
  const lastBound = seconds(START_BOUNDS_MS.at(-1));
  const bound = (part: number): string => {
    const boundMs = startBoundMs(all, part);
    return all.pages === 0 ? "–" : boundMs === Infinity ? `over ${lastBound}` : seconds(boundMs);
  };
  const startLabels = [...START_BOUNDS_MS.map((ms) => `up to ${seconds(ms)}`), `over ${lastBound}`];
  return `${table({
    "Pages that showed a picture": whole(all.pages),
    "Half of them within": bound(0.5),
    "95% of them within": bound(0.95),
    Stalls: whole(all.stalls),
    "Time stalled, over all pages": `${whole(all.stalledMs / 1000)} s`,
  })}
${charts.stalls()}
${bars("Pages, by their time to the first picture", startLabels, all.starts)}
${bars("Time played, by rendition", HEIGHT_LABELS, all.heightMs)}`;
}

/** A table of names and values, all of which are this page's own words. */
function table(rows: Record<string, string>): string {
  const lines = Object.entries(rows).map(([name, value]) => `<tr><th scope="row">${name}</th><td>${value}</td></tr>`);
  return `<table>${lines.join("\n")}</table>`;
}

/** The shares of a whole, as bars. Those that are empty are left out. */
function bars(title: string, labels: readonly string[], counts: readonly number[]): string {
  const all = counts.reduce((a, b) => a + b);
  const rows = counts.flatMap((count, index) => {
    const bar = `<td class="bar"><div style="width: ${share(count, all)}"></div></td>`;
    return count > 0 ? `<tr><th scope="row">${labels[index]}</th><td>${share(count, all)}</td>${bar}</tr>` : [];
  });
  return all > 0 ? `<h3>${title}</h3><table style="width: min(100%, 30rem)">${rows.join("\n")}</table>` : "";
}
