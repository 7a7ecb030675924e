// Chooses a proxy as kubectl does.
import { isExempt } from "../../../common/base/no-proxy.ts";

const SCHEMES = ["http:", "https:", "socks5:", "socks5h:"];
const LOOPBACK = "127.0.0.0/8,::1";

/** Reads a proxy's URL. The error names the setting and not the URL, which may hold a password. */
export function parseProxy(setting: string, text: string): URL {
  const whole = text.includes("://") ? text : `http://${text}`;
  const url = URL.canParse(whole) ? new URL(whole) : undefined;
  if (url?.hostname && SCHEMES.includes(url.protocol)) return url;
  throw new Error(`${setting} is not the URL of a proxy. Begin it with http://, https:// or socks5://`);
}

/** The proxy that HTTPS_PROXY or HTTP_PROXY names for a URL, unless its host is a loopback one or is in NO_PROXY. */
export function proxyFromEnvironment(url: URL, environment: NodeJS.ProcessEnv): URL | undefined {
  const read = (name: string): string => environment[name] || environment[name.toLowerCase()] || "";
  const variable = url.protocol === "https:" ? "HTTPS_PROXY" : "HTTP_PROXY";
  const isDirect = url.hostname === "localhost" || isExempt(url, `${LOOPBACK},${read("NO_PROXY")}`);
  return isDirect || !read(variable) ? undefined : parseProxy(variable, read(variable));
}
