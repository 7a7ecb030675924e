// Runs in a network namespace with no way out. Shops behind NATs take a file through the pool's gateway, and then one box
// is started again with no WAN. It prints what each site brought in, and what was served.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { startConnectProxy } from "../support/connect-proxy.ts";
import { served, serveGenerated } from "../support/generated-files.ts";
import { CLI } from "../support/local-channel.ts";
import { LocalFiles } from "../support/local-files.ts";
import { scrape } from "../support/metrics.ts";
import { Lab, shell } from "../support/namespaces.ts";
import { nft, receivedBytes } from "../support/shops-lab.ts";
import { output } from "../support/tools.ts";
import { until } from "../support/until.ts";

const { bytes } = JSON.parse(process.argv[2]);
const [CLOUD, LAN, PROXY_PORT] = ["198.51.100.1", "192.168.1", 3128];
const SITES = {
  leeds: { nat: "cone", boxes: 3 },
  hull: { nat: "cone", boxes: 1 },
  york: { nat: "symmetric", boxes: 1 },
};

const folder = mkdtempSync(join(tmpdir(), "halocast-"));
const lab = await Lab.open(CLOUD);
const boxes = [];
for (const [index, [site, { nat, boxes: count }]] of Object.entries(SITES).entries()) {
  await lab.addRouter(site, `198.51.100.${10 + index}`, LAN, { nat });
  for (let box = 0; box < count; box++) {
    const name = `${site}-${box}`;
    boxes.push({ name, site, http: await lab.addEdgeMachine(name) });
    await lab.plugIntoLan(name, site, LAN, 10 + box);
  }
}
const onlyProxy = `ct state established accept; ip daddr ${CLOUD} tcp dport ${PROXY_PORT} accept; drop;`;
await nft("york", `table firewall { chain out { type filter hook forward priority 0; ${onlyProxy} }; }`);
const proxy = await startConnectProxy({ allowed: { [`${CLOUD}:443`]: `${CLOUD}:443` }, host: CLOUD, port: PROXY_PORT });
const origin = await serveGenerated();
const run = new LocalFiles({ replicas: 0, upload: "6M", outside: { registrar: { host: CLOUD, port: 443 } } });
try {
  await run.ready(["shops"]);
  const token = (await output(process.execPath, [CLI, "token", "shops", "--edges", "10", "-f", run.file])).trim();
  const start = (box) =>
    (box.pod = lab.start(["edge", "--join", token, "--name", box.name], box.name, {
      STATE_DIRECTORY: join(folder, box.name),
      ...(box.site === "york" && { HTTPS_PROXY: `http://${proxy.address}` }),
    }));
  boxes.forEach(start);
  await lab.untilReady(boxes.map(({ http }) => http));
  const explain = () =>
    [JSON.stringify(run.statusOf("films")), ...boxes.map(({ name, pod }) => `${name}:\n${pod.log.slice(-1200)}`)].join(
      "\n",
    );
  const shownAt = (box) =>
    until(box.name, async () => ((got) => typeof got === "string" && got)(await served(box, "films/film")), {
      explain,
    });

  const files = [{ url: origin.urlOf("film", bytes) }];
  run.save({ distributions: { films: { files, source: { upload: "6M" }, angels: { min: 1, max: 1, upload: "4M" } } } });
  const shown = await Promise.all(boxes.map(shownAt));
  const copies = {};
  for (const site of Object.keys(SITES)) copies[site] = (await receivedBytes(site, "internet")) / bytes;
  const punches = [];
  for (const { http } of boxes)
    punches.push((await scrape(http)).sum("halocast_opened_links_total", { approach: "punch", result: "success" }));

  const [box] = boxes;
  await shell(`ip -n ${box.site} link set internet down`);
  box.pod.child.kill("SIGKILL");
  await box.pod.closed;
  start(box);
  console.log(JSON.stringify({ shown, copies, punches, shownOffline: await shownAt(box), log: explain() }));
} finally {
  proxy.close();
  origin.stop();
  await Promise.all([lab.close(), run.stop()]);
  rmSync(folder, { recursive: true, force: true });
}
