import { round } from "../../common/base/wording.ts";
import { siteWithin, sumOfRows } from "../../common/model/audience.ts";
import type { HistoryCosts, Sample, SiteRow } from "./format.ts";

const HOUR_MS = 3_600_000;
/** A new sample grows to this length before the next begins. */
const SAMPLE_MS = 10_000;
/** The limits on a history. With this many figures it takes under 800 KB, and a ConfigMap holds 1 MiB. */
const MOST = { samples: 720, figures: 100_000, ageMs: 35 * 24 * HOUR_MS };

/** Makes the costs from their parts. They are rounded, so that they take little room. */
export function eachHistoryCost(valueFor: (part: keyof HistoryCosts) => number): HistoryCosts {
  const of = (part: keyof HistoryCosts): number => round(valueFor(part), 8);
  return { pods: of("pods"), egress: of("egress"), requests: of("requests"), cdn: of("cdn") };
}

/** One sample in place of two, which has all that they count. */
export function merged(one: Sample, other: Sample): Sample {
  const sites = new Map<string, SiteRow>();
  for (const [name, peak, counts] of [...one.sites, ...other.sites]) {
    const site = siteWithin(sites, name);
    const [, known = 0, sum = []] = sites.get(site) ?? [];
    sites.set(site, [site, Math.max(known, peak), sumOfRows(sum, counts)]);
  }
  return {
    fromMs: Math.min(one.fromMs, other.fromMs),
    toMs: Math.max(one.toMs, other.toMs),
    peak: Math.max(one.peak, other.peak),
    cloudBytes: one.cloudBytes + other.cloudBytes,
    costs: eachHistoryCost((part) => one.costs[part] + other.costs[part]),
    sites: [...sites.values()],
  };
}

/** Adds samples at the end, and keeps the result within the limits. No count is lost but those that are too old. */
export function appended(samples: readonly Sample[], more: readonly Sample[], nowMs: number): Sample[] {
  const all = samples.filter(({ toMs }) => nowMs - toMs <= MOST.ageMs);
  for (const sample of more) {
    const last = all.at(-1);
    const isGrowing = last?.toMs === sample.fromMs && last.toMs - last.fromMs < SAMPLE_MS;
    if (isGrowing) all[all.length - 1] = merged(last, sample);
    else all.push(sample);
  }
  let figures = all.reduce((sum, sample) => sum + figuresIn(sample), 0);
  while (all.length > 1 && (all.length > MOST.samples || figures > MOST.figures)) {
    const index = leastTellingPair(all, nowMs);
    const [one, other] = all.slice(index, index + 2) as [Sample, Sample];
    const both = merged(one, other);
    all.splice(index, 2, both);
    figures += figuresIn(both) - figuresIn(one) - figuresIn(other);
  }
  return all;
}

/** The first of the two neighbours that span the least time for their age. Old events so lose their detail first. */
function leastTellingPair(samples: readonly Sample[], nowMs: number): number {
  const losses = samples.slice(1).map(({ toMs }, index) => {
    const spanMs = toMs - (samples[index] as Sample).fromMs;
    return spanMs / (Math.max(0, nowMs - toMs) + HOUR_MS);
  });
  return losses.indexOf(Math.min(...losses));
}

/** A sample's size, in numbers. Eight letters of a name take about as much room as one number. */
function figuresIn({ sites }: Sample): number {
  return sites.reduce((sum, [site, , counts]) => sum + site.length / 8 + 1 + counts.length, 8);
}
