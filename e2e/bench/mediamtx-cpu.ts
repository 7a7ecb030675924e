// 500 low-latency players over HTTP/2, on Halocast and on MediaMTX in turn. One encoder feeds both.
import { setTimeout as sleep } from "node:timers/promises";
import { sum } from "../support/metrics.ts";
import { Http2Players } from "./http2-players.ts";
import { SHORT_PARTS, startLowLatencyServers } from "./low-latency-servers.ts";
import { authority } from "./secure-channel.ts";
import { atLeast, atMost, printRows, under } from "./targets.ts";
import { cpuSeconds, during, residentBytes, scoped } from "./usage.ts";

const PLAYERS = 500;
const MOST_WAITS = 10;
const MEASURE_MS = 8000;

/** A run counts only if the server keeps up. A player that is behind makes fewer reloads, which flatters its server. */
async function measure({ url, pids, edge }) {
  const players = new Http2Players();
  const pid = edge?.pid ?? pids[0];
  const idleBytes = residentBytes(pid);
  await players.add(url, authority.root, PLAYERS, 3000);
  // An edge admits a crowd in steps.
  for (let waits = 0; players.seconds.length < PLAYERS && waits < MOST_WAITS; waits++) await sleep(1000);
  await sleep(3000);
  const span = await during(MEASURE_MS, () => {
    const { seconds, requests, failures, bytes } = players;
    return { cpu: cpuSeconds(...pids), played: sum(seconds), requests, failures, bytes };
  });
  const cores = span.cpu / (span.played / PLAYERS);
  const rows = [
    ["players", players.seconds.length, atLeast(PLAYERS)],
    ["share of the stream that they got", span.played / PLAYERS / span.seconds, atLeast(0.95)],
    ["failed requests", span.failures, atMost(0)],
    ["requests a second of the stream", span.requests / span.played],
    ["media for a player, Mbit/s", (8 * span.bytes) / span.played / 1e6],
    ["memory for a player, KB", (residentBytes(pid) - idleBytes) / PLAYERS / 1000],
    ["CPU, in cores", cores],
  ];
  players.close();
  return { cores, rows };
}

await scoped(async (defer) => {
  const { usual, short, rival } = await startLowLatencyServers(defer);
  await sleep(4000);
  const theirs = await measure(rival);
  console.log(`\nMeasured: ${PLAYERS} low-latency players on MediaMTX`);
  printRows(theirs.rows);
  for (const [name, server] of Object.entries({ "its usual parts": usual, [`parts of ${SHORT_PARTS}`]: short })) {
    const { cores, rows } = await measure(server);
    console.log(`\nMeasured: ${PLAYERS} low-latency players on Halocast, with ${name}`);
    printRows([...rows, ["ratio", cores / theirs.cores, under(1)]]);
  }
});
