// Chooses an HTTP proxy, as HTTPS_PROXY, HTTP_PROXY and NO_PROXY say.
import { isIP } from "node:net";
import { unescape } from "node:querystring";
import { isExempt } from "../base/no-proxy.ts";
import { scopeOf } from "../process/address-scope.ts";

export interface Proxy {
  /** The proxy's URL without the user and the password. */
  readonly url: URL;
  readonly headers: Record<string, string>;
  /** The proxy's name in a message, such as "the proxy squid:3128 (HTTPS_PROXY)". */
  readonly label: string;
}

/** The proxy that the environment names for a URL, if any. It throws if the variable is not a proxy's URL. */
export function proxyFor(url: URL, environment: NodeJS.ProcessEnv): Proxy | undefined {
  const [variable, value] = setting(url.protocol === "https:" ? "HTTPS_PROXY" : "HTTP_PROXY", environment);
  if (value === "" || isExempt(url, setting("NO_PROXY", environment)[1])) return undefined;
  const proxy = parseProxy(variable, value);
  // A proxy on another machine would take a loopback address for its own.
  return isOnLoopback(url) && !isOnLoopback(proxy.url) ? undefined : proxy;
}

/**
 * Reads a proxy's URL. As in Go, one with no scheme speaks plain HTTP. The error names the setting and not its value,
 * which may hold a password.
 */
export function parseProxy(name: string, value: string): Proxy {
  const written = value.includes("://") ? value : `http://${value}`;
  if (!/^https?:/i.test(written) || !URL.canParse(written))
    throw new Error(`${name} is not the URL of an HTTP proxy. Write it like http://proxy.example:3128`);
  const proxy = new URL(written);
  const user = Buffer.from(`${unescape(proxy.username)}:${unescape(proxy.password)}`).toString("base64");
  return {
    url: new URL(proxy.origin),
    headers: proxy.username || proxy.password ? { "proxy-authorization": `Basic ${user}` } : {},
    label: `the proxy ${proxy.host} (${name})`,
  };
}

function isOnLoopback({ hostname }: URL): boolean {
  const host = hostname.replace(/^\[|\]$/g, "");
  return isIP(host) ? scopeOf(host) === "loopback" : /(^|\.)localhost\.?$/.test(host);
}

/** The variable's name as it is set, in upper or else in lower case, and its value. */
function setting(name: string, environment: NodeJS.ProcessEnv): [string, string] {
  const variable = environment[name]?.trim() ? name : name.toLowerCase();
  return [variable, environment[variable]?.trim() ?? ""];
}
