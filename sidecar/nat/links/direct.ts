import { isIP } from "node:net";
import type { TLSSocket } from "node:tls";
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import { splitAddress } from "../../../common/base/host-port.ts";
import type { Purpose } from "../../../common/grpc/dial.ts";
import { scopeOf } from "../../../common/process/address-scope.ts";
import type { Endpoint } from "../../grpc/endpoint.ts";

/** Dials a peer over TLS. */
export async function dialPeer(
  endpoint: Endpoint,
  peer: Contact,
  purpose: Purpose,
  abort: AbortSignal,
): Promise<TLSSocket> {
  checkDialable(peer);
  return endpoint.dial(peer.address, peer, purpose, abort);
}

/** An edge gives its own address, so a host name or a cloud's metadata service is refused. */
export function checkDialable(peer: Contact): void {
  const { host } = splitAddress(peer.address);
  if (peer.role === "edge" && (!isIP(host) || scopeOf(host) === "forbidden"))
    throw new Error(`${peer.address} is not an address at which an edge may be dialled`);
}
