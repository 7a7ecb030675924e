import { BlockList, isIP, type Socket } from "node:net";

/** How far an IP address reaches, from the narrowest scope to the widest. */
export const SCOPES = ["loopback", "private", "public"] as const;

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

/** The other end's address. A socket that listens on both families spells IPv4 as IPv6, which this undoes. */
export function remoteHostOf({ remoteAddress = "" }: Pick<Socket, "remoteAddress">): string {
  return remoteAddress.replace(/^::ffff:(?=\d+\.)/, "");
}

export function isLoopback(host: string): boolean {
  return host === "::1" || host === "localhost" || /^127\.[\d.]+$/.test(host);
}

/** The address to listen on, for a pod that others reach at `host`. Unless that is loopback, it is every interface. */
export function boundFor(host: string | undefined): string | undefined {
  return host === undefined || isLoopback(host) ? host : isIP(host) === 6 ? "::" : "0.0.0.0";
}

function ranges(written: string): BlockList {
  const list = new BlockList();
  for (const [address = "", bits] of written.split(" ").map((range) => range.split("/")))
    list.addSubnet(address, Number(bits), isIP(address) === 6 ? "ipv6" : "ipv4");
  return list;
}
