import { request as httpRequest } from "node:http";
import { request as httpsRequest } from "node:https";
import { isIP, type Socket } from "node:net";
import type { Proxy } from "./proxy.ts";

/**
 * Opens a TCP connection to `target`, a host:port, through a proxy's CONNECT (RFC 9110, section 9.3.6). The proxy looks
 * the name up, so the machine needs no DNS. The signal limits only the wait. https-proxy-agent is not used, because it
 * turns a refusal into a socket that replays the proxy's answer, which only an HTTP client could read.
 */
export function openTunnel(proxy: Proxy, target: string, signal: AbortSignal): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const host = proxy.url.hostname;
    const request = (proxy.url.protocol === "https:" ? httpsRequest : httpRequest)(proxy.url, {
      method: "CONNECT",
      path: target,
      headers: { ...proxy.headers, host: target, connection: "keep-alive" },
      // Node would check the proxy's certificate against the Host header, which names the target.
      servername: isIP(host) || host.startsWith("[") ? "" : host,
      agent: false,
    });
    const fail = (problem: string): void => {
      signal.removeEventListener("abort", giveUp);
      reject(new Error(`${proxy.label} ${problem}`));
      request.destroy();
    };
    const giveUp = (): void => fail(`has not opened a tunnel to ${target} in time`);
    request.on("error", ({ code, message }: NodeJS.ErrnoException) => fail(`cannot be reached (${code ?? message})`));
    request.on("connect", ({ statusCode = 0, headers }, socket: Socket, early: Buffer) => {
      socket.setNoDelay().on("error", () => undefined);
      if (statusCode < 200 || statusCode >= 300) {
        socket.destroy();
        return fail(refusalOf(statusCode, headers["proxy-authenticate"], proxy, target));
      }
      signal.removeEventListener("abort", giveUp);
      if (early.length > 0) socket.unshift(early);
      resolve(socket);
    });
    if (signal.aborted) return giveUp();
    signal.addEventListener("abort", giveUp);
    request.end();
  });
}

/** Says why a proxy has refused a tunnel, and what to do. None of the proxy's own text is repeated. */
function refusalOf(status: number, challenge: string | undefined, { headers }: Proxy, target: string): string {
  if (status === 407 && challenge && !/\bbasic\b/i.test(challenge))
    return "takes no Basic authentication (407), the only kind that Halocast has. Have it let this machine through without any";
  if (status === 407 && headers["proxy-authorization"])
    return "has refused the user and the password (407). Check them, and percent-encode any special characters";
  if (status === 407) return "asks for a user and a password (407). Give them as in http://USER:PASSWORD@HOST:PORT";
  if (status === 403 || status === 405) {
    const hint = target.endsWith(":443") ? "" : ", or set the port in spec.outside to 443, which most proxies allow";
    return `does not allow a tunnel to ${target} (${status}). Have it allow CONNECT to that host and port${hint}`;
  }
  return `could not open a tunnel to ${target} (${status}). Check that it can look up and reach that address`;
}
