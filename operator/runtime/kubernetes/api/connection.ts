import type { KubeConfig } from "@kubernetes/client-node";
import { once } from "node:events";
import http, { type IncomingMessage } from "node:http";
import https, { type RequestOptions } from "node:https";

export interface Call {
  readonly method: string;
  /** With its query. */
  readonly path: string;
  readonly headers: Record<string, string>;
  readonly body?: string | undefined;
  readonly signal: AbortSignal;
}

/**
 * HTTP to the API server, with the client library's credentials. The library's own calls would drop the fields that it
 * does not know, open a connection for each request, and could not be cancelled.
 */
export class Connection {
  readonly #config: KubeConfig;
  readonly #agent = new https.Agent({ keepAlive: true, maxFreeSockets: 32 });

  constructor(config: KubeConfig) {
    this.#config = config;
  }

  /** Resolves when the head of the answer is in. */
  async send({ method, path, headers, body, signal }: Call): Promise<IncomingMessage> {
    const { server = "", proxyUrl } = this.#config.getCurrentCluster() ?? {};
    const isSecure = server.startsWith("https:");
    // Node does not frame the body of a DELETE by itself, and the server would then read none of it.
    const length = body === undefined ? {} : { "content-length": Buffer.byteLength(body) };
    const options: RequestOptions = { method, headers: { "user-agent": "halocast", ...length, ...headers } };
    await this.#config.applyToHTTPSOptions(options);
    if (isSecure && !proxyUrl) options.agent = this.#agent;
    const request = (isSecure ? https : http).request(server.replace(/\/$/, "") + path, { ...options, signal });
    try {
      request.on("error", () => undefined).end(body);
      const [response] = (await once(request, "response")) as [IncomingMessage];
      return response;
    } catch (error) {
      // Whatever broke this connection has probably broken the idle ones too.
      for (const socket of Object.values(this.#agent.freeSockets).flat()) socket?.destroy();
      throw error;
    }
  }
}
