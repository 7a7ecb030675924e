// Routes on Node's own HTTP server. A framework would double the CPU that a segment takes, and add 12 MB to each edge.
import type { IncomingMessage, RequestListener, ServerResponse } from "node:http";

/** Passes a request to the next handler; or, given an error, fails the request. */
export type Next = (error?: unknown) => void;

/** Answers a request, or passes it on. */
export type Handler = (request: IncomingMessage, response: ServerResponse, next: Next) => void | Promise<void>;

/** A request's path, without the query and without the origin that a proxy may put before it. */
export function pathOf({ url = "" }: Pick<IncomingMessage, "url">): string {
  return /^(?:\w+:\/\/[^/?]*)?([^?]*)/.exec(url)?.[1] || "/";
}

export function isRead({ method }: IncomingMessage): boolean {
  return method === "GET" || method === "HEAD";
}

const PROBE_PATHS = new Set(["/healthz", "/readyz", "/streamz", "/metrics"]);

/** Whether a request is a probe's or a scraper's. Those are answered first when a pod is busy. */
export function isProbe(request: Pick<IncomingMessage, "url">): boolean {
  return PROBE_PATHS.has(pathOf(request));
}

/** Restricts a handler to GET and HEAD requests for one path. */
export function route(path: string, handler: Handler): Handler {
  return (request, response, next) =>
    isRead(request) && pathOf(request) === path ? handler(request, response, next) : next();
}

export function readinessRoute(isReady: () => boolean): Handler {
  return route("/readyz", (_request, response) =>
    isReady() ? sendText(response, 200, "OK") : sendText(response, 503, "Service Unavailable"),
  );
}

/** Makes one handler of several, which see a request in turn. The list may grow later. */
export function chain(handlers: readonly Handler[]): (...call: Parameters<Handler>) => void {
  return (request, response, done) => {
    let index = 0;
    const next: Next = (error) => {
      const handler = handlers[index++];
      if (error || !handler) return done(error);
      try {
        handler(request, response, next)?.catch(done);
      } catch (thrown) {
        done(thrown);
      }
    };
    next();
  };
}

/** How to fail each request that is in progress. */
const failures = new WeakMap<ServerResponse, Next>();

/** Gives each request to the handlers, and answers it if they fail or all pass it on. */
export function listenerFor(handlers: readonly Handler[], failed: (error: unknown) => void): RequestListener {
  const serve = chain(handlers);
  return (request, response) => {
    const done: Next = (error) => {
      if (!error) return sendNotFound(response);
      failed(error);
      if (response.headersSent) response.destroy();
      else sendText(response, 500, "This request failed. The pod's log says why.\n");
    };
    failures.set(response, done);
    serve(request, response, done);
  };
}

/** Fails a request whose answer was put off, just as if its handler had thrown the error. */
export function failRequest(response: ServerResponse, error: unknown): void {
  const fail = failures.get(response);
  if (!fail) throw error;
  fail(error);
}

export function sendNotFound(response: ServerResponse): void {
  sendText(response, 404, "There is no such page.\n");
}

export function setHeaders(response: ServerResponse, headers: Readonly<Record<string, string | number>>): void {
  for (const name in headers) response.setHeader(name, headers[name] as string | number);
}

export function sendText(
  response: ServerResponse,
  status: number,
  text: string,
  type = "text/plain; charset=utf-8",
): void {
  response.statusCode = status;
  setHeaders(response, { "content-type": type, "content-length": Buffer.byteLength(text) });
  response.end(text);
}
