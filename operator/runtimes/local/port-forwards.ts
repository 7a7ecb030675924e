import { connect, createServer, type Server } from "node:net";
import { pipeline } from "node:stream";
import { LOOPBACK } from "./workloads.ts";

/**
 * Leads the ports of sources that have gone to a living source, as the Service NAME-source does in a cluster. A peer
 * knows no other address if its source stopped before there was a successor.
 */
export class PortForwards {
  readonly #target: () => number | undefined;
  readonly #servers = new Map<number, Server>();

  constructor(target: () => number | undefined) {
    this.#target = target;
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

  #listen(port: number): Server {
    const server = createServer({ noDelay: true }, (incoming) => {
      const target = this.#target();
      if (target === undefined) return void incoming.destroy();
      pipeline(incoming, connect({ port: target, host: LOOPBACK, noDelay: true }), incoming, () => undefined);
    });
    return server.on("error", () => this.#servers.delete(port)).listen(port, LOOPBACK);
  }
}
