import { isIP } from "node:net";
import { scopeOf, SCOPES, type Scope } from "../../../../../common/process/address-scope.ts";
import { hostOf } from "../../../../../common/source-url/source-url.ts";

const METADATA_NAMES = /^(metadata(\.google\.internal|\.goog)?|instance-data(\..+\.internal)?)$/;
const LOOPBACK_NAMES = /(^|\.)localhost(\.localdomain)?$|^ip6-(localhost|loopback)$/;
/** A name with no dot, or in a domain that public DNS does not have. */
const PRIVATE_NAMES = /^[^.]*$|\.(internal|local|localdomain|svc|lan|corp|home|intranet|home\.arpa)$/;

/**
 * Why the source will not connect to an address, if it will not. An origin is somebody else's server, and what the
 * source fetches is shown to every viewer, so an origin cannot send it to a narrower network than its own.
 */
export function addressRefusal(address: string, origin: Scope): string | undefined {
  return scopeRefusal(scopeOf(address), origin);
}

/** The scope that a host name suggests. This is all that is known of a name which only a proxy can resolve. */
export function scopeOfName(hostname: string): Scope | "forbidden" {
  const name = hostname.replace(/\.+$/, "");
  if (isIP(name)) return scopeOf(name);
  if (METADATA_NAMES.test(name)) return "forbidden";
  return LOOPBACK_NAMES.test(name) ? "loopback" : PRIVATE_NAMES.test(name) ? "private" : "public";
}

export function scopeRefusal(scope: Scope | "forbidden", origin: Scope): string | undefined {
  if (scope === "forbidden") return "a link-local or metadata address, which is never fetched";
  if (SCOPES.indexOf(scope) >= SCOPES.indexOf(origin)) return undefined;
  return `a ${scope} address, which a ${origin} origin may not name. If it is yours, add it to trustedHosts`;
}

/** Why the source will not follow a URL that `from` names, if it will not. A host name is checked when resolved. */
export function urlRefusal(url: URL, from: URL, origin: Scope): string | undefined {
  if (url.protocol === "file:" && from.protocol === "file:") return undefined;
  if (url.protocol !== "http:" && url.protocol !== "https:")
    return `a ${url.protocol.slice(0, 16)} URL, which is never fetched`;
  const host = hostOf(url);
  return isIP(host) ? addressRefusal(host, origin) : undefined;
}
