// Runs in a network namespace with no way out. Its bridge stands for the internet, with addresses kept for examples.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { startConnectProxy } from "../support/connect-proxy.ts";
import { Encoder, LIGHT_BPS, LIGHT_STREAM } from "../support/encoder.ts";
import { verdictsAfter } from "../support/exact.ts";
import { ROOMY_QOS } from "../support/latency.ts";
import { CLI } from "../support/local-channel.ts";
import { LocalPool, pooled } from "../support/local-pool.ts";
import { scrape } from "../support/metrics.ts";
import { Lab, shell } from "../support/namespaces.ts";
import { output } from "../support/tools.ts";
import { until } from "../support/until.ts";
import { Viewer } from "../support/viewer.ts";

const [CLOUD, PROXY] = ["198.51.100.1", "198.51.100.2"];
const HOST = "tv.example";
const LAN = "192.168.1";
const YEAR_SECONDS = 365 * 86_400;

const folder = mkdtempSync(join(tmpdir(), "halocast-"));
const write = (name, text) => (writeFileSync(join(folder, name), text), join(folder, name));
const lab = await Lab.open(CLOUD);
// These mounts are this namespace's own. There is no DNS, and at first the gateway's name is unknown.
await shell(
  `ip address add ${PROXY}/24 dev internet`,
  `mount --bind ${write("hosts", "127.0.0.1 localhost\n")} /etc/hosts`,
  `mount --bind ${write("resolv.conf", "")} /etc/resolv.conf`,
);

/** Adds a shop whose firewall lets out only one address and port, and its edges' machines. */
async function addShop(router, address, allowed, names) {
  await lab.addRouter(router, address, LAN, { nat: "symmetric" });
  const rules = `table firewall { chain out { type filter hook forward priority 0; policy drop
    ct state established accept
    oifname "lan" iifname "lan" accept
    ip daddr ${allowed.host} tcp dport ${allowed.port} accept
  }
  }`;
  await output("ip", ["netns", "exec", router, "nft", "-f", "-"], { input: rules });
  const machines = [];
  for (const [index, name] of names.entries()) {
    machines.push({ name, http: await lab.addEdgeMachine(name) });
    await lab.plugIntoLan(name, router, LAN, 10 + index);
  }
  return machines;
}

const [till, screen] = await addShop("mall", "198.51.100.10", { host: PROXY, port: 3128 }, ["till", "screen"]);
const [kiosk] = await addShop("booth", "198.51.100.11", { host: CLOUD, port: 443 }, ["kiosk"]);
const edges = [till, screen, kiosk];
await shell("ip -n kiosk route delete default");

const setClock = ({ name }, seconds) => write(`${name}.time`, `${seconds < 0 ? "" : "+"}${seconds}\n`);
const clockOf = (edge, seconds) => ({
  LD_PRELOAD: "/usr/$LIB/faketime/libfaketime.so.1",
  FAKETIME_DONT_FAKE_MONOTONIC: "1",
  FAKETIME_CACHE_DURATION: "1",
  FAKETIME_TIMESTAMP_FILE: setClock(edge, seconds),
});
const logs = (edge, text) =>
  until(`${edge.name} to say "${text}"`, () => edge.pod.log.includes(text), { explain: () => edge.pod.log });
const yearsAhead = async ({ http }) =>
  Math.round((await scrape(http)).sum("halocast_clock_offset_seconds") / YEAR_SECONDS);

const proxy = await startConnectProxy({
  allowed: { [`${HOST}:443`]: `${CLOUD}:443` },
  user: "shop:secret",
  host: PROXY,
  port: 3128,
});
// With no `networks`, edges of different shops would find one another on the network of the viewers.
const run = new LocalPool(
  { replicas: 0, upload: 2 * LIGHT_BPS, outside: { registrar: { host: HOST, port: 443 }, networks: [] } },
  {
    news: pooled({
      source: { url: "udp://127.0.0.1:5000", bitrate: LIGHT_BPS, upload: 4 * LIGHT_BPS },
      qos: ROOMY_QOS,
      playout: { signedUrls: true },
    }),
  },
);
let encoder;
let viewers = [];
try {
  await run.until("the gateway", () => run.podsOf("shops", "gateway").length > 0);
  const token = await output(process.execPath, [CLI, "token", "-f", run.file, "--edges", "3"]);
  const start = (edge, environment) =>
    (edge.pod = lab.start(["edge", "--join", token, "--name", edge.name], edge.name, environment));
  const HTTPS_PROXY = `http://shop:secret@${proxy.address}`;
  start(till, { HTTPS_PROXY, ...clockOf(till, 60 - Math.round(Date.now() / 1000)) });
  start(screen, { HTTPS_PROXY });
  start(kiosk, clockOf(kiosk, 10 * YEAR_SECONDS));
  encoder = await Encoder.start({ port: 5000, ...LIGHT_STREAM });

  await logs(kiosk, "the name cannot be looked up");
  write("hosts", `${readFileSync("/etc/hosts", "utf8")}${CLOUD} ${HOST}\n`);
  await logs(kiosk, "this machine has no route there");
  await shell(`ip -n kiosk route add default via ${LAN}.1`);

  const playback = await output(process.execPath, [CLI, "token", "-f", run.file, "--playback"]);
  const urlOf = ({ http }, path) => `${http}/channels/news${path}`;
  await lab.untilReady(edges.map(({ http }) => http));
  for (const edge of edges) await until("a picture", async () => (await fetch(urlOf(edge, "/streamz"))).ok);
  viewers = edges.map((edge) => new Viewer(urlOf(edge, `/t/${playback.trim()}`)));
  await verdictsAfter(1, viewers, encoder);
  const wrongYears = await Promise.all(edges.map(yearsAhead));

  setClock(till, 0);
  await logs(till, "clock is right again");
  const lanOf = ({ pod }) => pod.log.match(/(?<="lan":")[^"]+/g)?.at(-1);
  await until("the mall's edges to find their LAN", () => lanOf(till) && lanOf(till) === lanOf(screen));
  const fromNeighbour = async ({ http }) => (await scrape(http)).sum("halocast_received_bytes_total", { from: "edge" });
  await until("the mall's edges to share", async () => (await fromNeighbour(till)) + (await fromNeighbour(screen)) > 0);
  const verdicts = await verdictsAfter(2, viewers, encoder);
  const outcomes = edges.map(({ name, pod }, index) => ({
    name,
    verdict: verdicts[index],
    yearsAhead: wrongYears[index],
    hasWarned: pod.log.includes("this machine's clock is wrong"),
    log: pod.log,
  }));
  console.log(JSON.stringify({ edges: outcomes, tunnels: [...new Set(proxy.asked)], log: run.stderr }));
} catch (error) {
  console.error(run.stderr.slice(-3000), ...edges.map(({ pod }) => pod?.log.slice(-2000)));
  throw error;
} finally {
  for (const viewer of viewers) viewer.close();
  proxy.close();
  await Promise.all([encoder?.stop(), lab.close(), run.stop()]);
  rmSync(folder, { recursive: true, force: true });
}
