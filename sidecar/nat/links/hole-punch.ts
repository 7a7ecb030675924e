import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import { joinAddress, splitAddress } from "../../../common/base/host-port.ts";
import { dialFrom } from "../../../common/grpc/dial.ts";

/** Some NATs answer a SYN that comes too early with a reset. */
const AGAIN_MS = 100;

/**
 * TCP hole punching by simultaneous open (Ford, Srisuresh and Kegel). Each end dials the other's mapping from its own.
 * The first SYN dies at the far NAT but opens the near one, and the second comes through. The host is the one that the
 * registrar gave: a signal can choose only the port.
 */
export async function punch(localPort: number, peer: Contact, port: number, signal: AbortSignal): Promise<Socket> {
  const address = joinAddress(splitAddress(peer.address).host, port);
  for (;;) {
    try {
      return await dialFrom(localPort, address, signal);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "ECONNREFUSED") throw error;
      await sleep(AGAIN_MS, undefined, { signal });
    }
  }
}
