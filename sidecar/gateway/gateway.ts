import { once } from "node:events";
import { createServer, type AddressInfo, type Server, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../common/base/message-of.ts";
import { openRoute, originKeyOf, ROUTE_MARK } from "../../common/gateway/route.ts";
import { dialDirect, PURPOSES } from "../../common/grpc/dial.ts";
import { headerFor } from "../grpc/forwarded-origin.ts";
import { PendingConnections } from "../grpc/pending-connections.ts";
import { offeredProtocols } from "./client-hello.ts";
import type { Outcome } from "./metrics.ts";

/** The most connections that one gateway passes on. Each takes two file descriptors. */
export const MAX_CONNECTIONS = 30_000;
/** How long a pod may take to accept a connection. One that has gone does not answer, and its edge must try another. */
const DIAL_MS = 1500;
/** How long one end has to read what is left, once the other has closed. */
const LINGER_MS = 5000;
/** A gateway that drains closes its connections in batches, so that their handshakes do not reach the pods all at once. */
const DRAIN = { everyMs: 100, leastBatch: 20, longestMs: 15_000 };

const KNOWN_PROTOCOLS: readonly string[] = Object.values(PURPOSES);

export interface GatewayOptions {
  /** The key that seals routes and origins. */
  readonly key: string;
  /** The host:port for a connection that has no route. */
  readonly registrar: string;
  readonly maxConnections?: number;
  /** Is told what became of each connection. `problem` says why a pod could not be reached. */
  readonly onOutcome: (outcome: Outcome, problem?: string) => void;
}

/**
 * Passes TLS connections from one port to the cloud pods, by the route in each ClientHello. It has no certificate and can
 * read nothing else. The pods authenticate and limit each caller, by the address that the gateway vouches for.
 */
export class Gateway {
  readonly #options: GatewayOptions;
  readonly #originKey: Buffer;
  readonly #listeners: Server[] = [];
  /** The connections whose ClientHello has not been read. */
  readonly #pending: PendingConnections;
  /** The edges' ends of the connections that are being passed on, the oldest first. */
  readonly #passing = new Set<Socket>();
  readonly #closedBytes = { toEdges: 0, toCloud: 0 };

  constructor(options: GatewayOptions) {
    this.#options = options;
    this.#originKey = originKeyOf(options.key);
    this.#pending = new PendingConnections((reason) => options.onOutcome(reason === "slow" ? reason : "flood"));
  }

  get openConnections(): number {
    return this.#passing.size;
  }

  /** The bytes passed on so far. They are read from the sockets, so that counting adds no work to a block's path. */
  get bytes(): { toEdges: number; toCloud: number } {
    let { toEdges, toCloud } = this.#closedBytes;
    for (const { bytesWritten, bytesRead } of this.#passing) {
      toEdges += bytesWritten;
      toCloud += bytesRead;
    }
    return { toEdges, toCloud };
  }

  /** Listens, on all interfaces if there is no host, and returns the port. `setting` is where the user has chosen it. */
  async listen(host: string | undefined, port: number, setting: string): Promise<number> {
    const listener = createServer({ noDelay: true }, (socket) => this.#accept(socket));
    await once(listener.listen({ host, port, backlog: 4096 }), "listening").catch(({ message }: Error) => {
      throw new Error(`cannot serve outside edges on port ${port}: ${message}. Choose another with ${setting}.`);
    });
    // Running out of file descriptors must not end the process.
    this.#listeners.push(listener.on("error", () => this.#options.onOutcome("full")));
    return (listener.address() as AddressInfo).port;
  }

  /** Stops listening, and sends the edges to the other gateways by closing their connections. */
  async drain(): Promise<void> {
    this.#stopAccepting();
    const sockets = [...this.#passing];
    const batch = Math.max(DRAIN.leastBatch, Math.ceil((sockets.length * DRAIN.everyMs) / DRAIN.longestMs));
    while (sockets.length > 0) {
      for (const socket of sockets.splice(0, batch)) socket.destroy();
      if (sockets.length > 0) await sleep(DRAIN.everyMs);
    }
  }

  close(): void {
    this.#stopAccepting();
    for (const socket of this.#passing) socket.destroy();
  }

  #stopAccepting(): void {
    for (const listener of this.#listeners.splice(0)) listener.close();
    this.#pending.close();
  }

  #accept(socket: Socket): void {
    socket.on("error", () => undefined);
    if (!this.#pending.add(socket)) return;
    let hello = Buffer.alloc(0);
    const onData = (more: Buffer): void => {
      hello = Buffer.concat([hello, more]);
      const protocols = offeredProtocols(hello);
      if (protocols === "partial") return;
      socket.pause().off("data", onData);
      this.#route(socket, hello, protocols ?? []);
    };
    socket.on("data", onData);
  }

  #route(socket: Socket, hello: Buffer, protocols: readonly string[]): void {
    const { key, registrar, maxConnections = MAX_CONNECTIONS } = this.#options;
    if (!KNOWN_PROTOCOLS.includes(protocols[0] ?? "")) return this.#refuse(socket, "not_halocast");
    const route = protocols.find((name) => name.startsWith(ROUTE_MARK))?.slice(ROUTE_MARK.length);
    const target = route === undefined ? registrar : openRoute(route, key);
    if (target === undefined) return this.#refuse(socket, "bad_route");
    if (this.#passing.size >= maxConnections) return this.#refuse(socket, "full");
    // From here the pod limits the caller. It alone can tell an intruder from many shops behind one proxy.
    this.#pending.authenticated(socket);
    void this.#pass(socket, Buffer.concat([headerFor(socket, this.#originKey), hello]), target);
  }

  async #pass(edge: Socket, first: Buffer, target: string): Promise<void> {
    this.#passing.add(edge);
    edge.once("close", () => {
      this.#passing.delete(edge);
      this.#closedBytes.toEdges += edge.bytesWritten;
      this.#closedBytes.toCloud += edge.bytesRead;
    });
    let pod: Socket;
    try {
      pod = await dialDirect(target, AbortSignal.timeout(DIAL_MS));
    } catch (error) {
      return this.#refuse(edge, "unreachable", `${target}: ${messageOf(error)}`);
    }
    if (edge.destroyed) return void pod.destroy();
    this.#options.onOutcome("passed");
    pod.write(first);
    forward(edge, pod);
    forward(pod, edge);
  }

  #refuse(socket: Socket, outcome: Outcome, problem?: string): void {
    this.#options.onOutcome(outcome, problem);
    socket.destroy();
  }
}

/** Copies one direction, at the pace of the reader. An end that never reads its last bytes is not waited for. */
function forward(from: Socket, to: Socket): void {
  from.pipe(to);
  from.once("close", () => {
    if (to.destroyed) return;
    const timer = setTimeout(() => to.destroy(), LINGER_MS).unref();
    to.once("close", () => clearTimeout(timer)).destroySoon();
  });
}
