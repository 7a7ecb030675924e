import type { Audience, SiteAudience } from "../../proto/generated/halocast/v1/audience.ts";
import { counted, named, round } from "../../common/base/wording.ts";
import { OTHER_SITES } from "../../common/model/audience.ts";
import type { AudienceStatus, SiteStatus } from "../api/audience-status.ts";
import type { UndatedCondition } from "./conditions.ts";

/** The most sites that a status lists by name. */
const MAX_LISTED_SITES = 64;
/** How often a page reports. A shorter window would take one report for several viewers. */
const REPORT_INTERVAL_MS = 30_000;
/**
 * A site's viewers are stalling when their pictures stand for this percentage of the time. It takes several viewers,
 * since one may have a bad connection of their own. The alert HalocastViewersStalling has the same figures.
 */
const STALLING = { percent: 5, leastViewers: 3 };

type Figures = Omit<SiteAudience, "totals">;

/** The players that took media from an edge or the portal. A source of an earlier version does not count them. */
export function viewersOf(audience: Audience | undefined): number | undefined {
  return audience?.sites.reduce((sum, { edgeViewers, portalViewers }) => sum + edgeViewers + portalViewers, 0);
}

/** Estimates a site's viewers on the CDN, from the time that pages have lately reported. */
export function cdnViewersOf({ recentCdnMs }: Figures, { windowMs }: Audience): number {
  return pagesFor(recentCdnMs, windowMs);
}

/** The status of the sites that have viewers, the largest first. There is none without viewers. */
export function audienceStatusOf(audience: Audience | undefined): AudienceStatus | undefined {
  if (!audience) return undefined;
  const sizeOf = (site: Figures): number =>
    Math.max(site.edgeViewers + site.portalViewers + cdnViewersOf(site, audience), pagesAt(site, audience));
  const sites = audience.sites
    .filter((site) => sizeOf(site) > 0)
    .sort((a, b) => sizeOf(b) - sizeOf(a) || (a.site < b.site ? -1 : 1));
  if (sites.length === 0) return undefined;
  const listed = sites.filter(({ site }) => site !== OTHER_SITES).slice(0, MAX_LISTED_SITES);
  const others = sites.filter((site) => !listed.includes(site));
  const all = [...listed, ...(others.length > 0 ? [sumOf(others)] : [])];
  return {
    ...figuresOf(sumOf(sites), audience),
    sites: all.map((figures) => ({ site: figures.site, ...figuresOf(figures, audience) })),
  };
}

/** QoSMet, if the pages of some site report that their pictures keep standing. */
export function stallingViewers(audience: Audience | undefined): UndatedCondition | undefined {
  const sites = (audience?.sites ?? [])
    .filter((site) => pagesAt(site, audience as Audience) >= STALLING.leastViewers)
    .map((site) => ({ site: site.site, stalled: stalledPercentOf(site) ?? 0 }))
    .filter(({ stalled }) => stalled >= STALLING.percent)
    .sort((a, b) => b.stalled - a.stalled);
  if (sites.length === 0) return undefined;
  const shares = named(sites.map(({ site, stalled }) => `${site} ${stalled}%`));
  return {
    type: "QoSMet",
    status: "False",
    reason: "ViewersStalling",
    message:
      `Viewers at ${counted(sites.length, "site")} report that the picture stood for a share of the last minute: ${shares}. ` +
      "Check the network between them and their edge, or their link to the portal if they have no edge.",
  };
}

function figuresOf(figures: Figures, audience: Audience): Omit<SiteStatus, "site"> {
  const stalled = stalledPercentOf(figures);
  return {
    onEdges: figures.edgeViewers,
    onPortal: figures.portalViewers,
    onCdn: cdnViewersOf(figures, audience),
    ...(stalled !== undefined && { stalled }),
  };
}

/** The percentage of the reported time for which pictures stood. It is rounded up, so that a stall never shows as 0. */
function stalledPercentOf({ recentPlayedMs, recentStalledMs }: Figures): number | undefined {
  const allMs = recentPlayedMs + recentStalledMs;
  return allMs > 0 ? Math.ceil(round((10_000 * recentStalledMs) / allMs, 6)) / 100 : undefined;
}

/** Estimates the pages that have been open at a site, playing or not. */
function pagesAt({ recentPlayedMs, recentStalledMs }: Figures, { windowMs }: Audience): number {
  return pagesFor(recentPlayedMs + recentStalledMs, windowMs);
}

function pagesFor(reportedMs: number, windowMs: number): number {
  return reportedMs > 0 ? Math.max(1, Math.round(reportedMs / Math.max(REPORT_INTERVAL_MS, windowMs))) : 0;
}

function sumOf(sites: readonly Figures[]): Figures {
  const sum = (name: Exclude<keyof Figures, "site">): number => sites.reduce((total, site) => total + site[name], 0);
  return {
    site: OTHER_SITES,
    edgeViewers: sum("edgeViewers"),
    portalViewers: sum("portalViewers"),
    recentPlayedMs: sum("recentPlayedMs"),
    recentCdnMs: sum("recentCdnMs"),
    recentStalledMs: sum("recentStalledMs"),
  };
}
