import { messageOf } from "../../../../../common/base/message-of.ts";
import { proxyFor as anyProxyFor, type Proxy } from "../../../../../common/http/proxy.ts";
import { ProxyError } from "./origin-error.ts";

export type { Proxy };

/** The proxy that the environment names for an origin's URL, if any. A bad variable is a fault of the input. */
export function proxyFor(url: URL, environment: NodeJS.ProcessEnv): Proxy | undefined {
  try {
    return anyProxyFor(url, environment);
  } catch (error) {
    throw new ProxyError(messageOf(error));
  }
}
