import type { ChannelSpec } from "./schema.ts";

/** A field of `spec.portal` that puts another address in the place of each viewer's, and what to do about it. */
export interface HiddenAddresses {
  readonly reason: "ProxyNotTrusted" | "ClusterTrafficPolicy";
  readonly path: readonly string[];
  readonly message: string;
}

/** Says why the portal cannot tell where viewers are. They still get the stream, so the spec is not refused. */
export function hiddenAddresses({ portal }: ChannelSpec): HiddenAddresses | undefined {
  if (!portal || portal.trustedProxies?.length) return undefined;
  const effect = "so the portal cannot send them to the edges of their sites.";
  const route = (["ingress", "httpRoute"] as const).find((field) => portal[field]);
  if (route) {
    return {
      reason: "ProxyNotTrusted",
      path: ["spec", "portal", route],
      message: `makes all viewers seem to come from the proxy, ${effect} List the proxy's network in spec.portal.trustedProxies.`,
    };
  }
  if (portal.service?.externalTrafficPolicy !== "Cluster") return undefined;
  return {
    reason: "ClusterTrafficPolicy",
    path: ["spec", "portal", "service", "externalTrafficPolicy"],
    message: `makes viewers seem to come from the cluster's nodes, ${effect} Write Local.`,
  };
}
