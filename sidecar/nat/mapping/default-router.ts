import { readFile } from "node:fs/promises";
import { endianness } from "node:os";

/** The flags of a route that is up and has a gateway. */
const VIA_GATEWAY = 0b11;

/** The IPv4 address of the default router, from Linux's routing table. */
export async function findDefaultRouter(): Promise<string> {
  const table = await readFile("/proc/net/route", "latin1").catch(() => {
    throw new Error("the routing table can be read only on Linux");
  });
  const router = defaultRouterIn(table);
  if (!router) throw new Error("this machine has no default router");
  return router;
}

/** The gateway of the default route with the least metric. */
export function defaultRouterIn(table: string): string | undefined {
  const routes = table.split("\n").map((line) => {
    const [, destination, gateway = "", flags = "", , , metric, mask] = line.split(/\s+/);
    const isDefault = destination === "00000000" && mask === "00000000";
    return {
      gateway,
      metric: Number(metric),
      isUsable: isDefault && (parseInt(flags, 16) & VIA_GATEWAY) === VIA_GATEWAY,
    };
  });
  const [best] = routes.filter(({ isUsable }) => isUsable).sort((a, b) => a.metric - b.metric);
  const octets = best && Buffer.from(best.gateway, "hex");
  return (endianness() === "LE" ? octets?.reverse() : octets)?.join(".");
}
