import type { IncomingMessage } from "node:http";
import type { NetworkTable } from "../../common/model/networks.ts";
import { remoteHostOf } from "../../common/process/address-scope.ts";

/** The most proxies that are followed back towards a viewer. */
const MAX_HOPS = 16;

export interface ViewerAddress {
  readonly address: string;
  /** Whether `address` says that it forwards for someone else, but is no trusted proxy's. */
  readonly hasUntrustedProxy: boolean;
}

/**
 * Finds the address that a request comes from. Each proxy appends its own client to X-Forwarded-For, and a viewer can
 * write anything before that. So the header is read from its end, and only for as long as a trusted proxy vouches for it.
 */
export function viewerAddressOf(
  { socket, headers }: Pick<IncomingMessage, "socket" | "headers">,
  trustedProxies: NetworkTable<true>,
): ViewerAddress {
  const forwarded = String(headers["x-forwarded-for"] ?? "").split(",");
  const hops = forwarded.slice(-MAX_HOPS).flatMap((hop) => hop.trim() || []);
  let address = remoteHostOf(socket);
  while (hops.length > 0 && trustedProxies.find(address)) address = withoutPort(hops.pop() as string);
  return { address, hasUntrustedProxy: hops.length > 0 };
}

/** Some proxies, such as Azure's Application Gateway, forward the client's port too. */
function withoutPort(hop: string): string {
  const [, ipv6, ipv4] = /^(?:\[(.*)\]|([\d.]+))(?::\d+)?$/.exec(hop) ?? [];
  return remoteHostOf({ remoteAddress: (ipv6 ?? ipv4 ?? hop).slice(0, 64) });
}
