// Runs in a network namespace with no way out, so that its loopback carries one swarm and nothing else.
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { reservePort } from "../support/ports.ts";
import { edgeCounts, scrape, sum } from "../support/metrics.ts";
import { shell } from "../support/namespaces.ts";
import { Pods } from "../support/pods.ts";
import { encoderFor } from "./one-edge.ts";
import { forkRival } from "./rivals/fork.ts";
import { cutAsSource } from "./signed-blocks.ts";
import { cpuSeconds, during, residentBytes, scoped } from "./usage.ts";

const { peers, bitrateBps, warmUpMs, measureMs } = JSON.parse(process.argv[2]);
/** IPv4, and TCP with timestamps. */
const HEADER_BYTES = 52;

const ANSWER_MS = 30_000;
const AHEAD_BYTES = 150_000;

/** Only the swarm uses TCP, and the encoder's datagrams are left out. */
async function tcpCounts() {
  const [, packets, bytes] = /packets (\d+) bytes (\d+)/.exec(await shell("nft list table bench")).map(Number);
  return { wireBytes: bytes, headerBytes: packets * HEADER_BYTES };
}

async function startHalocast(defer) {
  const pods = new Pods();
  defer(() => pods.stop());
  const port = await reservePort();
  const uploadBps = { source: 3 * bitrateBps, edge: 1.25 * bitrateBps };
  await pods.startSource(`udp://127.0.0.1:${port}`, { nominalBitrateBps: bitrateBps, stripes: 0, uploadBps });
  const store = await pods.add("store");
  const encoder = await encoderFor(port, bitrateBps);
  defer(() => encoder.stop());
  const edges = [];
  while (edges.length < peers) edges.push(await pods.add("edge"));
  const received = async () => edgeCounts(await Promise.all(edges.map(({ http }) => scrape(http)))).needed;
  return { cloud: [pods.source, store], edges, received };
}

async function startGossipsub(defer) {
  const nodes = [];
  const answerOf = async (node) => (await once(node, "message", { signal: AbortSignal.timeout(ANSWER_MS) }))[0];
  const addresses = [];
  while (nodes.length <= peers) {
    const node = forkRival("gossipsub-peer.js", defer, { serialization: "advanced" });
    const address = await answerOf(node);
    node.send({ dial: addresses });
    await answerOf(node);
    nodes.push(node);
    addresses.push(address);
  }
  const [publisher, ...edges] = nodes;
  const counts = edges.map(() => 0);
  for (const [index, node] of edges.entries()) node.on("message", (bytes) => (counts[index] = bytes));
  await sleep(3000);

  // A machine that cannot carry this swarm at the stream's rate would only fill queues, so the publisher waits for it.
  const waiting = [];
  let publishedBytes = 0;
  const cut = cutAsSource(bitrateBps, (message) => {
    waiting.push(message);
    while (waiting.length > 0 && publishedBytes - sum(counts) / peers < AHEAD_BYTES) {
      publishedBytes += waiting[0].length;
      publisher.send({ publish: waiting.shift() });
    }
  });
  const encoder = await encoderFor(0, bitrateBps, { disturb: (datagram) => (cut(datagram), []) });
  defer(() => encoder.stop());
  return { cloud: [publisher], edges, received: () => sum(counts) };
}

function measure(start) {
  return scoped(async (defer) => {
    const { cloud, edges, received } = await start(defer);
    await sleep(warmUpMs);
    const pids = [...cloud, ...edges].map(({ pid }) => pid);
    const before = { bytes: await received(), atMs: performance.now() };
    const span = await during(measureMs, async () => ({ cpu: cpuSeconds(...pids), ...(await tcpCounts()) }));
    // Asking for the counts takes traffic and time of its own, so it is done outside the span.
    const payloadBytes =
      (((await received()) - before.bytes) * span.seconds * 1000) / (performance.now() - before.atMs);
    const largestBytes = Math.max(...edges.map(({ pid }) => residentBytes(pid)));
    return { ...span, payloadBytes, largestBytes };
  });
}

await shell(
  "ip link set lo up",
  "nft add table bench",
  "nft add chain bench out { type filter hook output priority 0 \\; }",
  "nft add rule bench out meta l4proto tcp counter",
);
console.log(JSON.stringify({ halocast: await measure(startHalocast), gossipsub: await measure(startGossipsub) }));
