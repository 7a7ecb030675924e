// The proxy through which an outside edge reaches the cloud. Like the variables that name it, it is one for the process.
import { parseProxy, proxyFor, type Proxy } from "./proxy.ts";

/** The value of `--proxy` that has the edge ignore the environment's proxy. */
const NONE = "none";

let choose: ((url: URL) => Proxy | undefined) | undefined;

/**
 * Makes this process an outside one, whose connections to the cloud go through the proxy that `flag` or else the
 * environment names. It throws at once if that is not a proxy's URL. The result undoes it.
 */
export function dialFromOutside(flag: string | undefined, environment: NodeJS.ProcessEnv): () => void {
  const given = flag && flag !== NONE ? parseProxy("--proxy", flag) : undefined;
  // A bucket at an http: URL is behind the same firewall, so a site that sets only HTTPS_PROXY means it too.
  const fromEnvironment = (url: URL): Proxy | undefined =>
    proxyFor(url, environment) ?? proxyFor(new URL(`https://${url.hostname}:${portOf(url)}`), environment);
  const chosen = flag ? () => given : fromEnvironment;
  chosen(new URL("https://cloud.invalid"));
  choose = chosen;
  return () => (choose = undefined);
}

export function isDiallingFromOutside(): boolean {
  return choose !== undefined;
}

/** The proxy for a URL in the cloud, if this is an outside edge that has one for it. */
export function cloudProxyFor(url: URL): Proxy | undefined {
  return choose?.(url);
}

export function portOf({ port, protocol }: URL): number {
  return Number(port || (protocol === "https:" ? 443 : 80));
}
