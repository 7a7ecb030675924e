// What differs between HTTP/1.1 and HTTP/2 for a handler that watches an answer or cuts it off.
import type { IncomingMessage } from "node:http";
import type { ServerHttp2Stream } from "node:http2";
import { Socket } from "node:net";

/** What carries one answer: a connection in HTTP/1.1, and a stream in HTTP/2, where other answers share the connection. */
export type Carrier = Socket | ServerHttp2Stream;

/** The event by which an HTTP/2 stream says that it has begun to send another slice. */
export const PROGRESS = Symbol("progress");

const tcpSockets = new WeakMap<Socket, Socket>();

export function carrierOf(request: IncomingMessage): Carrier {
  return (request as { stream?: ServerHttp2Stream }).stream ?? request.socket;
}

/** Notes the TCP socket under a TLS socket. Only a TCP socket can be reset. */
export function noteTcpSocket(secure: Socket, tcp: Socket): void {
  tcpSockets.set(secure, tcp);
}

/** Cuts an answer off, and no other. A reset frees the buffers, which a close would keep for a reader that never comes. */
export function reset(carrier: Carrier): void {
  if (carrier.destroyed) return;
  if (!(carrier instanceof Socket)) return void carrier.destroy(new Error("The answer was cut off."));
  const tcp = tcpSockets.get(carrier) ?? carrier;
  if (!tcp.destroyed) tcp.resetAndDestroy();
  carrier.destroy();
}

/** Calls `stalled` if the client takes none of the bytes that wait for it, after `limitMs` at most. Returns what cancels that. */
export function onStall(carrier: Carrier, limitMs: number, stalled: () => void): () => void {
  if (carrier instanceof Socket) {
    const idleMs = carrier.timeout ?? 0;
    // A socket times out only when a whole period has passed without progress, which may be its second.
    carrier.prependListener("timeout", stalled).setTimeout(limitMs / 2);
    return () => void carrier.off("timeout", stalled).setTimeout(idleMs);
  }
  // A stream's own timeout will not do, because the progress of any stream on the connection puts it off.
  const timer = setTimeout(() => carrier.writableLength > 0 && stalled(), limitMs);
  const refresh = (): void => void timer.refresh();
  carrier.on(PROGRESS, refresh);
  return () => {
    clearTimeout(timer);
    carrier.off(PROGRESS, refresh);
  };
}
