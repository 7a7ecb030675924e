// Follows docs/guides/shops.md in a network namespace with no way out, and prints what the shops and their owner saw.
import { appendFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parse, parseAllDocuments, stringify } from "yaml";
import { startConnectProxy } from "../support/connect-proxy.ts";
import { Encoder, LIGHT_BPS, LIGHT_STREAM } from "../support/encoder.ts";
import { verdictsAfter } from "../support/exact.ts";
import { ROOMY_QOS } from "../support/latency.ts";
import { CLI } from "../support/local-channel.ts";
import { LocalPool } from "../support/local-pool.ts";
import { scrape } from "../support/metrics.ts";
import { Lab, shell } from "../support/namespaces.ts";
import { nft } from "../support/shops-lab.ts";
import { output } from "../support/tools.ts";
import { until } from "../support/until.ts";
import { Viewer } from "../support/viewer.ts";

const CLOUD = "198.51.100.1";
const LAN = "192.168.1";
const PROXY_PORT = 3128;
/** Each shop's public address, and the one port that its firewall lets out. */
const SHOPS = { leeds: ["198.51.100.10", 443], york: ["198.51.100.11", PROXY_PORT] };

const folder = mkdtempSync(join(tmpdir(), "halocast-"));
const lab = await Lab.open(CLOUD);
const halocast = (...args) => output(process.execPath, [CLI, ...args, "-f", run.file]);
const forEachShop = async (work) =>
  Object.fromEntries(await Promise.all(Object.keys(SHOPS).map(async (shop) => [shop, await work(shop)])));

/** Builds a shop behind a symmetric NAT, with a box and a screen. Returns the box's URL for the test. */
async function buildShop(shop) {
  const [address, port] = SHOPS[shop];
  await lab.addRouter(shop, address, LAN, { nat: "symmetric" });
  const allowed = `ct state established accept; ip daddr ${CLOUD} tcp dport ${port} accept;`;
  await nft(
    shop,
    `table firewall { chain out { type filter hook forward priority 0; oifname != "internet" accept; ${allowed} drop; }; }`,
  );
  await lab.addMachine(`${shop}-screen`);
  await lab.plugIntoLan(`${shop}-screen`, shop, LAN, 100);
  const http = await lab.addEdgeMachine(`${shop}-box`);
  await lab.plugIntoLan(`${shop}-box`, shop, LAN, 10);
  return http;
}

/** What a box has taken from its peers, by channel. */
async function takenBy(shop) {
  const metrics = await scrape(boxes[shop]);
  const taken = (channel) => [channel, metrics.sum("halocast_received_bytes_total", { channel })];
  return Object.fromEntries(Object.keys(run.channels).map(taken));
}

/** Runs a program on a shop's screen. */
const onScreen = (shop, ...command) => output("ip", ["netns", "exec", `${shop}-screen`, ...command]);
const fetchOnScreen = (shop, url) =>
  onScreen(shop, process.execPath, "-e", "fetch(process.argv[1]).then((r) => r.text()).then(console.log)", url);

// Step 2.
const boxes = await forEachShop(buildShop);
writeFileSync(join(folder, "hosts"), `127.0.0.1 localhost\n${CLOUD} shops.tv.example.com\n`);
await shell(`mount --bind ${folder}/hosts /etc/hosts`);
const allowed = { "shops.tv.example.com:443": `${CLOUD}:443` };
const proxy = await startConnectProxy({ allowed, host: CLOUD, port: PROXY_PORT });

// Step 3. Only the inputs and the latency are changed.
const guide = readFileSync(new URL("../../docs/guides/shops.md", import.meta.url), "utf8");
const [channelsYaml, filmsYaml] = [...guide.matchAll(/```yaml\n([^]*?)```/g)].map((match) => match[1]);
const [pool, news, offers] = parseAllDocuments(channelsYaml).map((one) => one.toJS().spec);
Object.assign(news, { qos: ROOMY_QOS, source: { url: "udp://127.0.0.1:5000", bitrate: LIGHT_BPS } });
Object.assign(offers, { qos: ROOMY_QOS, source: { url: "sample:", bitrate: "420k" } });
const run = new LocalPool(pool, { news });
const encoder = await Encoder.start({ port: 5000, ...LIGHT_STREAM });
let viewers = [];
try {
  await run.ready(["shops"]);

  // Step 4.
  const token = (await halocast("token", "shops", "--edges", "300", "--renewable")).trim();
  const pods = await forEachShop((shop) =>
    lab.start(["edge"], `${shop}-box`, {
      HALOCAST_JOIN: token,
      HALOCAST_NAME: shop,
      STATE_DIRECTORY: join(folder, shop),
      ...(shop === "york" && { HTTPS_PROXY: `http://${proxy.address}` }),
    }),
  );
  await lab.untilReady(Object.values(boxes));
  const explain = () =>
    Object.values(pods)
      .map(({ log }) => log.slice(-1500))
      .join("\n");
  const canPlay = async (shop, channel) => (await fetch(`${boxes[shop]}/channels/${channel}/streamz`)).ok;
  const untilCarried = (channel) =>
    forEachShop((shop) => until(`${channel} in ${shop}`, () => canPlay(shop, channel), { explain }));
  await untilCarried("news");
  const seen = { whileIdle: await forEachShop(takenBy) };

  // Step 5, and then step 8 while the screens play.
  viewers = Object.values(boxes).map((http) => new Viewer(`${http}/channels/news`));
  await verdictsAfter(1, viewers, encoder);
  run.save({ channels: { news, offers } });
  await untilCarried("offers");
  const list = await fetchOnScreen("leeds", `http://${LAN}.10:8080/channels.m3u`);
  seen.listed = list.split("\n").filter((line) => line.startsWith("http"));
  const read = ["-v", "error", "-i", seen.listed.at(-1), "-map", "0:v", "-frames:v", "10", "-f", "framecrc", "-"];
  seen.frames = (await onScreen("leeds", "ffmpeg", ...read)).match(/^0,/gm).length;
  seen.verdicts = await verdictsAfter(2, viewers, encoder);
  seen.whileWatched = await forEachShop(takenBy);

  // Step 7, while both shops are online. Only the film and the times are changed.
  const film = "spring ".repeat(20_000);
  writeFileSync(join(folder, "spring.mp4"), film);
  const films = parse(filmsYaml);
  const deadline = new Date(Date.now() + 3_600_000).toISOString();
  Object.assign(films.spec, { files: [{ url: `file://${folder}/spring.mp4` }], hours: undefined, deadline });
  appendFileSync(run.file, `---\n${stringify(films)}`);
  await run.ready(["films"]);
  seen.hasFilm = await forEachShop(
    async (shop) => (await fetchOnScreen(shop, `http://${LAN}.10:8080/files/films/spring.mp4`)).trim() === film.trim(),
  );

  // Step 6.
  const listEdges = async () => (await halocast("edges", "shops", "--json")).trim().split("\n").map(JSON.parse);
  const untilListed = (what, isMet) =>
    until(what, async () => (await listEdges()).find(isMet), { everyMs: 2000, explain });
  pods.york.child.kill("SIGKILL");
  seen.dark = (await untilListed("a dark shop", ({ state }) => state === "lost")).name;
  seen.playing = (
    await untilListed("a playing shop", ({ state, plays }) => state === "online" && plays.length > 0)
  ).name;
  const isNotWell = () => run.conditionOf("shops", "EdgesPlaying")?.status === "False";
  seen.condition = await run.until(
    "the pool's condition",
    () => isNotWell() && run.conditionOf("shops", "EdgesPlaying"),
  );
  seen.proxied = [...new Set(proxy.asked)];
  console.log(JSON.stringify(seen));
} finally {
  for (const viewer of viewers) viewer.close();
  proxy.close();
  await Promise.all([encoder.stop(), lab.close(), run.stop()]);
  rmSync(folder, { recursive: true, force: true });
}
