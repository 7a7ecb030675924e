// A pool's edge with 20 channels of which 2 are watched, beside one that always takes 2. Both run at the same time.
import { setTimeout as sleep } from "node:timers/promises";
import { LocalPool, pooled } from "../support/local-pool.ts";
import { sum } from "../support/metrics.ts";
import { reservePort } from "../support/ports.ts";
import { encoderFor } from "./one-edge.ts";
import { Readers, request } from "./readers.ts";
import { atLeast, printRows, under } from "./targets.ts";
import { cpuSeconds, during, readBytes, residentBytes, scoped } from "./usage.ts";

const BITRATE = 4e6;
const WATCHED = ["news", "sport"];
const IDLE_CHANNELS = 18;
/** Long enough to fill the playlists, and for V8 to compile the hot code. */
const WARM_UP_MS = 45_000;
const MEASURED_MS = 30_000;
/** Channels are added a few at a time, since each starts three processes. */
const AT_ONCE = 3;

async function startPool(delivery, idleChannels, defer) {
  const run = new LocalPool({ replicas: 1 }, {});
  defer(() => run.stop());
  const ports = await Promise.all(WATCHED.map(() => reservePort()));
  const specs = [
    ...WATCHED.map((name, index) => [name, { source: { url: `udp://127.0.0.1:${ports[index]}`, bitrate: BITRATE } }]),
    ...Array.from({ length: idleChannels }, (_, index) => [`idle-${index + 1}`, {}]),
  ].map(([name, spec]) => [name, pooled({ ...spec, edge: { delivery } })]);
  for (const port of ports) {
    const encoder = await encoderFor(port, BITRATE);
    defer(() => encoder.stop());
  }
  const [edge] = await run.edges();
  for (let count = AT_ONCE; count < specs.length + AT_ONCE; count += AT_ONCE) {
    run.save({ channels: Object.fromEntries(specs.slice(0, count)) });
    await run.ready();
  }
  return edge;
}

function watch({ http }, defer) {
  const port = Number(new URL(http).port);
  const viewers = WATCHED.map(
    (name) => new Readers(1, port, (socket) => void socket.write(request(`/channels/${name}/live.ts`))),
  );
  defer(() => viewers.forEach((viewer) => viewer.close()));
  return () => sum(viewers.map(({ bytes }) => bytes));
}

await scoped(async (defer) => {
  const pair = await startPool("Always", 0, defer);
  const twenty = await startPool("OnDemand", IDLE_CHANNELS, defer);
  const [playedByPair, played] = [watch(pair, defer), watch(twenty, defer)];
  await sleep(WARM_UP_MS);
  let mostBytes = 0;
  const sampling = setInterval(() => (mostBytes = Math.max(mostBytes, residentBytes(twenty.pid))), 250);
  const used = await during(MEASURED_MS, () => ({
    cpu: cpuSeconds(twenty.pid),
    cpuOfPair: cpuSeconds(pair.pid),
    taken: readBytes(twenty.pid),
    played: played(),
    playedByPair: playedByPair(),
  }));
  clearInterval(sampling);
  console.log(`\nMeasured: a pool's edge with 20 channels, of which two of ${BITRATE / 1e6} Mbit/s are watched`);
  printRows([
    ["played, over the pair's", used.played / used.playedByPair, atLeast(0.98)],
    ["most resident memory, MB", mostBytes / 1e6, under(130)],
    ["the pair's edge, MB", residentBytes(pair.pid) / 1e6],
    ["bytes taken, over those played", used.taken / used.played, under(1.05)],
    ["share of a core", used.cpu / used.seconds],
    ["CPU, over the pair's", used.cpu / used.cpuOfPair, under(1.5)],
  ]);
});
