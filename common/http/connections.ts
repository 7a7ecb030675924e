import type { IncomingMessage, Server, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { Server as TlsServer, type TLSSocket } from "node:tls";
import { workQueue } from "./work-queue.ts";
import { RequestReader } from "./request-reader.ts";

/**
 * How long an idle connection stays open. A load balancer must be the one to close it, or it may send a request into a
 * connection that is closing, and answer 502. AWS's and ingress-nginx wait 60 s, and Google's 600 s.
 */
export const KEEP_ALIVE_MS = 620_000;
/**
 * A connection is backlogged when it has sent more unread bytes than a request's headers may have. Node buffers up to
 * 128 KiB of each, so their number is limited.
 */
const BACKLOG = { bytes: 16 * 1024, connections: 256 };

export interface Connections {
  /** The number of requests in progress. */
  readonly busy: number;
  /** Whether so many requests are in progress that only probes are to be served. */
  readonly isFull: boolean;
  readonly keepsAlive: boolean;
  /** Makes each answer that begins from now on the last on its connection. */
  readonly endKeepAlive: () => void;
  /** Counts a connection that the server does not read itself, until it closes or is removed. It is idle at first. */
  add(socket: Socket): void;
  remove(socket: Socket): void;
  /** Notes how many requests an HTTP/2 connection has in progress. */
  setStreams(socket: Socket, streams: number): void;
}

/**
 * Bounds what clients can cost an HTTP or HTTPS server. An HTTP/1.1 connection has one request at a time, and idle
 * ones stay open for longer than a load balancer keeps them. At `maxConnections`, a new connection replaces the one that
 * has been idle for longest, or is closed if none is idle.
 */
export function limitConnections(server: Server, maxConnections: number, maxBusy = Infinity): Connections {
  server.keepAliveTimeout = KEEP_ALIVE_MS;
  /** Each open connection, with the requests that it has in progress beyond one. Invariant: `extraStreams` is their sum. */
  const open = new Map<Socket, number>();
  let extraStreams = 0;
  let keepsAlive = true;
  /** In the order in which they became idle. A connection that has not yet sent a whole request is idle too. */
  const idle = new Set<Socket>();
  const backlogged = new Set<Socket>();
  const readers = new WeakMap<Socket, RequestReader>();

  // A prepared answer says that its connection stays open.
  const mayTakeShortcut = (): boolean => keepsAlive;
  const read = (socket: Socket): void => {
    const reader: RequestReader = new RequestReader(socket, mayTakeShortcut, () => {
      if (socket.destroyed) return;
      if (reader.isIdle) idle.add(socket);
      else idle.delete(socket);
      if (socket.readableLength <= BACKLOG.bytes) backlogged.delete(socket);
      else if (backlogged.add(socket).size > BACKLOG.connections) close(socket);
    });
    readers.set(socket, reader);
    idle.add(socket);
    socket.once("close", () => close(socket));
  };
  const close = (socket: Socket): void => {
    idle.delete(socket);
    backlogged.delete(socket);
    socket.destroy();
  };

  const add = (socket: Socket): void => {
    workQueue.noteAccepted();
    socket.once("close", () => remove(socket));
    idle.add(socket);
    if (open.set(socket, 0).size > maxConnections) close(idle.values().next().value as Socket);
  };
  const remove = (socket: Socket): void => {
    extraStreams -= open.get(socket) ?? 0;
    open.delete(socket);
    idle.delete(socket);
  };
  const setStreams = (socket: Socket, streams: number): void => {
    const [before, extra] = [open.get(socket), Math.max(0, streams - 1)];
    if (before === undefined) return;
    extraStreams += extra - before;
    open.set(socket, extra);
    if (streams === 0) idle.add(socket);
    else idle.delete(socket);
  };
  const busy = (): number => open.size - idle.size + extraStreams;

  server.on("connection", add);
  if (server instanceof TlsServer) afterHandshake(server, (plain, secure) => (idle.delete(plain), read(secure)));
  else server.on("connection", read);
  server.prependListener("request", (request: IncomingMessage, response: ServerResponse) => {
    if (!keepsAlive) response.setHeader("connection", "close");
    readers.get(request.socket)?.begin(request, response);
  });
  return {
    get busy() {
      return busy();
    },
    get isFull() {
      return busy() > maxBusy;
    },
    get keepsAlive() {
      return keepsAlive;
    },
    add,
    remove,
    setStreams,
    endKeepAlive: () => void (keepsAlive = false),
  };
}

/** Calls the listener with each TLS socket and the TCP socket that carries it. Node does not say which that is. */
export function afterHandshake(server: TlsServer, listener: (plain: Socket, secure: TLSSocket) => void): void {
  const plainSockets = new Map<string, Socket>();
  const keyOf = (socket: Socket): string => `${socket.remoteAddress} ${socket.remotePort} ${socket.localAddress}`;
  server.on("connection", (plain: Socket) => {
    const key = keyOf(plain);
    plainSockets.set(key, plain);
    plain.once("close", () => plainSockets.get(key) === plain && plainSockets.delete(key));
  });
  server.on("secureConnection", (secure: TLSSocket) => listener(plainSockets.get(keyOf(secure)) ?? secure, secure));
}
