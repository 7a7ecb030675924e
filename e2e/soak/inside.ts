// Runs in a network namespace with no way out. It is the cloud, and each edge has a namespace beyond the router.
import { writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { Encoder, OUTPUT } from "../support/encoder.ts";
import { HttpOrigin } from "../support/http-origin.ts";
import { CLI, LocalChannel } from "../support/local-channel.ts";
import { sum } from "../support/metrics.ts";
import { output } from "../support/tools.ts";
import { FAULTS, NEW_REGISTRAR, REPLACING } from "./faults.ts";
import { CLOUD, Internet } from "./internet.ts";
import { Input } from "./reader.ts";
import { resourcesOf, Site } from "./sites.ts";

const { edges, seconds, restSeconds, topology } = JSON.parse(process.argv[2]);
const LATENCY_MS = 4000;
/** A block is stamped when it is begun, and a loaded machine may read a viewer's socket late. */
const ALLOWED_MS = LATENCY_MS + 500;
/** What `status.continuity` is of. */
const STATUS_WINDOW_MS = 15_000;
const SAMPLE_MS = 5000;
/** The time for a new registrar to count its first blocks, and for the operator to read them. */
const FIRST_FIGURE_MS = 5000;
const SKEWS_S = [-120, 90, -45, 3600, 45, 120];
/** After this share of the run the sources and the store are spared, so that a leak in them would show. */
const SPARED_FROM = 1 / 3;

const internet = await Internet.open({ delayMs: 50, loss: 0.01 });
const origin = await HttpOrigin.start(200);
const channel = new LocalChannel({
  source: { url: origin.url, replicas: 2, bitrate: "550k", upload: "1.7M" },
  qos: { latency: `${LATENCY_MS}ms` },
  overlay: { topology },
  edge: { replicas: 0, upload: "500k" },
  angels: { min: 1, max: 2, upload: "2M" },
  helpers: { min: 1, max: 1, upload: "1.2M" },
  outside: { registrar: { host: CLOUD }, cloud: { host: CLOUD } },
});
const input = new Input();
const sites = [];
let victims = 0;
// The first site is never struck.
const nextVictim = () => sites[1 + (victims++ % (sites.length - 1))];
const day = { channel, internet, origin, nextVictim, latencyMs: LATENCY_MS, partitions: [] };
const samples = [];
/** The spans in which the status may lack a continuity. */
const uncounted = [];

async function sample() {
  const pods = {
    edge: { ...sites[0], pid: sites[0].pod.child.pid },
    source: channel.pods.get(channel.status.source?.active),
    store: channel.role("store")[0],
  };
  const read = async ([role, pod]) => [role, pod && (await resourcesOf(pod).catch(() => undefined))];
  const { continuity, observedTime } = channel.status;
  const resources = Object.fromEntries(await Promise.all(Object.entries(pods).map(read)));
  samples.push({ atMs: Date.now(), continuity, observedTime, resources });
}

/** Every kind is struck at least once. */
async function strike(fromMs) {
  const kinds = Object.keys(FAULTS);
  const struck = [];
  for (let turn = 0; turn < kinds.length || Date.now() < fromMs + 1000 * seconds; turn++) {
    const kind = kinds[turn % kinds.length];
    const isLate = turn >= kinds.length && Date.now() > fromMs + 1000 * seconds * SPARED_FROM;
    if (isLate && REPLACING.test(kind)) continue;
    const atMs = Date.now();
    struck.push({ kind, atMs });
    await FAULTS[kind](day);
    if (NEW_REGISTRAR.test(kind)) uncounted.push({ fromMs: atMs, untilMs: Date.now() + FIRST_FIGURE_MS });
    await sleep(1000 * restSeconds);
  }
  return struck;
}

const overlaps = (spans, fromMs, untilMs = fromMs) =>
  spans.some((one) => one.fromMs <= untilMs && fromMs <= one.untilMs);

function tallyOf({ reader, excused }, fromMs, untilMs) {
  const spans = excused.filter((span) => overlaps([span], fromMs, untilMs));
  return reader.tally((atMs) => !overlaps(spans, atMs), fromMs, untilMs);
}

function continuityOf(some, fromMs, untilMs) {
  const tallies = some.map((site) => tallyOf(site, fromMs, untilMs));
  return (100 * sum(tallies.map(({ onTime }) => onTime))) / sum(tallies.map(({ owed }) => owed));
}

/** The status also counts what a struck edge misses, so it is compared only where none was cut off. */
function comparisons(fromMs, untilMs) {
  return samples.flatMap(({ atMs, continuity }) => {
    const span = [atMs - STATUS_WINDOW_MS - LATENCY_MS, atMs - LATENCY_MS];
    const isClear = !overlaps(day.partitions, span[0], atMs);
    const isDue = continuity !== undefined || !overlaps(uncounted, atMs);
    const isJudged = isClear && isDue && span[0] >= fromMs && span[1] <= untilMs;
    return isJudged ? [{ atMs, status: continuity ?? 0, seen: continuityOf(sites, ...span) }] : [];
  });
}

let encoder;
let sampling;
try {
  await channel.edges();
  const token = await output(process.execPath, [CLI, "token", "-f", channel.file, "--edges", String(edges)]);
  for (let index = 0; index < edges; index++) {
    const options = {
      lab: internet.lab,
      token,
      input,
      allowedMs: ALLOWED_MS,
      skewSeconds: SKEWS_S[index % SKEWS_S.length],
    };
    sites.push(new Site(await internet.addSite(600_000), options));
  }
  await Promise.all(sites.map((site) => site.start()));
  encoder = await Encoder.start({ kbps: 350, disturb: (datagram) => origin.take(input.stamped(datagram)) });
  for (const site of sites) site.watch();
  await sleep(10_000);
  const fromMs = Date.now();
  sampling = setInterval(sample, SAMPLE_MS);
  const struck = await strike(fromMs);
  const untilMs = Date.now();
  await sleep(ALLOWED_MS + 1000);
  const viewers = sites.map((site) => ({
    name: site.name,
    wrong: site.reader.wrong,
    ...tallyOf(site, fromMs, untilMs),
  }));
  const faults = struck.map(({ kind, atMs }, index) => ({
    kind,
    atMs,
    continuity: continuityOf(sites, atMs - LATENCY_MS, (struck[index + 1]?.atMs ?? untilMs) - LATENCY_MS),
  }));
  const cheats = channel.stderr.split("\n").filter((line) => line.includes("blacklisted an edge"));
  console.log(JSON.stringify({ viewers, faults, cheats, samples, comparisons: comparisons(fromMs, untilMs) }));
} finally {
  clearInterval(sampling);
  writeFileSync(`${OUTPUT}soak.log`, [channel.stderr, ...sites.map(({ pod }) => pod?.log)].join("\n"));
  for (const site of sites) site.stopWatching();
  channel.process.kill("SIGCONT");
  origin.stop();
  await Promise.all([encoder?.stop(), internet.close(), channel.stop()]);
}
