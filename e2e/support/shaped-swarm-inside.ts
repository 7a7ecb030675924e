// Runs in a network namespace with no way out. The cloud pods live in it, and each edge in another on its bridge.
import { setTimeout as sleep } from "node:timers/promises";
import { newRootSecret, Root } from "../../sidecar/identity/root.ts";
import { settingsWith } from "../../sidecar/overlay/testing/settings.ts";
import { Encoder } from "./encoder.ts";
import { edgeCounts, scrape } from "./metrics.ts";
import { Lab, shell } from "./namespaces.ts";

const { uploads, linkBps, seconds, topology, onlyBusiest } = JSON.parse(process.argv[2]);
const WARM_UP_MS = 1000 * uploads.length;
const CLOUD = "10.77.0.1";
const channel = "shaped";
const hostOf = (index) => `10.77.0.${10 + index}`;

const lab = await Lab.open(CLOUD);
const edges = [];
for (const index of uploads.keys()) {
  edges.push(await lab.addEdgeMachine(`edge-${index}`));
  await lab.plug(`edge-${index}`, "internet", hostOf(index));
}

const root = new Root(newRootSecret());
const settings = JSON.stringify(settingsWith({ topology, stripes: 0, uploadBps: { edge: linkBps } }));
const source = lab.start([
  ...["source", "--name", "source", "--host", CLOUD, "--channel", channel, "--url", "udp://127.0.0.1:5000"],
  ...[`--authority=${await root.authority(1)}`, "--settings", settings],
]);
async function member(role, name, host) {
  const token = await root.invite({ id: role, channel, role, seats: 0 });
  return [role, "--name", name, "--host", host, "--join", token, "--registrar", `${CLOUD}:7400`];
}
for (const role of ["store", "angel"])
  lab.start([...(await member(role, role, CLOUD)), "--http-port", "0", "--grpc-port", "0"]);
for (const [index, upload] of uploads.entries())
  lab.start([...(await member("edge", `edge-${index}`, hostOf(index))), "--upload", String(upload)], `edge-${index}`);

let encoder;
try {
  await lab.untilReady(edges);
  encoder = await Encoder.start({ port: 5000, kbps: 1750, muxer: ["-muxrate", "2000000"] });
  // Processes that are still compiling would take both cores, and the run would measure that.
  await sleep(WARM_UP_MS);
  const children = (await Promise.all(edges.map(scrape))).map((metrics) => metrics.sum("halocast_children"));
  const indexes = onlyBusiest ? [children.indexOf(Math.max(...children))] : [...uploads.keys()];
  const limited = indexes.map((index) => `edge-${index}`);
  await shell(
    ...limited.map(
      (edge) => `tc -n ${edge} qdisc add dev internet root tbf rate ${linkBps}bit burst 3200 latency 200ms`,
    ),
  );
  const startedAtMs = performance.now();
  const readings = [];
  for (let second = 0; second <= seconds; second += 2) {
    await sleep(startedAtMs + 1000 * second - performance.now());
    const metrics = await Promise.all(edges.map(scrape));
    const profiledBps = metrics.map((one) => 8 * one.sum("halocast_upload_profiled_bytes_per_second"));
    const missed = metrics.map((one) => edgeCounts([one])).map(({ blocks, onTime }) => blocks - onTime);
    readings.push({ second, counts: edgeCounts(metrics), profiledBps, missed });
  }
  console.log(JSON.stringify({ readings, limited, log: source.log }));
} finally {
  await Promise.all([encoder?.stop(), lab.close()]);
}
