import { once } from "node:events";
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import { isAddress, splitAddress } from "../../../common/base/host-port.ts";
import { dialFrom } from "../../../common/grpc/dial.ts";
import type { Endpoint } from "../../grpc/endpoint.ts";

/** A public peer, or the source. */
export type Mirror = Pick<Contact, "role" | "address"> & Partial<Contact>;

/** A local port, and what a NAT has made of it. */
export interface Mapping {
  readonly localPort: number;
  readonly host: string;
  readonly port: number;
  /** Until then the NAT keeps the mapping. */
  release(): void;
}

/** Dials a public peer from a port that can be dialled from again, and is told how that looks from outside. */
export async function lookIn(
  endpoint: Endpoint,
  mirror: Mirror,
  localPort: number,
  signal: AbortSignal,
): Promise<Mapping> {
  const socket = await endpoint.secure(await dialFrom(localPort, mirror.address, signal), mirror, "mirror", signal);
  const release = (): void => void socket.destroy();
  try {
    const [line] = (await once(socket, "data", { signal })) as [Buffer];
    const address = line.toString("latin1", 0, 64).trim();
    if (!isAddress(address)) throw new Error(`${mirror.address} did not answer with an address`);
    return { ...splitAddress(address), localPort: socket.localPort ?? 0, release };
  } catch (error) {
    release();
    throw error;
  }
}
