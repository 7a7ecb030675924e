import { createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import { isIPv6 } from "node:net";
import { cannotListen, codeOf } from "../../../../common/source-url/input-error.ts";
import { EVERY_ADDRESS } from "../../../../common/source-url/source-url.ts";

const NO_IPV6 = ["EAFNOSUPPORT", "EPROTONOSUPPORT", "EADDRNOTAVAIL"];

/** Opens a UDP port for a stream. The wildcard address takes IPv6 as well as IPv4 if the machine has both. */
export async function bindUdp(host: string, port: number, isGroup: boolean): Promise<Socket> {
  async function bind(address: string): Promise<Socket> {
    const socket = createSocket({ type: isIPv6(address) ? "udp6" : "udp4", reuseAddr: isGroup });
    try {
      // Binding to the group keeps out other groups on the same port. Windows does not allow it.
      await once(socket.bind(port, isGroup && process.platform === "win32" ? undefined : address), "listening");
    } catch (error) {
      socket.close();
      throw error;
    }
    return socket;
  }

  try {
    return await bind(host === EVERY_ADDRESS ? "::" : host).catch((error: unknown) => {
      if (host === EVERY_ADDRESS && NO_IPV6.includes(codeOf(error))) return bind(host);
      throw error;
    });
  } catch (error) {
    throw cannotListen(host, port, error);
  }
}
