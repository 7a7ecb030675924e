import { BlockList, isIP } from "node:net";
import { hostOf } from "../source-url.ts";

/** From the narrowest to the widest. */
const SCOPES = ["loopback", "private", "public"] as const;

export type Scope = (typeof SCOPES)[number];

const RANGES = {
  // Link-local addresses, in NAT64's form too, and the clouds' other addresses for their metadata services.
  forbidden: ranges(
    "169.254.0.0/16 fe80::/10 64:ff9b::a9fe:0/112 fd00:ec2::/32 fd20:ce::254/128 100.100.100.200/32 168.63.129.16/32",
  ),
  loopback: ranges("127.0.0.0/8 0.0.0.0/8 ::/127"),
  private: ranges("10.0.0.0/8 172.16.0.0/12 192.168.0.0/16 100.64.0.0/10 fc00::/7"),
};

export function scopeOf(address: string): Scope | "forbidden" {
  const bare = address.replace(/%.*/, "");
  const family = isIP(bare) === 6 ? "ipv6" : "ipv4";
  return (["forbidden", "loopback", "private"] as const).find((name) => RANGES[name].check(bare, family)) ?? "public";
}

/**
 * Why the source will not connect to an address, if it will not. An origin is somebody else's server, and what the
 * source fetches is shown to every viewer, so an origin cannot send it to a narrower network than its own.
 */
export function addressRefusal(address: string, origin: Scope): string | undefined {
  const scope = scopeOf(address);
  if (scope === "forbidden") return "a link-local or metadata address, which is never fetched";
  if (SCOPES.indexOf(scope) >= SCOPES.indexOf(origin)) return undefined;
  return `a ${scope} address, which a ${origin} origin may not name. If it is yours, add it to trustedHosts`;
}

/** The same for a URL that a playlist or a redirect at `from` names. A host name is judged when it is resolved. */
export function urlRefusal(url: URL, from: URL, origin: Scope): string | undefined {
  if (url.protocol === "file:" && from.protocol === "file:") return undefined;
  if (url.protocol !== "http:" && url.protocol !== "https:")
    return `a ${url.protocol.slice(0, 16)} URL, which is never fetched`;
  const host = hostOf(url);
  return isIP(host) ? addressRefusal(host, origin) : undefined;
}

function ranges(written: string): BlockList {
  const list = new BlockList();
  for (const [address = "", bits] of written.split(" ").map((range) => range.split("/")))
    list.addSubnet(address, Number(bits), isIP(address) === 6 ? "ipv6" : "ipv4");
  return list;
}
