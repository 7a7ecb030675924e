import { Agent, type ClientRequestArgs } from "node:http";
import { isIP, type Socket } from "node:net";
import type { Duplex } from "node:stream";
import { connect as connectTls } from "node:tls";
import { cloudProxyFor, portOf } from "./cloud-proxy.ts";
import type { Proxy } from "./proxy.ts";
import { openTunnel } from "./tunnel.ts";
import { LruMap } from "../base/lru-map.ts";

const OPENING_MS = 5000;

/** By origin. An edge reads from one bucket for each of its channels. */
const agents = new LruMap<Agent>(256);

/** The agent for a URL in the cloud, if this process must reach it through a proxy. */
export function tunnellingAgentFor(url: URL): Agent | undefined {
  const proxy = cloudProxyFor(url);
  if (proxy && !agents.has(url.origin)) agents.set(url.origin, new TunnellingAgent(proxy, url));
  return proxy && agents.get(url.origin);
}

/** Sends the requests for one origin through tunnels, which it keeps open between them. */
class TunnellingAgent extends Agent {
  /** Node refuses a request whose protocol is not its agent's. */
  readonly protocol: string;
  readonly defaultPort: number;
  readonly #proxy: Proxy;
  readonly #origin: URL;

  constructor(proxy: Proxy, origin: URL) {
    super({ keepAlive: true, timeout: OPENING_MS });
    this.protocol = origin.protocol;
    this.defaultPort = origin.protocol === "https:" ? 443 : 80;
    this.#proxy = proxy;
    this.#origin = origin;
  }

  override createConnection(
    { host }: ClientRequestArgs,
    callback?: (error: Error | null, socket: Duplex) => void,
  ): undefined {
    // Node's types want a socket even with an error.
    const done = callback as (error: Error | null, socket?: Duplex) => void;
    const name = host ?? "";
    const secured = (socket: Socket): Socket =>
      this.protocol === "https:" ? connectTls({ socket, host: name, servername: isIP(name) ? "" : name }) : socket;
    openTunnel(this.#proxy, `${this.#origin.hostname}:${portOf(this.#origin)}`, AbortSignal.timeout(OPENING_MS)).then(
      (socket) => done(null, secured(socket)),
      (error: Error) => done(error),
    );
  }
}
