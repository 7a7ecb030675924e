import type { IncomingMessage } from "node:http";
import { LruMap } from "../../../../../common/base/lru-map.ts";
import { scopeOf, type Scope } from "../../../../../common/process/address-scope.ts";
import { hostOf } from "../../../../../common/source-url/source-url.ts";
import type { Connections, Request } from "./connections.ts";
import { HostChecker } from "./host-checker.ts";
import { proxyAnswered, ProxyError } from "./origin-error.ts";
import { Progress, SLOW_MS } from "./progress.ts";
import { proxyFor } from "./proxy-settings.ts";

/** How long a host is dialled directly before its proxy is tried again. */
const BYPASS_MS = 60_000;
const MAX_HOSTS = 256;

export interface OriginResponse {
  readonly response: IncomingMessage;
  /** The kind of address that the origin has. */
  readonly scope: Scope;
}

/** How an origin is reached: through the proxy, or directly for a while because the proxy failed. */
type Route = "proxied" | { readonly reason: string; readonly untilMs: number };

/**
 * Chooses between the environment's proxy and a direct connection, for each request of one input.
 *
 * Some clusters set the proxy variables in every pod, and a channel there may have an origin that the proxy cannot
 * reach. So that such a channel streams, a host that the proxy has never reached is tried directly, with a warning.
 */
export class Egress {
  readonly #environment: NodeJS.ProcessEnv;
  readonly #hostChecker: HostChecker;
  readonly #routes = new LruMap<Route>(MAX_HOSTS);
  #bypassed: { origin: string; warning: string } | undefined;

  constructor(environment: NodeJS.ProcessEnv, hostChecker = new HostChecker()) {
    this.#hostChecker = hostChecker;
    this.#environment = environment;
  }

  /** Says that a proxy is being bypassed, and why. */
  get warning(): string | undefined {
    return this.#bypassed?.warning;
  }

  async send(request: Request, connections: Connections): Promise<OriginResponse> {
    const { url, progress } = request;
    const route = this.#routes.get(url.origin);
    if (typeof route === "object" && performance.now() < route.untilMs) {
      return direct(request, connections).catch((error: unknown) => {
        if (!request.signal.aborted) this.#setRoute(url, undefined);
        throw error;
      });
    }
    const attempt = new Progress();
    let refused: OriginResponse | undefined;
    try {
      const proxy = proxyFor(url, this.#environment);
      if (!proxy) return await direct(request, connections);
      const scope = await this.#hostChecker.admit(hostOf(url), request.scope);
      const answer = { response: await connections.send(request, proxy), scope };
      const { statusCode = 0 } = answer.response;
      // Over plain HTTP, any error may be the proxy's own.
      if (route === "proxied" || url.protocol === "https:" || statusCode < 400) {
        this.#setRoute(url, "proxied");
        return answer;
      }
      refused = answer;
      throw proxyAnswered(proxy.label, url, statusCode);
    } catch (error) {
      if (!(error instanceof ProxyError) || route === "proxied") throw error;
      // A proxy that hangs is not tried again, because each try would interrupt the stream.
      const untilMs = attempt.elapsedMs > SLOW_MS ? Infinity : performance.now() + BYPASS_MS;
      progress.beginWait(error.message);
      const answer = await direct({ ...request, progress: attempt }, connections).catch(() => undefined);
      if (answer && (answer.response.statusCode ?? 0) < 400) {
        refused?.response.destroy();
        this.#setRoute(url, { reason: error.message, untilMs });
        return answer;
      }
      answer?.response.destroy();
      if (refused) return refused;
      throw error;
    }
  }

  #setRoute({ origin, host }: URL, route: Route | undefined): void {
    if (route) this.#routes.set(origin, route);
    else this.#routes.delete(origin);
    if (typeof route === "object")
      this.#bypassed = { origin, warning: `${host} is read without the proxy, because ${route.reason}` };
    else if (this.#bypassed?.origin === origin) this.#bypassed = undefined;
  }
}

async function direct(request: Request, connections: Connections): Promise<OriginResponse> {
  const response = await connections.send(request, undefined);
  const scope = scopeOf(response.socket.remoteAddress ?? "");
  return { response, scope: scope === "forbidden" ? "public" : scope };
}
