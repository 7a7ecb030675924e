import { HttpProxyAgent } from "http-proxy-agent";
import { HttpsProxyAgent } from "https-proxy-agent";
import { once } from "node:events";
import http, { type IncomingMessage } from "node:http";
import https from "node:https";
import type { ConnectionOptions } from "node:tls";
import { SocksProxyAgent } from "socks-proxy-agent";
import { hostOf } from "../../../common/source-url/source-url.ts";
import { systemAuthorities, verifying, type Trust } from "./server-trust.ts";

const POOL = { keepAlive: true, maxFreeSockets: 32 };

/** A server, and how to reach and verify it. */
export interface Destination extends Trust {
  readonly url: URL;
  /** The name that its certificate must have. By default it is the URL's host. */
  readonly serverName?: string | undefined;
  readonly proxy?: URL | undefined;
}

export interface Call {
  readonly method: string;
  /** The path with its query. */
  readonly path: string;
  readonly headers: Readonly<Record<string, string | string[]>>;
  readonly body?: string | undefined;
  readonly signal: AbortSignal;
}

/** Sends HTTP requests to one server, directly or through a proxy, and keeps its connections open between them. */
export class Transport {
  readonly #destination: Destination;
  readonly #agent: http.Agent;
  /** Absent for plain HTTP. */
  readonly #tls: ConnectionOptions | undefined;

  constructor(destination: Destination) {
    const { url, serverName = hostOf(url) } = destination;
    this.#destination = destination;
    this.#agent = agentFor(destination);
    this.#tls = url.protocol === "https:" ? verifying(serverName, destination) : undefined;
  }

  /** What an error must add about the way to the server: nothing, or which proxy was used. */
  get route(): string {
    const { proxy } = this.#destination;
    return proxy ? ` (through the proxy ${proxy.host})` : "";
  }

  /** Sends a request, and resolves when the answer's headers are in. */
  async send(call: Call, { cert, key }: { cert?: string; key?: string } = {}): Promise<IncomingMessage> {
    const { method, path, signal } = call;
    const { url } = this.#destination;
    const body = call.body === undefined ? undefined : Buffer.from(call.body);
    // Node does not frame the body of a DELETE by itself, and the server would then read none of it.
    const headers = { "user-agent": "halocast", ...(body && { "content-length": body.length }), ...call.headers };
    const options = { method, path, headers, signal, agent: this.#agent, ...this.#tls, cert, key };
    const request = (this.#tls ? https : http).request(url, options);
    // The agent would pass a proxy's refusal on as if it were the server's answer. Plain HTTP has no tunnel, and no code.
    request.on("proxyConnect", ({ statusCode = 200 }: { statusCode?: number }) => {
      if (statusCode !== 200) request.emit("error", new Error(`the tunnel was refused with HTTP ${statusCode}`));
    });
    try {
      request.on("error", () => undefined).end(body);
      // A request that is still waiting for a proxy's tunnel does not report that it was cancelled.
      const [response] = (await once(request, "response", { signal })) as [IncomingMessage];
      return response;
    } catch (error) {
      request.destroy();
      // Whatever broke this connection has probably broken the idle ones too.
      for (const socket of Object.values(this.#agent.freeSockets).flat()) socket?.destroy();
      // When each of a name's addresses fails, Node's error has only a code.
      const { message, code } = error as NodeJS.ErrnoException;
      throw new Error(`${message || code}${this.route}`, { cause: error });
    }
  }
}

function agentFor({ url, proxy, authority = "", skipsVerification }: Destination): http.Agent {
  const isSecure = url.protocol === "https:";
  if (!proxy) return new (isSecure ? https : http).Agent(POOL);
  // kubectl leaves it to a SOCKS proxy to look the server's name up, which this agent does only for socks5h.
  if (proxy.protocol.startsWith("socks")) return new SocksProxyAgent(proxy.href.replace(/^socks5:/, "socks5h:"), POOL);
  const proxyTls =
    proxy.protocol === "https:" &&
    verifying(hostOf(proxy), { authority: `${authority}\n${systemAuthorities()}`, skipsVerification });
  return new (isSecure ? HttpsProxyAgent : HttpProxyAgent)<string>(proxy, { ...POOL, ...proxyTls });
}
