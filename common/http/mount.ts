import type { IncomingMessage } from "node:http";
import { chain, sendNotFound, type Handler } from "./routing.ts";

/** A path under which some handlers are served as if it were the root. */
export interface Mount {
  /** It has no final slash. */
  readonly path: string;
  /** Aborts when the handlers are no longer served. */
  readonly signal?: AbortSignal;
}

const ROOT: Mount = { path: "" };
const ORIGIN = /^\w+:\/\/[^/?]*/;

const mounts = new WeakMap<IncomingMessage, Mount>();

export function mountOf(request: IncomingMessage): Mount {
  return mounts.get(request) ?? ROOT;
}

/** A URL as the mount's handlers see it, or nothing if it lies outside the mount. */
export function urlWithin({ path, signal }: Mount, url: string): string | undefined {
  return !signal?.aborted && url.startsWith(path) && url[path.length] === "/" ? url.slice(path.length) : undefined;
}

/** Gives the handlers the requests within a mount. No other handler sees those. An answer ends when the mount does. */
export function mounted(mount: Mount, handlers: readonly Handler[]): Handler {
  const serve = chain(handlers);
  const answering = new Set<{ destroy(): void }>();
  mount.signal?.addEventListener("abort", () => answering.forEach((response) => response.destroy()));
  return (request, response, next) => {
    const url = urlWithin(mount, (request.url ?? "").replace(ORIGIN, ""));
    if (url === undefined) return next();
    request.url = url;
    mounts.set(request, mount);
    answering.add(response.once("close", () => answering.delete(response)));
    return serve(request, response, (error) => (error ? next(error) : sendNotFound(response)));
  };
}
