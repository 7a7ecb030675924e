import { once } from "node:events";
import type { Socket } from "node:net";
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import { isAddress, splitAddress } from "../../../common/base/host-port.ts";
import { dialFrom, proxyOf } from "../../../common/grpc/dial.ts";
import type { Endpoint } from "../../grpc/endpoint.ts";

/** A local port, and the outside address that a NAT has bound to it. */
export interface Binding {
  readonly localPort: number;
  readonly host: string;
  readonly port: number;
  /** Closes the connection that keeps the binding alive. */
  readonly release: () => void;
}

/** Asks a public edge or the source which address it sees, as STUN does. The local port can be dialled from again. */
export async function requestBinding(
  endpoint: Endpoint,
  server: Contact,
  localPort: number,
  abort: AbortSignal,
): Promise<Binding> {
  if (server.role !== "edge" && proxyOf(server.address)) throw new Error("a proxy keeps no binding");
  return bindingOn(endpoint, await dialFrom(localPort, server.address, abort), server, abort);
}

/** Asks the same on a connection that is open already. */
export async function bindingOn(
  endpoint: Endpoint,
  tcp: Socket,
  server: Contact,
  abort: AbortSignal,
): Promise<Binding> {
  const socket = await endpoint.secure(tcp, server, "binding", abort);
  const release = (): void => void socket.destroy();
  try {
    const [line] = (await once(socket, "data", { signal: abort })) as [Buffer];
    const address = line.toString("latin1", 0, 64).trim();
    if (!isAddress(address)) throw new Error(`${server.address} did not answer with an address`);
    return { ...splitAddress(address), localPort: socket.localPort ?? 0, release };
  } catch (error) {
    release();
    throw error;
  }
}
