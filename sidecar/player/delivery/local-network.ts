// Local Network Access: a browser lets a public page call a private address only with the viewer's permission.

/** The permission's names. Chromium first had the last one, and then split it into the other two. */
export const PERMISSIONS = ["local-network", "loopback-network", "local-network-access"] as const;

const LOOPBACK_HOST = /^(127(\.\d+){3}|\[::1\]|(.+\.)?localhost)$/;
const IP_ADDRESS = /^([\d.]+|\[.*\])$/;

/** Fetches from an edge or the portal, with nothing that would need a preflight. */
export function fetchFrom(url: string, init: RequestInit = {}): Promise<Response> {
  return fetch(url, { ...addressSpaceOf(new URL(url)), ...init });
}

/**
 * Declares a request to be for the local network, if it would otherwise be mixed content. No other request is declared
 * so, because a declared one fails if its host turns out to have an address of another kind. `address` is the host's
 * expected address, if that is known.
 */
export function addressSpaceOf(
  { protocol, hostname }: URL,
  address = "",
): RequestInit & { targetAddressSpace?: string } {
  const isName = !IP_ADDRESS.test(hostname) && !LOOPBACK_HOST.test(hostname);
  if (protocol !== "http:" || !isName || globalThis.location?.protocol !== "https:") return {};
  return { targetAddressSpace: LOOPBACK_HOST.test(address) ? "loopback" : "local" };
}

/**
 * The permission that a request to `url` may need, if this browser has one. Its state is "prompt" also for a page that
 * is never asked, because the page is itself on the local network.
 */
export async function permissionFor(url: string): Promise<PermissionStatus | undefined> {
  const [local, loopback, either] = PERMISSIONS;
  for (const name of [LOOPBACK_HOST.test(new URL(url).hostname) ? loopback : local, either]) {
    try {
      return await navigator.permissions.query({ name: name as PermissionName });
    } catch {
      // This browser does not know the name.
    }
  }
  return undefined;
}

/** The URL of an edge's `/streamz`, which takes no token. */
export function probeUrl(edgeUrl: string): string {
  return `${edgeUrl.replace(/\/t\/[^/]+\/$/, "/")}streamz`;
}
