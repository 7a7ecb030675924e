import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import type { Logger } from "pino";
import type { Registry } from "prom-client";
import { isProbe, listenerFor, route, sendText, type Handler } from "./routing.ts";
import { limitConnections } from "./connections.ts";
import { limitSendQueues } from "./send-queue.ts";

const MAX_CONNECTIONS = 8192;
/** With more connections than this being answered, only probes are served. The rest of the connections are kept for them. */
const MAX_BUSY_CONNECTIONS = 8000;
/** Connections that may wait to be accepted. With Node's 511, some of a crowd would wait a second or more to try again. */
const ACCEPT_BACKLOG = 4096;
/** Node looks for late headers only every 30 s, unless it is told otherwise. */
const TIMEOUTS = { headersTimeout: 10_000, connectionsCheckingInterval: 1000 };

export interface HttpOptions {
  /** The address to listen on. Without one, the server listens on all interfaces. */
  readonly host: string | undefined;
  readonly port: number;
  readonly registry: Registry;
  readonly isReady: () => boolean;
  readonly log: Logger;
}

/** The steps by which a server sends its clients elsewhere without failing a request. */
export interface HttpDrain {
  /** The number of connections with a request in progress. */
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
    route("/readyz", (_request, response) =>
      isReady() ? sendText(response, 200, "OK") : sendText(response, 503, "Service Unavailable"),
    ),
    route("/metrics", async (_request, response) =>
      sendText(response, 200, await renderMetrics(), registry.contentType),
    ),
  ];
  const serve = listenerFor(handlers, (err) => log.error({ err }, "a request failed"));
  const server = createServer(TIMEOUTS, (request, response) => {
    if (connections.busy <= MAX_BUSY_CONNECTIONS || isProbe(request)) return serve(request, response);
    response.setHeader("retry-after", "2");
    sendText(response, 503, `This pod is answering ${MAX_BUSY_CONNECTIONS} requests already.\n`);
  });
  const connections = limitConnections(server, MAX_CONNECTIONS);
  await once(server.listen({ port, host, backlog: ACCEPT_BACKLOG }), "listening").catch(({ message }: Error) => {
    throw new Error(`cannot serve HTTP on port ${port}: ${message}. Choose another with --http-port.`);
  });
  await limitSendQueues(server, log);
  return {
    port: (server.address() as AddressInfo).port,
    handlers,
    get busy() {
      return connections.busy;
    },
    endKeepAlive: connections.endKeepAlive,
    stopListening: () => void server.close(),
    close: () => server.close().closeAllConnections(),
  };
}
