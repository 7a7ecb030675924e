// 3,000 low-latency HLS players on an edge that has one core, and then more than it can take. The rival is a plain
// node:http server that only holds requests and answers them.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { get } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { scrape, sum } from "../support/metrics.ts";
import { LowLatencyPlayers } from "./low-latency-players.ts";
import { startOneEdge } from "./one-edge.ts";
import { forkRival } from "./rivals/fork.ts";
import { atLeast, atMost, printRows, under } from "./targets.ts";
import { cpuSeconds, during, residentBytes, scoped } from "./usage.ts";

const PLAYERS = 3000;
const EXTRA_PLAYERS = 1500;
const MEASURE_MS = 10_000;

const pinToOneCore = (pid: number): unknown => execFileSync("taskset", ["-acp", "0", String(pid)]);

/** Probes on new connections, as the kubelet does, until the promise settles. Returns the longest wait. */
async function slowestProbeMs(url: string, until: Promise<unknown>): Promise<number> {
  let [slowestMs, isOver] = [0, false];
  void until.finally(() => (isOver = true));
  for (; !isOver; await sleep(200)) {
    const startMs = performance.now();
    (await once(get(url, { agent: false }), "response"))[0].resume();
    slowestMs = Math.max(slowestMs, performance.now() - startMs);
  }
  return slowestMs;
}

/** The CPU that the server takes, and the share of the stream's parts that the worst served of the playing players gets. */
async function measure(pid: number, players: LowLatencyPlayers) {
  const before = [...players.parts];
  const span = await during(MEASURE_MS, () => ({ cpu: cpuSeconds(pid), parts: sum(players.parts) }));
  const got = before.flatMap((parts, index) => (parts > 0 ? [players.parts[index] - parts] : []));
  return { ...span, playing: got.length, leastPartsPerSecond: Math.min(...got) / span.seconds };
}

const ours = await scoped(async (defer) => {
  const { edge } = await startOneEdge({ bitrateBps: 2e6 }, defer);
  pinToOneCore(edge.pid);
  await fetch(`${edge.http}/live.m3u8`);
  const players = new LowLatencyPlayers(edge.ports.http);
  defer(() => players.close());
  const run = (async () => {
    await players.add(PLAYERS, 5000).then(() => sleep(8000));
    const full = await measure(edge.pid, players);
    await players.add(EXTRA_PLAYERS, 2000).then(() => sleep(4000));
    return { full, past: await measure(edge.pid, players) };
  })();
  const probeMs = await slowestProbeMs(`${edge.http}/healthz`, run);
  const [metrics, bytes] = [await scrape(edge.http), residentBytes(edge.pid)];
  const missed = sum(["late", "lost"].map((outcome) => metrics.sum("halocast_blocks_total", { outcome })));
  const counted = metrics.sum("halocast_refused_viewers_total");
  return { ...(await run), probeMs, bytes, missed, counted, refused: players.refused };
});

const theirs = await scoped(async (defer) => {
  const rival = forkRival("plain-low-latency.js", defer);
  const players = new LowLatencyPlayers((await once(rival, "message"))[0]);
  defer(() => players.close());
  pinToOneCore(rival.pid);
  await players.add(PLAYERS, 3000).then(() => sleep(3000));
  return measure(rival.pid, players);
});

const { full, past } = ours;
/** A player that keeps up gets three parts a second. A few may fall outside the measurement. */
const KEEPS_UP = atLeast(2.7);
console.log(`\nMeasured: ${PLAYERS} low-latency players of 2 Mbit/s on one core`);
printRows([
  ["playing", full.playing, atLeast(PLAYERS)],
  ["  parts a second, at least", full.leastPartsPerSecond, KEEPS_UP],
  ["  CPU, of a core", full.cpu / full.seconds, atMost(0.9)],
  ["Halocast, parts a CPU-second", full.parts / full.cpu],
  ["node:http, parts a CPU-second", theirs.parts / theirs.cpu],
  ["ratio", full.parts / full.cpu / (theirs.parts / theirs.cpu)],
  [`with ${EXTRA_PLAYERS} more, playing`, past.playing],
  ["  parts a second, at least", past.leastPartsPerSecond, KEEPS_UP],
  ["  CPU, of a core", past.cpu / past.seconds],
  ["  resident, MB", ours.bytes / 1e6],
  ["503s to new players", ours.refused.beginning, atLeast(1)],
  ["  in the edge's metric", ours.counted, atLeast(1)],
  ["errors to playing players", ours.refused.playing, atMost(0)],
  ["blocks late or lost", ours.missed, atMost(0)],
  ["slowest /healthz, ms", ours.probeMs, under(500)],
]);
