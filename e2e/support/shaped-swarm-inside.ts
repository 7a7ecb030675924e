// Runs in a network namespace with no way out. The cloud pods live in it, and each edge in another on its bridge.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { settingsWith } from "../../sidecar/overlay/testing/settings.ts";
import { generateKeys } from "../../sidecar/transport/signing.ts";
import { Encoder } from "./encoder.ts";
import { CLI } from "./local-channel.ts";
import { edgeCounts, scrape } from "./metrics.ts";
import { output } from "./tools.ts";
import { until } from "./until.ts";

const { uploads, linkBps, seconds, topology, onlyBusiest } = JSON.parse(process.argv[2]);
const WARM_UP_MS = 1000 * uploads.length;
const CLOUD = "10.77.0.1";
const shell = (...commands) => output("sh", ["-ec", commands.join("\n")]);

// Metrics are read over a second network, so that they take nothing from the uplinks.
const NETWORKS = { peers: "10.77.0", metrics: "10.77.1" };
await shell("mount -t tmpfs none /run", "ip link set lo up");
for (const [name, subnet] of Object.entries(NETWORKS)) {
  await shell(`ip link add ${name} type bridge`, `ip address add ${subnet}.1/24 dev ${name}`, `ip link set ${name} up`);
}
for (const index of uploads.keys()) {
  const edge = `edge-${index}`;
  await shell(
    `ip netns add ${edge}`,
    ...Object.entries(NETWORKS).flatMap(([name, subnet]) => [
      `ip link add ${name}${index} master ${name} up type veth peer name ${name} netns ${edge}`,
      `ip -n ${edge} address add ${subnet}.${10 + index}/24 dev ${name}`,
      `ip -n ${edge} link set ${name} up`,
    ]),
  );
}

const { privateKey, publicKey } = generateKeys();
const pods = [];
function start(wrapper, role, name, ...flags) {
  const [program, ...args] = [...wrapper, process.execPath, CLI, role, "--name", name, ...flags];
  const env = {
    ...process.env,
    HALOCAST_CHANNEL: "shaped",
    HALOCAST_PUBLIC_KEY: publicKey,
    HALOCAST_REGISTRAR: `${CLOUD}:7400`,
  };
  // A pod ends when its channel to this process closes.
  pods.push(spawn(program, args, { env, stdio: ["ignore", "ignore", role === "source" ? "pipe" : "ignore", "ipc"] }));
}

const settings = JSON.stringify(settingsWith({ topology, stripes: 0, uploadBps: { edge: linkBps } }));
start(
  [],
  "source",
  "source",
  "--host",
  CLOUD,
  "--url",
  "udp://127.0.0.1:5000",
  "--private-key",
  privateKey,
  "--settings",
  settings,
);
let log = "";
pods[0].stderr.on("data", (text) => (log += text));
for (const role of ["store", "angel"]) start([], role, role, "--host", CLOUD, "--http-port", "0", "--grpc-port", "0");
const edges = uploads.map((upload, index) => {
  const flags = ["--host", `${NETWORKS.peers}.${10 + index}`, "--upload", String(upload)];
  // The cloud pods and the encoder do the work of many edges, and would have machines of their own.
  start(["nice", "ip", "netns", "exec", `edge-${index}`], "edge", `edge-${index}`, ...flags);
  return `http://${NETWORKS.metrics}.${10 + index}:8080`;
});

let encoder;
try {
  const isReady = (http) =>
    fetch(`${http}/readyz`).then(
      ({ ok }) => ok,
      () => false,
    );
  await until("the edges to join", async () => (await Promise.all(edges.map(isReady))).every(Boolean));
  encoder = await Encoder.start({ port: 5000, kbps: 1750, muxer: ["-muxrate", "2000000"] });
  // Processes that are still compiling would take both cores, and the run would measure that.
  await sleep(WARM_UP_MS);
  const children = (await Promise.all(edges.map(scrape))).map((metrics) => metrics.sum("halocast_children"));
  const indexes = onlyBusiest ? [children.indexOf(Math.max(...children))] : [...uploads.keys()];
  const limited = indexes.map((index) => `edge-${index}`);
  await shell(
    ...limited.map((edge) => `tc -n ${edge} qdisc add dev peers root tbf rate ${linkBps}bit burst 3200 latency 200ms`),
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
  console.log(JSON.stringify({ readings, limited, log }));
} finally {
  await Promise.all([encoder?.stop(), ...pods.map((pod) => pod.kill("SIGKILL") && once(pod, "exit"))]);
}
