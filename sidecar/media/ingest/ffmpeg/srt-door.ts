import { createSocket, type RemoteInfo, type Socket } from "node:dgram";
import { once } from "node:events";
import { isIPv6 } from "node:net";
import { freeUdpPort } from "../free-port.ts";
import { cannotListen } from "../input-error.ts";
import type { SessionLocation } from "../source-url.ts";
import { widenBuffer } from "../udp.ts";
import type { Publishers } from "./publishers.ts";

/** Offsets in an SRT handshake (draft-sharabayko-srt, 3.2.1). */
const HANDSHAKE = { bytes: 64, mark: 0x8000, typeAt: 36, socketIdAt: 40, induction: 1 };

/** One caller's way to its ffmpeg. */
interface Route {
  readonly socketId: number;
  /** Absent until there is an ffmpeg. The caller repeats its handshake meanwhile. */
  inner?: Socket;
}

/** Listens for SRT callers, and passes the datagrams of each to its own ffmpeg. */
export async function listenSrt(location: SessionLocation, publishers: Publishers, signal: AbortSignal): Promise<void> {
  const { host, port } = location;
  const outer = createSocket(isIPv6(host) ? "udp6" : "udp4");
  const routes = new Map<string, Route>();
  let isOpen = true;

  async function open(name: string, route: Route, caller: RemoteInfo): Promise<void> {
    const privatePort = await freeUdpPort();
    const inner = createSocket("udp4").on("error", () => undefined);
    inner.on("message", (datagram) => isOpen && outer.send(datagram, caller.port, caller.address, () => undefined));
    inner.bind(0, "127.0.0.1").connect(privatePort, "127.0.0.1");
    await once(inner, "connect");
    route.inner = inner;
    publishers.admit(privatePort, () => {
      route.inner = undefined;
      inner.close();
      if (routes.get(name) === route) routes.delete(name);
    });
  }

  outer.on("message", (datagram, caller) => {
    // Nothing can be sent back to port 0.
    if (caller.port === 0) return;
    const name = `${caller.address} ${caller.port}`;
    const socketId = newCallOf(datagram);
    // An encoder that restarts behind a NAT may come from the same port, but it has a new socket ID.
    if (socketId === undefined || socketId === routes.get(name)?.socketId)
      return routes.get(name)?.inner?.send(datagram, () => undefined);
    if (!publishers.mayStart()) return;
    const route = { socketId };
    routes.set(name, route);
    open(name, route, caller).catch(() => routes.delete(name));
  });

  try {
    await once(outer.bind(port, host), "listening", { signal });
    widenBuffer(outer);
    publishers.listening();
    await once(outer, "close", { signal });
  } catch (error) {
    throw cannotListen(host, port, error);
  } finally {
    isOpen = false;
    outer.close();
  }
}

/** The caller's socket ID, if the datagram opens a call. */
function newCallOf(datagram: Buffer): number | undefined {
  const { bytes, mark, typeAt, socketIdAt, induction } = HANDSHAKE;
  const opens = datagram.length >= bytes && datagram.readUInt16BE(0) === mark;
  return opens && datagram.readUInt32BE(typeAt) === induction ? datagram.readUInt32BE(socketIdAt) : undefined;
}
