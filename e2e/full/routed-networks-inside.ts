// Runs in a network namespace with no way out. Shops behind symmetric NATs have a WAN, or IPv6, or neither.
import { shell } from "../support/namespaces.ts";
import { nft, receivedBytes, ShopsLab } from "../support/shops-lab.ts";

const { way } = JSON.parse(process.argv[2]);
const shops = await ShopsLab.open();
shops.networks = ["10.20.0.0/16", "2001:db8::/32"];
await shell("ip link add backbone up type bridge");

/** Puts a shop's router on the network between the shops, with a route to each other shop's LAN. */
async function join(shop, number, routeTo) {
  await shops.lab.plug(shop, "backbone", `172.31.0.${number}`);
  await shell(`ip -n ${shop} address add fd00::${number}/64 dev backbone nodad`);
  for (const other of [1, 2, 3]) if (other !== number) await shell(`ip -n ${shop} route add ${routeTo(other)}`);
}

const WAYS = {
  async wan() {
    for (const [index, shop] of ["mall", "bakery", "florist"].entries()) {
      await shops.addShop(shop, `10.20.${index + 1}`, shop === "mall" ? 2 : 1);
      await join(shop, index + 1, (other) => `10.20.${other}.0/24 via 172.31.0.${other}`);
    }
    // It has the bakery's addresses, and no WAN.
    await shops.addShop("kiosk", "10.20.2");
  },
  async ipv6() {
    for (const [index, shop] of ["mall", "bakery", "florist"].entries()) {
      const prefix = `2001:db8:${index + 1}::`;
      await shops.addShop(shop, "192.168.1");
      await join(shop, index + 1, (other) => `2001:db8:${other}::/64 via fd00::${other}`);
      await shell(
        `ip netns exec ${shop} sh -c 'echo 1 >/proc/sys/net/ipv6/conf/all/forwarding'`,
        `ip -n ${shop} address add ${prefix}1/64 dev lan nodad`,
        `ip -n ${shop}-0 address add ${prefix}10/64 dev lan nodad`,
        `ip -n ${shop}-0 -6 route add default via ${prefix}1`,
      );
      const firewall =
        'chain inbound { type filter hook forward priority 0; iifname "backbone" ct state new,invalid drop; }';
      if (shop !== "mall") await nft(shop, "table ip6 firewall {", firewall, "}");
    }
    await shops.addShop("kiosk", "192.168.1");
  },
};

try {
  await WAYS[way]();
  await shops.start();
  const routed = shops.edges.filter(({ shop }) => shop !== "kiosk");
  const networks = () => new Set(routed.map((edge) => shops.found(edge)?.access?.network));
  await shops.until("one network", () => networks().size === 1 && !networks().has(undefined));
  await shops.measure(0);
  const read = async () => [await receivedBytes("mall", "internet", "backbone"), shops.streamedBytes];
  const before = await read();
  const edges = await shops.measure(6);
  const after = await read();
  const mallCopies = (after[0] - before[0]) / (after[1] - before[1]);
  console.log(JSON.stringify({ edges, mallCopies, outside: shops.channel.status.outside }));
} finally {
  await shops.close();
}
