import { createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import { isIPv6 } from "node:net";
import { cannotListen } from "./input-error.ts";
import { REORDER_MS, RtpReader } from "./rtp.ts";
import type { StreamSink } from "./sink.ts";
import type { DatagramLocation } from "./source-url.ts";

/** Holds a keyframe while the process is busy. The kernel caps it at net.core.rmem_max. */
const RECEIVE_BUFFER_BYTES = 8 * 2 ** 20;

/** Listens until the socket fails or the signal aborts. */
export async function listenUdp(location: DatagramLocation, sink: StreamSink, signal: AbortSignal): Promise<void> {
  const { kind, host, port, multicast, localAddress } = location;
  const socket = createSocket({ type: isIPv6(host) ? "udp6" : "udp4", reuseAddr: multicast });
  const rtp = new RtpReader();
  let reorderTimer: NodeJS.Timeout | undefined;
  const deliver = (payloads: readonly Buffer[]): void => {
    for (const payload of payloads) sink.data(payload);
    if (rtp.isWaiting) {
      reorderTimer ??= setTimeout(() => deliver(rtp.flush()), REORDER_MS);
    } else {
      clearTimeout(reorderTimer);
      reorderTimer = undefined;
    }
  };
  socket.on("message", (datagram) => (kind === "rtp" ? deliver(rtp.push(datagram)) : sink.data(datagram)));

  try {
    // Binding to the group keeps out other groups on the same port. Windows does not allow it.
    socket.bind(port, multicast && process.platform === "win32" ? undefined : host);
    await once(socket, "listening", { signal });
    if (multicast) socket.addMembership(host, localAddress);
    widenBuffer(socket);
    sink.listening();
    await once(socket, "close", { signal });
  } catch (error) {
    throw cannotListen(host, port, error);
  } finally {
    clearTimeout(reorderTimer);
    socket.close();
  }
}

/** Linux trims a size that is too large, but macOS refuses it. */
export function widenBuffer(socket: Socket): void {
  for (let bytes = RECEIVE_BUFFER_BYTES; bytes >= 2 ** 18; bytes /= 2) {
    try {
      return socket.setRecvBufferSize(bytes);
    } catch {
      continue;
    }
  }
}
