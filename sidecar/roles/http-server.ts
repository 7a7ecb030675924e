import express, { type ErrorRequestHandler, type Router } from "express";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import type { Logger } from "pino";
import type { Registry } from "prom-client";

const MAX_CONNECTIONS = 8192;
/** Node looks for late headers only every 30 s, unless it is told otherwise. */
const TIMEOUTS = { headersTimeout: 10_000, connectionsCheckingInterval: 1000 };

export interface HttpOptions {
  /** All interfaces, if absent. */
  readonly host: string | undefined;
  readonly port: number;
  readonly registry: Registry;
  readonly isReady: () => boolean;
  readonly log: Logger;
}

export interface HttpServer {
  readonly port: number;
  /** For what must see every request first. */
  readonly gate: Router;
  /** For routes beyond the three that every pod has. */
  readonly routes: Router;
  close(): void;
}

/** Serves `/healthz`, `/readyz` and `/metrics`. */
export async function serveHttp({ host, port, registry, isReady, log }: HttpOptions): Promise<HttpServer> {
  const [gate, routes] = [express.Router(), express.Router()];
  const app = express().disable("x-powered-by").disable("etag").use(gate);
  app.get("/healthz", (_request, response) => response.sendStatus(200));
  app.get("/readyz", (_request, response) => response.sendStatus(isReady() ? 200 : 503));
  app.get("/metrics", async (_request, response) => response.type(registry.contentType).send(await registry.metrics()));
  // Express's own handler would show a stack trace to the client.
  const onError: ErrorRequestHandler = (error: { status?: number }, _request, response, next) => {
    if (response.headersSent) return next(error);
    if (!error.status) log.error({ err: error }, "a request failed");
    response.sendStatus(error.status ?? 500);
  };

  const server = createServer(TIMEOUTS, app.use(routes).use(onError));
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen(port, host), "listening").catch(({ message }: Error) => {
    throw new Error(`cannot serve HTTP on port ${port}: ${message}. Choose another with --http-port.`);
  });
  return {
    port: (server.address() as AddressInfo).port,
    gate,
    routes,
    close: () => server.close().closeAllConnections(),
  };
}
