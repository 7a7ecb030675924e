import { counted, named, sentence } from "../../common/base/wording.ts";
import { hiddenAddresses } from "../api/portal-warnings.ts";
import type { PortalSpec } from "../api/portal.ts";
import type { ChannelSpec } from "../api/schema.ts";
import type { ChannelStatus } from "../api/status.ts";
import { readyPods, type Observed } from "../state/observed.ts";
import { stalledPortals } from "../state/portals.ts";
import type { UndatedCondition } from "./conditions.ts";

export function portalStatus({ portal }: ChannelSpec, observed: Observed): ChannelStatus["portal"] {
  if (!portal) return undefined;
  const stalled = stalledPortals(observed).length;
  const zones = zonesWithoutEdge(observed);
  return {
    url: routedUrl(portal) ?? observed.portalUrl,
    replicas: portal.replicas,
    readyReplicas: readyPods(observed, "portal").length - stalled,
    stalledReplicas: stalled,
    ...(zones.length > 0 && { zonesWithoutEdge: zones }),
  };
}

/** Why the link fails viewers although the portal's pods are ready. */
export function portalFault(
  { portal }: ChannelSpec,
  observed: Observed,
): Pick<UndatedCondition, "reason" | "message"> | undefined {
  if (!portal) return undefined;
  const stalled = stalledPortals(observed);
  if (stalled.length > 0) {
    const message = `The stream does not reach ${counted(stalled.length, "portal")} (${named(stalled)}), so viewers who play from there have no picture. Check the pod's log, its CPU and its link to the source, or delete the pod.`;
    return { reason: "PortalStalled", message };
  }
  if (!portal.httpRoute || observed.routeRefusal === undefined) return undefined;
  const message = `No Gateway serves the portal's HTTPRoute: ${sentence(observed.routeRefusal)} Check spec.portal.httpRoute against the Gateway's listeners.`;
  return { reason: "RouteRefused", message };
}

/** The conditions under which viewers get the stream from the cloud, although their sites were meant to have edges. */
export function portalConditions(spec: ChannelSpec, observed: Observed): UndatedCondition[] {
  if (!spec.portal) return [];
  const conditions: UndatedCondition[] = [];
  const zones = zonesWithoutEdge(observed);
  if (zones.length > 0) {
    const fallback = spec.portal.fallbackUrl ? "spec.portal.fallbackUrl" : "the portal";
    const message = `There is no healthy edge in ${counted(zones.length, "zone")} of spec.portal.sites (${named(zones)}), so every viewer there plays from ${fallback}, over the WAN. Check that the edges run, and are in those zones.`;
    conditions.push({ type: "ZonesWithoutEdge", status: "True", reason: "NoHealthyEdge", message });
  }
  const hidden = hiddenAddresses(spec);
  if (hidden) {
    const message = `${hidden.path.join(".")} ${hidden.message}`;
    conditions.push({ type: "AddressesHidden", status: "True", reason: hidden.reason, message });
  }
  return conditions;
}

function zonesWithoutEdge({ report }: Observed): string[] {
  return report?.portal?.zonesWithoutEdge ?? [];
}

/** The link that an Ingress or an HTTPRoute gives. A listener's port is not known unless a parent names it. */
function routedUrl({ ingress, httpRoute }: PortalSpec): string | undefined {
  if (ingress) return `${ingress.tls ? "https" : "http"}://${ingress.host}/`;
  const host = httpRoute?.hostnames?.find((name) => !name.startsWith("*"));
  if (!httpRoute || !host) return undefined;
  const { scheme, parentRefs } = httpRoute;
  const port = parentRefs[0]?.port;
  return `${scheme}://${host}${port && port !== { http: 80, https: 443 }[scheme] ? `:${port}` : ""}/`;
}
