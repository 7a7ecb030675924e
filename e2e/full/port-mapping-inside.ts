// Runs in a network namespace with no way out. Each shop's router runs miniupnpd, and lets one protocol reach it.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { shell } from "../support/namespaces.ts";
import { nft, ShopsLab } from "../support/shops-lab.ts";

/** The first byte of a request to port 5351 is its version, which is 2 in PCP. */
const BLOCKED = { pcp: "", pmp: "udp dport 5351 @th,64,8 2 drop;", upnp: "udp dport 5351 reject;" };
const shops = await ShopsLab.open();
const daemons = new Map();

/** Starts a router's daemon with no mapping, as after a restart of the router. */
async function boot(shop) {
  await nft(
    shop,
    "table inet mappings",
    "delete table inet mappings",
    "table inet mappings {",
    "chain filtering { }",
    "chain inbound { }",
    "chain outbound { }",
    "chain before { type nat hook prerouting priority -100; jump inbound; }",
    `chain asked { type filter hook input priority 0; ${BLOCKED[shop]} }`,
    "}",
  );
  const settings = {
    ...{ ext_ifname: "internet", listening_ip: "lan", enable_natpmp: "yes", enable_upnp: "yes", secure_mode: "yes" },
    ...{ upnp_table_name: "mappings", upnp_nat_table_name: "mappings", upnp_forward_chain: "filtering" },
    ...{ upnp_nat_chain: "inbound", upnp_nat_postrouting_chain: "outbound" },
    uuid: "00000000-0000-4000-8000-000000000000",
  };
  const lines = Object.entries(settings).map((pair) => `${pair.join("=")}\n`);
  writeFileSync(`/run/${shop}.conf`, lines.join(""));
  const args = ["netns", "exec", shop, "miniupnpd", "-d", "-f", `/run/${shop}.conf`, "-P", `/run/${shop}.pid`];
  daemons.set(shop, spawn("ip", args, { stdio: "ignore" }));
}

async function stop(shop) {
  const daemon = daemons.get(shop);
  if (daemon.kill("SIGKILL")) await once(daemon, "exit");
  await shell(`rm -f /run/${shop}.pid`);
}

async function mappingsOn(shop) {
  return (await shell(`ip netns exec ${shop} nft list chain inet mappings inbound`)).match(/dnat/g)?.length ?? 0;
}

const countAll = () => Promise.all([...daemons.keys()].map(mappingsOn));

try {
  for (const shop of Object.keys(BLOCKED)) {
    // Two edges of a shop ask for the same outside port, so one must take another.
    await shops.addShop(shop, "192.168.1", shop === "pmp" ? 1 : 2);
    await boot(shop);
  }
  await shops.addShop("plain", "192.168.1");
  await shops.start(["--port-mapping"]);
  const [mapped, plain] = [shops.edges.slice(0, -1), shops.edges.at(-1)];
  await shops.until("public edges", () => mapped.every((edge) => shops.found(edge)?.nat === "public"));
  const edges = await shops.measure(5);
  const mappings = await countAll();

  for (const shop of daemons.keys()) await stop(shop).then(() => boot(shop));
  const afterRestart = await countAll();
  const isRenewed = async () => (await countAll()).join() === mappings.join();
  // A lease is renewed after a minute.
  await shops.measure(25);
  await shops.until("the mappings to be made again", isRenewed);

  for (const { pod } of shops.edges) pod.child.kill("SIGTERM");
  await Promise.all(shops.edges.map(({ pod }) => pod.closed));
  const protocols = mapped.map((edge) => shops.logged(edge, "the router has mapped a port")[0].by);
  const [warning] = shops.logged(plain, "cannot map a port");
  console.log(JSON.stringify({ edges, protocols, warning, mappings, afterRestart, afterExit: await countAll() }));
} finally {
  await Promise.all([shops.close(), ...[...daemons.keys()].map(stop)]);
}
