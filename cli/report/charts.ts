import { NO_SITE, OTHER_SITES } from "../../common/model/audience.ts";
import type { Sample } from "../../operator/history/format.ts";
import { plot, type Plot } from "../../simulator/report/plot.ts";
import { allSitesIn, eachSiteIn, type Figures } from "./figures.ts";

const POINTS = { plot: 300, sparkline: 60 };
const MAX_PLOTTED_SITES = 5;
/** What pages report is averaged over this time at least, because each reports only every 30 s. */
const REPORTED_WINDOW_MS = 60_000;
const MINUTE_MS = 60_000;
/** The steps of the time axis, in minutes. */
const TICK_MINUTES = [1 / 12, 1 / 6, 1 / 2, 1, 2, 5, 10, 15, 30, 60, 120, 240, 360, 720, 1440, 2880, 10_080];

type Timed = Figures & Pick<Sample, "fromMs" | "toMs">;

export function siteName(site: string): string {
  return site === NO_SITE ? "No site" : site === OTHER_SITES ? "Other sites" : site;
}

/** Draws a report's samples against the time of day, in this machine's time zone. */
export class Charts {
  readonly #whole: Sample;
  readonly #all: Timed[] = [];
  readonly #bySite = new Map<string, Timed[]>();

  /** `whole` is the sum of the samples. */
  constructor(samples: readonly Sample[], whole: Sample) {
    this.#whole = whole;
    for (const { site } of eachSiteIn(whole)) this.#bySite.set(site, []);
    for (const sample of samples) {
      const { fromMs, toMs } = sample;
      this.#all.push({ ...allSitesIn(sample), fromMs, toMs });
      for (const figures of eachSiteIn(sample)) this.#bySite.get(figures.site)?.push({ ...figures, fromMs, toMs });
    }
  }

  viewers(): string {
    const { portalViewerMs, cdnPlayedMs } = allSitesIn(this.#whole);
    const parts = [
      { label: "on edges", values: this.#rates(this.#all, "edgeViewerMs") },
      ...(portalViewerMs > 0 ? [{ label: "on the portal", values: this.#rates(this.#all, "portalViewerMs") }] : []),
      ...(cdnPlayedMs > 0 ? [{ label: "on the CDN, estimated", values: this.#rates(this.#all, "cdnPlayedMs") }] : []),
    ];
    const all = { label: "all", values: this.#viewers(this.#all) };
    return this.#plot("At all sites", parts.length > 1 ? [all, ...parts] : parts);
  }

  largestSites(): string {
    const largest = [...this.#bySite].slice(0, MAX_PLOTTED_SITES);
    if (largest.length < 2) return "";
    const series = largest.map(([site, timed]) => ({ label: siteName(site), values: this.#viewers(timed) }));
    return this.#plot("At the largest sites", series);
  }

  stalls(): string {
    const played = this.#rates(this.#all, "playedMs");
    const values = this.#rates(this.#all, "stalledMs").map((stalled, index) => {
      const all = stalled + (played[index] ?? 0);
      return all > 0 ? (100 * stalled) / all : undefined;
    });
    return this.#plot("Stalled, % of the time", [{ label: "all pages", values }]);
  }

  /** A site's viewers over time, on a scale of its own. */
  sparkline(site: string): string {
    const values = this.#viewers(this.#bySite.get(site) ?? [], POINTS.sparkline);
    const top = Math.max(1, ...values);
    const points = values.map((value, index) => `${index} ${(17 - (16 * value) / top).toFixed(1)}`);
    const path = `<path class="line s0" d="M${points.join("L")}"/>`;
    return `<svg class="spark" viewBox="0 0 ${values.length} 18" preserveAspectRatio="none" aria-hidden="true">${path}</svg>`;
  }

  #viewers(timed: readonly Timed[], points = POINTS.plot): number[] {
    const parts = (["edgeViewerMs", "portalViewerMs", "cdnPlayedMs"] as const).map((count) =>
      this.#rates(timed, count, points),
    );
    return Array.from({ length: points }, (_, index) => parts.reduce((sum, part) => sum + (part[index] ?? 0), 0));
  }

  /** How fast a time grows, at evenly spaced points. For the viewers' time, that is the mean number of viewers. */
  #rates(timed: readonly Timed[], count: keyof Figures & `${string}Ms`, points = POINTS.plot): number[] {
    const { fromMs, toMs } = this.#whole;
    const stepMs = (toMs - fromMs) / points;
    const windowMs = Math.max(stepMs, count.endsWith("ViewerMs") ? 0 : REPORTED_WINDOW_MS);
    return Array.from({ length: points }, (_, index) => {
      const middleMs = fromMs + (index + 0.5) * stepMs;
      const [startMs, endMs] = [Math.max(fromMs, middleMs - windowMs / 2), Math.min(toMs, middleMs + windowMs / 2)];
      let sum = 0;
      for (const one of timed) {
        const sharedMs = Math.min(endMs, one.toMs) - Math.max(startMs, one.fromMs);
        if (sharedMs > 0) sum += (Number(one[count] ?? 0) * sharedMs) / (one.toMs - one.fromMs);
      }
      return sum / (endMs - startMs) || 0;
    });
  }

  #plot(title: string, series: Plot["series"]): string {
    return plot({ title, series, marks: [], leastTop: 1, labels: this.#timeLabels() });
  }

  #timeLabels(): [number, string][] {
    const { fromMs, toMs } = this.#whole;
    const spanMs = Math.max(1, toMs - fromMs);
    const stepMs = Math.round(MINUTE_MS * (TICK_MINUTES.find((step) => MINUTE_MS * step * 7 >= spanMs) ?? Infinity));
    const offsetMs = MINUTE_MS * new Date(fromMs).getTimezoneOffset();
    const format = new Intl.DateTimeFormat("en-GB", {
      ...(spanMs > 1440 * MINUTE_MS && { day: "numeric", month: "short" }),
      hour: "2-digit",
      minute: "2-digit",
      ...(stepMs < MINUTE_MS && { second: "2-digit" }),
    });
    const labels: [number, string][] = [];
    for (let atMs = Math.ceil((fromMs - offsetMs) / stepMs) * stepMs + offsetMs; atMs <= toMs; atMs += stepMs)
      labels.push([(POINTS.plot * (atMs - fromMs)) / spanMs, format.format(atMs)]);
    return labels;
  }
}
