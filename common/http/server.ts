import { once } from "node:events";
import { createServer, type RequestListener } from "node:http";
import type { AddressInfo, Server } from "node:net";
import type { Logger } from "pino";
import type { Exposition } from "../process/metric-table.ts";
import { isProbe, listenerFor, readinessRoute, route, sendText, type Handler } from "./routing.ts";
import { limitConnections } from "./connections.ts";
import type { HttpsListener } from "./https-listener.ts";
import { limitSendQueues } from "./send-queue.ts";

const MAX_CONNECTIONS = 8192;
/** With more requests than this being answered, only probes are served. The rest of the connections are kept for them. */
const MAX_BUSY = 8000;
/** Connections that may wait to be accepted. With Node's 511, some of a crowd would wait a second or more to try again. */
const ACCEPT_BACKLOG = 4096;
/** Node looks for late headers only every 30 s, unless it is told otherwise. */
const TIMEOUTS = { headersTimeout: 10_000, connectionsCheckingInterval: 1000 };

export interface HttpOptions {
  /** The address to listen on. Without one, the server listens on all interfaces. */
  readonly host: string | undefined;
  readonly port: number;
  readonly registry: Exposition;
  readonly isReady: () => boolean;
  readonly log: Logger;
}

/** The steps by which a server sends its clients elsewhere without failing a request. */
export interface HttpDrain {
  /** The number of requests in progress. */
  readonly busy: number;
  /** Closes each connection after its next answer, which says so. A client's next connection may lead to another server. */
  endKeepAlive(): void;
  /** Refuses new connections and closes the idle ones. Requests in progress go on. */
  stopListening(): void;
}

export interface HttpServer extends HttpDrain {
  readonly port: number;
  /** The handlers, in the order in which they see a request. The first three are the routes that every pod has. */
  readonly handlers: Handler[];
  /** Opens a second port, which serves the same handlers over TLS once it has been given a certificate. */
  listenSecurely(port: number): Promise<{ port: number; setCertificate: HttpsListener["setCertificate"] }>;
  close(): void;
}

/** Serves `/healthz`, `/readyz` and `/metrics`. */
export async function serveHttp({ host, port, registry, isReady, log }: HttpOptions): Promise<HttpServer> {
  // Requests that come together share one rendering, so that a flood of them costs little.
  let rendering: Promise<string> | undefined;
  const renderMetrics = (): Promise<string> =>
    (rendering ??= registry.metrics().finally(() => (rendering = undefined)));
  const handlers: Handler[] = [
    route("/healthz", (_request, response) => sendText(response, 200, "OK")),
    readinessRoute(isReady),
    route("/metrics", async (_request, response) =>
      sendText(response, 200, await renderMetrics(), registry.contentType),
    ),
  ];
  const serve = listenerFor(handlers, (err) => log.error({ err }, "a request failed"));
  const serveUnlessFull: RequestListener = (request, response) => {
    if (!connections.isFull || isProbe(request)) return serve(request, response);
    response.setHeader("retry-after", "2");
    sendText(response, 503, `This pod is answering ${MAX_BUSY} requests already.\n`);
  };
  const server = createServer(TIMEOUTS, serveUnlessFull);
  const connections = limitConnections(server, MAX_CONNECTIONS, MAX_BUSY);
  const listen = async (listener: Server, protocol: string, port: number): Promise<number> => {
    await once(listener.listen({ port, host, backlog: ACCEPT_BACKLOG }), "listening").catch(({ message }: Error) => {
      const flag = `--${protocol.toLowerCase()}-port`;
      throw new Error(`cannot serve ${protocol} on port ${port}: ${message}. Choose another with ${flag}.`);
    });
    await limitSendQueues(listener, log);
    return (listener.address() as AddressInfo).port;
  };
  let https: HttpsListener | undefined;
  return {
    port: await listen(server, "HTTP", port),
    handlers,
    get busy() {
      return connections.busy;
    },
    endKeepAlive: connections.endKeepAlive,
    listenSecurely: async (port) => {
      const { HttpsListener } = await import("./https-listener.ts");
      https = new HttpsListener(server, connections, serveUnlessFull);
      return { port: await listen(https.tcp, "HTTPS", port), setCertificate: https.setCertificate.bind(https) };
    },
    stopListening: () => {
      server.close();
      https?.stopListening();
    },
    close: () => {
      server.close().closeAllConnections();
      https?.close();
    },
  };
}
