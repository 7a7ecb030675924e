// 24 edges as real processes on loopback, fed by ffmpeg at 2 Mbit/s.
import { setTimeout as sleep } from "node:timers/promises";
import { Encoder } from "../support/encoder.ts";
import { reservePort } from "../support/ports.ts";
import { LocalChannel } from "../support/local-channel.ts";
import { between, edgeCounts, scrape } from "../support/metrics.ts";
import { compare } from "../support/compare.ts";
import { Viewer } from "../support/viewer.ts";
import { offBy, simulate } from "./simulations.ts";
import { atLeast, atMost, printRows, under } from "./targets.ts";

const EDGES = 24;
const BITRATE_BPS = 2e6;
const WARM_UP_MS = 30_000;
const MEASURE_MS = 60_000;

const specFor = ({ uploadShare, topology }, port = 5000) => ({
  source: { url: `udp://127.0.0.1:${port}`, bitrate: BITRATE_BPS, upload: 3 * BITRATE_BPS },
  qos: { latency: "2s" },
  overlay: { topology },
  edge: { replicas: EDGES, upload: uploadShare * BITRATE_BPS },
});

/** The same channel, on links as wide and as short as loopback's. */
async function simulatedCloudBps(trial) {
  const { totals } = await simulate({
    duration: `${WARM_UP_MS + MEASURE_MS}ms`,
    measureFrom: `${WARM_UP_MS}ms`,
    podStartup: "1s",
    channel: specFor(trial),
    network: { delay: "0s", access: "0s" },
    edges: [{ count: EDGES, link: "10G" }],
  });
  return (8 * totals.cloudBytes) / totals.seconds;
}

async function snapshot(channel) {
  const edges = await Promise.all(channel.role("edge").map(({ http }) => scrape(http)));
  const each = (name, labels) => edges.map((metrics) => metrics.sum(name, labels));
  return {
    counts: edgeCounts(edges),
    sent: each("halocast_sent_bytes_total"),
    residentBytes: Math.max(...each("process_resident_memory_bytes")),
  };
}

async function measure(trial) {
  const port = await reservePort();
  const uploadBps = trial.uploadShare * BITRATE_BPS;
  const channel = new LocalChannel(specFor(trial, port));
  let encoder;
  try {
    const edges = await channel.edges();
    encoder = await Encoder.start({ port, kbps: 1750, muxer: ["-muxrate", String(BITRATE_BPS)] });
    await sleep(WARM_UP_MS);
    const viewers = edges.map(({ http }) => new Viewer(http));
    const first = await snapshot(channel);
    let [last, residentBytes] = [first, 0];
    for (let waitedMs = 0; waitedMs < MEASURE_MS; waitedMs += 5000) {
      await sleep(5000);
      last = await snapshot(channel);
      residentBytes = Math.max(residentBytes, last.residentBytes);
    }
    const span = between(first, last);
    const { needed, cloud } = span;
    const uploadBytes = (uploadBps / 8) * span.seconds;
    const { sent } = encoder;
    return {
      continuity: (100 * span.onTime) / span.blocks,
      overFloor: cloud / Math.max(needed / EDGES, needed - EDGES * uploadBytes),
      cloudBps: (8 * cloud) / span.seconds,
      offload: 100 * (1 - cloud / needed),
      duplicates: (100 * span.duplicates) / needed,
      residentMB: residentBytes / 1e6,
      budgetUsed: Math.max(...last.sent.map((bytes, index) => (100 * (bytes - first.sent[index])) / uploadBytes)),
      exactViewers: viewers.filter((viewer) => compare(viewer.bytes, sent) === "exact").length,
      delayMs: (1000 * span.delaySeconds) / span.blocks,
      cpu: (100 * span.cpuSeconds) / span.seconds / EDGES,
      megabits: (8 * needed) / EDGES / span.seconds / 1e6,
      angels: channel.status.angels,
    };
  } finally {
    await Promise.all([channel.stop(), encoder?.stop()]);
  }
}

for (const [share, topology] of [
  [0.6, "MultiTree"],
  [1.25, "MultiTree"],
  [1.25, "Hypercube"],
]) {
  const trial = { uploadShare: share, topology };
  console.log(`\nMeasured: ${EDGES} edges that upload ${share} of the bitrate, in a ${topology}`);
  const result = await measure(trial);
  const rows = [
    ["continuity, %", result.continuity, atLeast(99.9)],
    ["cloud bytes over the floor", result.overFloor, share < 1 && atMost(1.1)],
    ["simulated cloud bytes off by, %", offBy(await simulatedCloudBps(trial), result.cloudBps), atMost(5)],
    ["offload, %", result.offload, share > 1 && atLeast(88)],
    ["duplicates, %", result.duplicates, under(1)],
    ["largest edge resident, MB", result.residentMB, under(120)],
    ["busiest edge's upload used, %", result.budgetUsed, atMost(100)],
    ["viewers with exact bytes", result.exactViewers, atLeast(EDGES)],
    ["mean delay, ms", result.delayMs],
    ["mean edge CPU, % of a core", result.cpu],
    ["stream, Mbit/s", result.megabits],
    ["angels", result.angels],
  ];
  printRows(rows);
}
