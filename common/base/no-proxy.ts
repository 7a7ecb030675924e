import { BlockList, isIP } from "node:net";

/**
 * Whether a list in the form of NO_PROXY covers a URL. It is read as Go reads it, because a cluster's settings are
 * written for Go programs, kubectl among them. npm's proxy-from-env knows neither CIDR ranges nor Go's rule for domains.
 */
export function isExempt(url: URL, list: string): boolean {
  const host = url.hostname.replace(/^\[|\]$|\.$/g, "");
  const port = url.port || (url.protocol === "https:" ? "443" : "80");
  return list.split(/[\s,]+/).some((entry) => covers(entry.toLowerCase(), host, port));
}

/**
 * Whether one entry covers a host and port. "a.example" covers itself and its subdomains, and ".a.example" or
 * "*.a.example" only the subdomains.
 */
function covers(entry: string, host: string, port: string): boolean {
  if (entry === "*") return true;
  const [, pattern = entry, onlyPort = port] =
    /^\[(.+)\](?::(\d+))?$/.exec(entry) ?? /^([^:]+):(\d+)$/.exec(entry) ?? [];
  if (onlyPort !== port) return false;
  if (isIP(host)) return isInRange(host, pattern);
  const domain = pattern.replace(/^\*?\.|\.$/g, "");
  return domain !== "" && (host.endsWith(`.${domain}`) || (host === domain && !/^\*?\./.test(pattern)));
}

/** Whether an address is in a range, which is an address with or without a prefix length. */
function isInRange(address: string, range: string): boolean {
  const [, first = "", length] = /^([^/]*)(?:\/(\d+))?$/.exec(range) ?? [];
  const [family, bits] = isIP(first) === 6 ? (["ipv6", 128] as const) : (["ipv4", 32] as const);
  if (isIP(first) !== isIP(address) || Number(length) > bits) return false;
  const list = new BlockList();
  list.addSubnet(first, Number(length ?? bits), family);
  return list.check(address, family);
}
