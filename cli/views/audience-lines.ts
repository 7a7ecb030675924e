import { counted } from "../../common/base/wording.ts";
import type { SiteStatus } from "../../operator/api/audience-status.ts";
import type { ChannelStatus } from "../../operator/api/status.ts";

/** A line on the whole audience, and one for each of its largest sites. There are none without viewers. */
export function audienceLines({ viewers = 0, audience }: ChannelStatus, mostSites: number): string[] {
  if (!audience) return [];
  const sites = audience.sites.length > 1 ? audience.sites.slice(0, mostSites) : [];
  const width = Math.max(0, ...sites.map(({ site }) => site.length));
  const more = sites.length > 0 ? audience.sites.length - sites.length : 0;
  return [
    `${counted(viewers, "viewer")}: ${described(audience)}`,
    ...sites.map((site) => `${site.site.padEnd(width)}  ${described(site)}`),
    ...(more > 0 ? [`and ${counted(more, "more site")}, which --json lists`] : []),
  ];
}

function described({ onEdges, onPortal, onCdn, stalled }: Omit<SiteStatus, "site">): string {
  return [
    `${onEdges} on edges`,
    ...(onPortal > 0 ? [`${onPortal} on the portal`] : []),
    ...(onCdn > 0 ? [`about ${onCdn} more on the CDN`] : []),
    ...(stalled === undefined ? [] : [`stalled for ${stalled}% of the last minute`]),
  ].join(", ");
}
