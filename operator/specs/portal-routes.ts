import type { V1Ingress, V1ObjectMeta } from "@kubernetes/client-node";
import type { PortalSpec } from "../api/portal.ts";
import type { Channel } from "../api/schema.ts";
import { mergeOverrides } from "./merge-overrides.ts";
import { HTTP_PORT, metadataOf, nameOf } from "./names.ts";

type RouteSettings = NonNullable<PortalSpec["httpRoute"]>;

/** The fields of the Gateway API's HTTPRoute that the operator writes. */
export interface HttpRoute {
  readonly apiVersion?: string;
  readonly metadata: V1ObjectMeta;
  readonly spec: Pick<RouteSettings, "parentRefs" | "hostnames"> & {
    rules: { backendRefs: { name: string; port: number }[] }[];
  };
}

export function portalIngress(channel: Channel, settings: NonNullable<PortalSpec["ingress"]>): V1Ingress {
  const { host, className, tls } = settings;
  const backend = { service: { name: nameOf(channel, "portal"), port: { name: "http" } } };
  return {
    metadata: routeMetadata(channel, settings),
    spec: {
      ingressClassName: className,
      tls: tls && [{ hosts: [host], secretName: tls.secretName }],
      rules: [{ host, http: { paths: [{ path: "/", pathType: "Prefix", backend }] } }],
    },
  };
}

/** Builds the portal's HTTPRoute. A rule without matches takes every path. */
export function portalHttpRoute(channel: Channel, settings: RouteSettings): HttpRoute {
  const { parentRefs, hostnames } = settings;
  const backend = { name: nameOf(channel, "portal"), port: channel.spec.portal?.service?.port ?? HTTP_PORT };
  return {
    metadata: routeMetadata(channel, settings),
    spec: { parentRefs, hostnames, rules: [{ backendRefs: [backend] }] },
  };
}

function routeMetadata(
  channel: Channel,
  { labels, annotations }: Pick<RouteSettings, "labels" | "annotations">,
): V1ObjectMeta {
  return mergeOverrides(metadataOf(channel, nameOf(channel, "portal"), "portal"), { labels, annotations });
}
