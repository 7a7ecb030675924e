// The CPU time of an edge that pulls, as a ratio to that of an edge in a multi-tree. One channel of real processes is
// switched from topology to topology, so the same processes carry the same stream in each.
import { setTimeout as sleep } from "node:timers/promises";
import { Encoder } from "../support/encoder.ts";
import { LocalChannel } from "../support/local-channel.ts";
import { edgeCounts, scrape } from "../support/metrics.ts";
import { reservePort } from "../support/ports.ts";
import { atLeast, atMost, printRows } from "./targets.ts";
import { cpuSeconds, during, scoped, wakeUps, writeCalls } from "./usage.ts";

const EDGES = 12;
const BITRATE_BPS = 2e6;
/** The channel begins as a multi-tree, so that the CPU of starting fourteen processes does not fall on a topology that is measured. */
const START_MS = 8000;
const MEASURE_MS = 8000;
/**
 * The order of the topologies, and how long each has to settle. The scaffold of the first two lasts 8 s. The multi-tree
 * comes last, when V8 has compiled all that it shares with the others, so warming up cannot flatter a ratio.
 */
const SETTLE_MS = { Mesh: 18_000, Alliance: 16_000, MultiTree: 4000 };
/** Half of the 3.8 that an edge takes with a call for each block and no early requests. */
const MOST_RATIO = 1.9;

/** An edge's costs for each block that it plays, and what its viewers get for them. */
async function measure(edges: { pid: number; http: string }[]) {
  const pids = edges.map(({ pid }) => pid);
  const read = async () => edgeCounts(await Promise.all(edges.map(({ http }) => scrape(http))));
  // A scrape takes CPU, so both lie outside the time that is measured.
  const first = await read();
  const used = await during(MEASURE_MS, () => ({
    cpu: cpuSeconds(...pids),
    writes: writeCalls(...pids),
    wakeUps: wakeUps(...pids),
  }));
  const last = await read();
  const grown = (name: string): number => last[name] - first[name];
  const blocks = (grown("blocks") * used.seconds) / grown("seconds");
  return {
    cpu: (100 * used.cpu) / used.seconds / EDGES,
    writes: used.writes / blocks,
    wakeUps: used.wakeUps / blocks,
    continuity: (100 * grown("onTime")) / grown("blocks"),
    delayMs: (1000 * grown("delaySeconds")) / grown("blocks"),
    cloudCopies: (EDGES * grown("cloud")) / grown("needed"),
  };
}

const results = await scoped(async (defer) => {
  const port = await reservePort();
  const channel = new LocalChannel({
    source: { url: `udp://127.0.0.1:${port}`, bitrate: BITRATE_BPS, upload: 3 * BITRATE_BPS },
    qos: { latency: "2s" },
    overlay: { topology: "MultiTree" },
    edge: { replicas: EDGES, upload: 1.25 * BITRATE_BPS },
  });
  defer(() => channel.stop());
  const edges = await channel.edges();
  const encoder = await Encoder.start({ port, kbps: 1750, muxer: ["-muxrate", String(BITRATE_BPS)] });
  defer(() => encoder.stop());
  await sleep(START_MS);
  const measured = new Map<string, Awaited<ReturnType<typeof measure>>>();
  for (const [topology, settleMs] of Object.entries(SETTLE_MS)) {
    channel.edit({ overlay: { topology } });
    await sleep(settleMs);
    measured.set(topology, await measure(edges));
  }
  return measured;
});

for (const [topology, result] of results) {
  console.log(`\nMeasured: ${EDGES} edges at 2 Mbit/s, in the topology ${topology}`);
  printRows([
    ["CPU over a multi-tree edge's", result.cpu / results.get("MultiTree").cpu, atMost(MOST_RATIO)],
    ["mean edge CPU, % of a core", result.cpu],
    ["write calls for each block", result.writes],
    ["wake-ups for each block", result.wakeUps],
    ["continuity, %", result.continuity, atLeast(99.9)],
    ["mean delay, ms", result.delayMs],
    ["copies from the cloud", result.cloudCopies],
  ]);
}
