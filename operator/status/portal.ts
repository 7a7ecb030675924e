import { counted, named, sentence } from "../../common/base/wording.ts";
import { hiddenAddresses } from "../api/portal-warnings.ts";
import type { PortalSpec } from "../api/portal.ts";
import type { ChannelSpec } from "../api/schema.ts";
import type { ChannelStatus } from "../api/status.ts";
import { readyPods, type Observed } from "../state/observed.ts";
import { stalledPortals } from "../state/portals.ts";
import type { UndatedCondition } from "./conditions.ts";

/** The age up to which a source may have no ready portal because the channel is only starting. */
const STARTING_MS = 30_000;

type Cause = Pick<UndatedCondition, "reason" | "message">;

export function portalStatus({ portal }: ChannelSpec, observed: Observed): ChannelStatus["portal"] {
  if (!portal) return undefined;
  const stalled = stalledPortals(observed).length;
  const zones = zonesWithoutEdge(observed);
  return {
    url: portal.url?.replace(/\/?$/, "/") ?? routedUrl(portal) ?? observed.portalUrl,
    replicas: portal.replicas,
    readyReplicas: readyPods(observed, "portal").length - stalled,
    stalledReplicas: stalled,
    ...(zones.length > 0 && { zonesWithoutEdge: zones }),
  };
}

/** Why the portal's HTTPRoute leads nowhere, if it does. */
export function refusedRoute({ portal }: ChannelSpec, { routeRefusal }: Observed): Cause | undefined {
  if (!portal?.httpRoute || routeRefusal === undefined) return undefined;
  const message = `No Gateway serves the portal's HTTPRoute: ${sentence(routeRefusal)} Check spec.portal.httpRoute against the Gateway's listeners.`;
  return { reason: "RouteRefused", message };
}

/** Names the portals that are ready and have no stream, if there are any. */
export function stalledPortal({ portal }: ChannelSpec, observed: Observed): Cause | undefined {
  const stalled = portal ? stalledPortals(observed) : [];
  if (stalled.length === 0) return undefined;
  const message = `The stream does not reach ${counted(stalled.length, "portal")} (${named(stalled)}), so viewers who play from there have no picture. Check the pod's log, its CPU and its link to the source, or delete the pod.`;
  return { reason: "PortalStalled", message };
}

/** Why viewers who open the link get no picture, however well the edges do. */
export function linkFault(spec: ChannelSpec, observed: Observed): Cause | undefined {
  const { portal, suspend } = spec;
  const { report } = observed;
  if (!portal || !report) return undefined;
  const fault = refusedRoute(spec, observed) ?? stalledPortal(spec, observed);
  if (fault) return fault;
  if (!suspend && report.ageMs >= STARTING_MS && readyPods(observed, "portal").length === 0) {
    const message = "No portal is ready, so the link does not open. The Ready condition says why.";
    return { reason: "PortalDown", message };
  }
  // An Ingress or a Gateway has a certificate of its own, and reaches the portal by plain HTTP.
  const isDirect = !portal.ingress && !portal.httpRoute;
  const kinds = report.certificates?.kinds ?? [];
  if (!isDirect || !kinds.some(({ trouble, portals }) => trouble?.state === "unusable" && portals > 0))
    return undefined;
  const message = "A portal has no usable certificate, so the link does not open over HTTPS. HttpsDegraded says why.";
  return { reason: "PortalWithoutHttps", message };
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
