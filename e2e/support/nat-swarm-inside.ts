// Runs in a network namespace with no way out. Its bridge stands for the internet, with addresses kept for examples.
import { Encoder, LIGHT_BPS, LIGHT_STREAM } from "./encoder.ts";
import { verdictsAfter } from "./exact.ts";
import { ROOMY_QOS } from "./latency.ts";
import { CLI, LocalChannel } from "./local-channel.ts";
import { edgeCounts, scrape } from "./metrics.ts";
import { Lab, shell } from "./namespaces.ts";
import { output } from "./tools.ts";
import { until } from "./until.ts";
import { Viewer } from "./viewer.ts";

const { sites, topology, seconds } = JSON.parse(process.argv[2]);
const CLOUD = "198.51.100.1";
/** Every site has the same private addresses, as shops do. */
const LAN = "192.168.1";
/** Time for the bitrate to be measured, and for the hand-overs that follow. */
const SETTLING_SECONDS = 10;

const lab = await Lab.open(CLOUD);
for (const [index, site] of sites.entries()) site.address = `198.51.100.${10 + index}`;
const edges = [];
for (const site of sites) edges.push(...(await (site.nat === "public" ? buildPublic(site) : buildPrivate(site))));

function nft({ name }, ...lines) {
  return output("ip", ["netns", "exec", name, "nft", "-f", "-"], { input: lines.join("\n") });
}

/** Counts the bytes that leave a site for each other one. */
function meter(site) {
  const rules = sites.map(({ name, address }) => `ip daddr ${address} counter comment "${name}"`);
  return nft(site, "table tally {", "chain out {", "type filter hook postrouting priority 0", ...rules, "}", "}");
}

async function buildPublic(site) {
  const http = await lab.addEdgeMachine(site.name);
  await lab.plug(site.name, "internet", site.address);
  await meter(site);
  return [{ name: site.name, site: site.name, isLate: Boolean(site.isLate), http }];
}

async function buildPrivate(site) {
  const router = site.name;
  await lab.addRouter(router, site.address, LAN, site);
  await meter(site);
  const members = [];
  for (let index = 0; index < site.edges; index++) {
    const name = `${router}-${index}`;
    members.push({ name, site: router, isLate: Boolean(site.isLate), http: await lab.addEdgeMachine(name) });
    await lab.plugIntoLan(name, router, LAN, 10 + index);
  }
  return members;
}

async function readSite({ name }) {
  const [{ stats64 }] = JSON.parse(await shell(`ip -n ${name} -json -stats link show internet`));
  const { nftables } = JSON.parse(await shell(`ip netns exec ${name} nft --json list table tally`));
  const rules = nftables.flatMap(({ rule }) => rule ?? []);
  const sentTo = Object.fromEntries(rules.map(({ comment, expr }) => [comment, expr.at(-1).counter.bytes]));
  return { received: stats64.rx.bytes, sentTo };
}

async function readEdge({ http }) {
  const metrics = await scrape(http);
  const total = (name, labels) => (metrics.series.some((one) => one.name === name) ? metrics.sum(name, labels) : 0);
  const links = metrics.series.filter(({ name, value }) => name === "halocast_opened_links_total" && value > 0);
  return {
    ...edgeCounts([metrics]),
    relays: total("halocast_relays"),
    relayed: total("halocast_signals_total", { via: "relay" }),
    links: Object.fromEntries(links.map(({ labels, value }) => [`${labels.approach} ${labels.result}`, value])),
  };
}

async function read() {
  const byName = async (all, readOne) =>
    Object.fromEntries(await Promise.all(all.map(async (one) => [one.name, await readOne(one)])));
  const streamed = encoder.sentBytes;
  const [ofSites, ofEdges] = await Promise.all([byName(sites, readSite), byName(edges, readEdge)]);
  return { streamed, sites: ofSites, edges: ofEdges };
}

function natStatusOf({ pod }) {
  const line = pod.log
    .split("\n")
    .slice(0, -1)
    .findLast((text) => text.includes("found where this edge is"));
  return line && JSON.parse(line);
}

async function join(some, token) {
  for (const edge of some) edge.pod = lab.start(["edge", "--join", token, "--name", edge.name], edge.name);
  await lab.untilReady(some.map(({ http }) => http));
  await until("the edges to find where they are", () => some.every(natStatusOf));
}

const channel = new LocalChannel({
  source: { url: "udp://127.0.0.1:5000", bitrate: LIGHT_BPS, upload: 3 * LIGHT_BPS },
  qos: ROOMY_QOS,
  overlay: { topology },
  edge: { replicas: 0, upload: 1.6 * LIGHT_BPS },
  outside: { registrar: { host: CLOUD }, cloud: { host: CLOUD } },
});
let encoder;
let viewers = [];
try {
  await channel.edges();
  const invite = [CLI, "token", "-f", channel.file, "--edges", String(edges.length)];
  const token = await output(process.execPath, invite);
  const [early, late] = [false, true].map((isLate) => edges.filter((edge) => edge.isLate === isLate));
  await join(early, token);
  const hasRelay = async (edge) => natStatusOf(edge).nat === "public" || (await readEdge(edge)).relays > 0;
  await until("relays", async () => (await Promise.all(early.map(hasRelay))).every(Boolean));
  await join(late, token);
  encoder = await Encoder.start({ port: 5000, ...LIGHT_STREAM });
  viewers = edges.map(({ http }) => new Viewer(http));
  await verdictsAfter(SETTLING_SECONDS, viewers, encoder);
  const before = await read();
  const verdicts = await verdictsAfter(seconds, viewers, encoder);
  const after = await read();
  const outcomes = edges.map((edge, index) => ({
    name: edge.name,
    site: edge.site,
    found: natStatusOf(edge),
    verdict: verdicts[index],
    log: edge.pod.log,
  }));
  console.log(JSON.stringify({ before, after, edges: outcomes, status: channel.status, log: channel.stderr }));
} finally {
  for (const viewer of viewers) viewer.close();
  await Promise.all([encoder?.stop(), lab.close(), channel.stop()]);
}
