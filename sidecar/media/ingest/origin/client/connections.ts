import http, { type ClientRequest, type IncomingMessage } from "node:http";
import https from "node:https";
import { isIP, type Socket } from "node:net";
import { checkServerIdentity } from "node:tls";
import { HttpsProxyAgent } from "https-proxy-agent";
import type { Scope } from "../../../../../common/process/address-scope.ts";
import { codeOf } from "../../../../../common/source-url/input-error.ts";
import { RunningTimeout } from "../../base/running-time.ts";
import { hostOf } from "../../../../../common/source-url/source-url.ts";
import { guardedLookup } from "./host-checker.ts";
import {
  answeredWith,
  failure,
  OriginError,
  proxyAnswered,
  ProxyError,
  proxyFailure,
  STALL_MS,
} from "./origin-error.ts";
import type { Progress } from "./progress.ts";
import type { Proxy } from "./proxy-settings.ts";

export interface Request {
  readonly url: URL;
  readonly method?: "HEAD" | undefined;
  readonly headers: Record<string, string>;
  /** The narrowest kind of address that may be dialled. */
  readonly scope: Scope;
  readonly signal: AbortSignal;
  readonly progress: Progress;
}

/** Sends single requests, directly or through a proxy, and keeps their connections for the next. */
export class Connections {
  readonly #authorities: string | undefined;
  readonly #agents = new Map<string, http.Agent>();

  constructor(authorities: string | undefined) {
    this.#authorities = authorities;
  }

  close(): void {
    for (const agent of this.#agents.values()) agent.destroy();
  }

  /** Sends a request. An error names the step that failed, and is a `ProxyError` if that step was the proxy's. */
  send(request: Request, proxy: Proxy | undefined): Promise<IncomingMessage> {
    const { url, signal, progress } = request;
    const sent = proxy ? this.#proxied(request, proxy) : this.#direct(request);
    const step = followSteps(sent, url, proxy, progress);
    return new Promise((answered, failed) => {
      let isSettled = false;
      const settle = (): boolean => {
        timer.cancel();
        signal.removeEventListener("abort", abort);
        return !isSettled && (isSettled = true);
      };
      // A request that still waits for its tunnel emits nothing when it is destroyed, so the promise is rejected here.
      const fail = (error: Error): void => {
        if (!settle()) return;
        sent.emit(GIVEN_UP);
        sent.destroy();
        failed(error);
      };
      const abort = (): void => fail(new OriginError(`the request to ${url.host} was cancelled.`));
      const timer = new RunningTimeout(STALL_MS, () => {
        const message = `${step.slowMessage} It was given up after ${STALL_MS / 1000} s.`;
        fail(step.isAtProxy ? new ProxyError(message) : new OriginError(message));
      });
      signal.addEventListener("abort", abort);
      if (signal.aborted) abort();
      sent.on("proxyConnect", ({ statusCode }: { statusCode: number }) => {
        if (proxy && statusCode !== 200) fail(proxyAnswered(proxy.label, url, statusCode));
      });
      sent.on("response", (response) => {
        if (proxy && response.statusCode === 407) fail(proxyAnswered(proxy.label, url, 407));
        else if (settle()) answered(response);
      });
      sent.on("upgrade", (_response, socket) => {
        socket.destroy();
        fail(answeredWith(url, 101));
      });
      sent.on("error", (error) => {
        // The server may close an idle connection just as it is used again.
        if (sent.reusedSocket && codeOf(error) === "ECONNRESET" && settle()) answered(this.send(request, proxy));
        else fail(proxy && step.isAtProxy ? proxyFailure(proxy.label, error) : failure(url, error));
      });
    });
  }

  #direct({ url, method, headers, scope, signal }: Request): ClientRequest {
    const agent = this.#agent(url.protocol, () => keptAlive(url, this.#authorities));
    return moduleFor(url).get({ ...target(url), method, headers, agent, signal, lookup: guardedLookup(scope) });
  }

  /** Sends a request through a proxy. HTTPS is tunnelled, so that the proxy sees no path or header. */
  #proxied({ url, method, headers, signal }: Request, proxy: Proxy): ClientRequest {
    const name = `${url.protocol} ${proxy.url.href}`;
    if (url.protocol === "https:") {
      return https.get({
        ...target(url),
        method,
        protocol: url.protocol,
        headers: { ...headers, host: url.host },
        agent: this.#agent(name, () => new TunnelAgent(proxy.url, { keepAlive: true, headers: proxy.headers })),
        signal,
        ca: this.#authorities,
        // The agent does not pass an IP address on to TLS, which would then check the certificate against another name.
        checkServerIdentity: (_name, certificate) => checkServerIdentity(hostOf(url), certificate),
      });
    }
    const proxyHost = hostOf(proxy.url);
    return moduleFor(proxy.url).get({
      ...target(proxy.url),
      method,
      path: url.origin + url.pathname + url.search,
      headers: { host: url.host, ...headers, ...proxy.headers },
      servername: isIP(proxyHost) ? "" : proxyHost,
      agent: this.#agent(name, () => keptAlive(proxy.url, undefined)),
      signal,
    });
  }

  #agent(name: string, create: () => http.Agent): http.Agent {
    const agent = this.#agents.get(name) ?? create();
    this.#agents.set(name, agent);
    return agent;
  }
}

/** The event by which a request tells its agent that it no longer wants a connection. */
const GIVEN_UP = Symbol("given up");

/** Closes the connection of a tunnel that is given up before the proxy answers, which the library would leave open. */
class TunnelAgent extends HttpsProxyAgent<string> {
  override connect(...[request, options]: Parameters<HttpsProxyAgent<string>["connect"]>): Promise<Socket> {
    const opening = new AbortController();
    request.once(GIVEN_UP, () => opening.abort());
    Object.assign(this.connectOpts, { signal: opening.signal });
    return super.connect(request, options);
  }
}

interface Step {
  /** What to say if the step takes too long. */
  slowMessage: string;
  /** Whether the request has yet to get past the proxy. */
  isAtProxy: boolean;
}

/** Returns a record that always holds the step which the request has reached, and tells `progress` of each. */
function followSteps(sent: ClientRequest, url: URL, proxy: Proxy | undefined, progress: Progress): Step {
  const { host } = url;
  const step = { slowMessage: "", isAtProxy: false };
  const enter = (slowMessage: string, isAtProxy = false): void => {
    Object.assign(step, { slowMessage, isAtProxy });
    progress.beginWait(slowMessage);
  };
  const connecting = (): void => enter(`${host} is slow to accept a connection.`);
  const shakingHands = (): void => enter(`${host} is slow in the TLS handshake.`);
  const asking = (): void => enter(`${host} is slow to answer${proxy ? ` through ${proxy.label}` : ""}.`);
  const isSecure = url.protocol === "https:";
  if (proxy) enter(`${proxy.label} is slow to open a connection to ${host}.`, true);
  else if (isIP(hostOf(url))) connecting();
  else enter(`DNS is slow to resolve ${url.hostname}.`);
  sent.once("socket", (socket) => {
    if (sent.reusedSocket) return asking();
    if (!proxy) socket.once("lookup", connecting).once("connect", isSecure ? shakingHands : asking);
    else if (isSecure) shakingHands();
    else if (proxy.url.protocol === "http:") socket.once("connect", asking);
    socket.once("secureConnect", asking);
  });
  return step;
}

function target(url: URL): http.RequestOptions {
  return {
    host: hostOf(url),
    port: url.port || (url.protocol === "https:" ? 443 : 80),
    path: url.pathname + url.search,
  };
}

function moduleFor({ protocol }: URL): Pick<typeof https, "get"> {
  return protocol === "https:" ? https : http;
}

function keptAlive({ protocol }: URL, ca: string | undefined): http.Agent {
  return protocol === "https:" ? new https.Agent({ keepAlive: true, ca }) : new http.Agent({ keepAlive: true });
}
