import { connect, createServer, type Server } from "node:net";
import { pipeline } from "node:stream";
import { LOOPBACK } from "./workloads.ts";

/** Leads ports of loopback to a pod that is chosen for each connection, as a Service does in a cluster. */
export class PortForwards {
  readonly #target: (port: number) => number | undefined;
  readonly #onRefused: ((port: number, error: Error) => void) | undefined;
  readonly #servers = new Map<number, Server>();

  constructor(target: (port: number) => number | undefined, onRefused?: (port: number, error: Error) => void) {
    this.#target = target;
    this.#onRefused = onRefused;
  }

  /** Makes these the only ports that are forwarded. One that cannot be bound is tried again at the next call. */
  keep(ports: readonly number[]): void {
    for (const [port, server] of this.#servers) {
      if (ports.includes(port)) continue;
      server.close();
      this.#servers.delete(port);
    }
    for (const port of ports) if (!this.#servers.has(port)) this.#servers.set(port, this.#listen(port));
  }

  isListening(port: number): boolean {
    return this.#servers.get(port)?.listening ?? false;
  }

  #listen(port: number): Server {
    const server = createServer({ noDelay: true }, (incoming) => {
      const target = this.#target(port);
      if (target === undefined) return void incoming.destroy();
      // The client is on this machine, so its address can be kept. A portal chooses an edge by it.
      const outgoing = connect({ port: target, host: LOOPBACK, localAddress: incoming.remoteAddress, noDelay: true });
      pipeline(incoming, outgoing, incoming, () => undefined);
    });
    server.on("error", (error) => {
      this.#servers.delete(port);
      this.#onRefused?.(port, error);
    });
    return server.listen(port, LOOPBACK);
  }
}
