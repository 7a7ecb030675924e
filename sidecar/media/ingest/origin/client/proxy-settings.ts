import { unescape } from "node:querystring";
import { isExempt } from "../../../../../common/base/no-proxy.ts";
import { hostOf } from "../../../../../common/source-url/source-url.ts";
import { ProxyError } from "./origin-error.ts";
import { scopeOfName } from "./reach.ts";

export interface Proxy {
  /** The proxy's URL without the user and the password. */
  readonly url: URL;
  readonly headers: Record<string, string>;
  /** The proxy's name in a message, such as "the proxy squid:3128 (HTTPS_PROXY)". */
  readonly label: string;
}

/** The proxy that the environment names for a URL, if any. As in Go, a proxy with no scheme speaks plain HTTP. */
export function proxyFor(url: URL, environment: NodeJS.ProcessEnv): Proxy | undefined {
  const [variable, value] = setting(url.protocol === "https:" ? "HTTPS_PROXY" : "HTTP_PROXY", environment);
  const [, exemptions] = setting("NO_PROXY", environment);
  if (value === "" || isExempt(url, exemptions)) return undefined;
  const written = value.includes("://") ? value : `http://${value}`;
  if (!/^https?:/i.test(written) || !URL.canParse(written))
    throw new ProxyError(`${variable} is not the URL of an HTTP proxy. Write it like http://proxy.example:3128`);
  const proxy = new URL(written);
  // A proxy on another machine would take a loopback address for its own.
  if (scopeOfName(hostOf(url)) === "loopback" && scopeOfName(hostOf(proxy)) !== "loopback") return undefined;
  const user = Buffer.from(`${unescape(proxy.username)}:${unescape(proxy.password)}`).toString("base64");
  return {
    url: new URL(proxy.origin),
    headers: proxy.username || proxy.password ? { "proxy-authorization": `Basic ${user}` } : {},
    label: `the proxy ${proxy.host} (${variable})`,
  };
}

/** The variable's name as it is set, in upper or else in lower case, and its value. */
function setting(name: string, environment: NodeJS.ProcessEnv): [string, string] {
  const variable = environment[name]?.trim() ? name : name.toLowerCase();
  return [variable, environment[variable]?.trim() ?? ""];
}
