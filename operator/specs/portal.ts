import type { V1Service } from "@kubernetes/client-node";
import type { PortalSettings } from "../../proto/generated/halocast/v1/portal.ts";
import type { PortalSpec } from "../api/portal.ts";
import type { Channel } from "../api/schema.ts";
import { mergeOverrides } from "./merge-overrides.ts";
import { AZURE_HEALTH_PROBE, playerPorts, service } from "./services.ts";

export function portalSettings(portal: PortalSpec): PortalSettings {
  const { sites = [], trustedProxies = [], fallbackUrl = "", title = "", startsAt, endsAt, embedders = [] } = portal;
  return {
    sites: sites.map(({ zone, networks, url = "" }) => ({ zone, networks, url })),
    trustedProxies,
    fallbackUrl,
    title,
    startsAtMs: startsAt ? Date.parse(startsAt) : 0,
    endsAtMs: endsAt ? Date.parse(endsAt) : 0,
    embedders,
  };
}

/** Builds the Service NAME-portal. The policy Local keeps the viewer's address, by which the portal chooses an edge. */
export function portalService(channel: Channel, portal: PortalSpec): V1Service {
  const annotations = portal.service?.type === "LoadBalancer" ? AZURE_HEALTH_PROBE : undefined;
  const settings = mergeOverrides({ externalTrafficPolicy: "Local" as const, annotations }, portal.service);
  return service(channel, { suffix: "portal", role: "portal", ports: playerPorts(channel, portal.service) }, settings);
}
