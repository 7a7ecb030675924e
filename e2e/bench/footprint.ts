// What one edge takes of its machine, and how that grows with ten times the bitrate, the viewers or the children.
import { get } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { between, edgeCounts, scrape } from "../support/metrics.ts";
import { compare } from "../support/compare.ts";
import { Viewer } from "../support/viewer.ts";
import { startOneEdge } from "./one-edge.ts";
import { watchStream } from "./readers.ts";
import { atLeast, atMost, printRows, under } from "./targets.ts";
import { cpuSeconds, during, residentBytes, scoped } from "./usage.ts";

/** Long enough for the media window to fill. */
const WARM_UP_MS = 30_000;
const MEASURE_MS = 15_000;
/** Thirteen segments of 2 s and the one being made, and the blocks of the latency and a second. */
const WINDOW_SECONDS = 14 * 2 + 3;
const NEWCOMERS = 5;
/** How a packet begins, with the identifier that ffmpeg gives to video. */
const FIRST_OF_A_FRAME = Buffer.of(0x47, 0x41, 0x00);
const BASE = { bitrateBps: 5e6, viewers: 10, children: 2 };

/** From when a new edge says that it is ready, to the first bytes of its stream, which begin on a keyframe. */
async function firstBytesMs(pods) {
  const { http } = await pods.add("edge");
  const readyAtMs = performance.now();
  await new Promise((resolve) => {
    const request = get(`${http}/live.ts`, (response) => response.once("data", () => resolve(request.destroy())));
  });
  return performance.now() - readyAtMs;
}

function measure(trial) {
  return scoped(async (defer) => {
    const { pods, edge, encoder } = await startOneEdge(trial, defer);
    const readers = watchStream(trial.viewers - 1, edge.ports.http);
    defer(() => readers.close());
    await sleep(WARM_UP_MS);
    const viewer = new Viewer(edge.http);
    defer(() => viewer.close());
    const counts = async () => ({ counts: edgeCounts([await scrape(edge.http)]) });
    const first = await counts();
    const { cpu, seconds } = await during(MEASURE_MS, () => ({ cpu: cpuSeconds(edge.pid) }));
    const resident = residentBytes(edge.pid) / 1e6;
    const { onTime, blocks } = between(first, await counts());
    // Before its first frame come tables, which the input may have had earlier, and padding.
    const { bytes } = viewer;
    const isExact = compare(bytes.subarray(bytes.indexOf(FIRST_OF_A_FRAME)), encoder.sent) === "exact";
    const waitsMs = [];
    while (trial === BASE && waitsMs.length < NEWCOMERS) waitsMs.push(await firstBytesMs(pods));
    return { cpu: (100 * cpu) / seconds, resident, continuity: (100 * onTime) / blocks, isExact, waitsMs };
  });
}

function rowsOf({ cpu, resident, continuity, isExact }, { bitrateBps }) {
  return [
    ["CPU, % of a core", cpu],
    ["resident, MB", resident],
    ["  less the media window", resident - (WINDOW_SECONDS * bitrateBps) / 8e6, under(90)],
    ["continuity, %", continuity, atLeast(99.9)],
    ["viewers with exact bytes, of 1", Number(isExact), atLeast(1)],
  ];
}

const base = await measure(BASE);
console.log(`\nMeasured: an edge with ${JSON.stringify(BASE)}`);
printRows([...rowsOf(base, BASE), ["a new edge's first bytes, worst, ms", Math.max(...base.waitsMs), atMost(1000)]]);
for (const name of Object.keys(BASE)) {
  const trial = { ...BASE, [name]: 10 * BASE[name] };
  const grown = await measure(trial);
  console.log(`\nMeasured: the same with ten times the ${name}`);
  printRows([
    ...rowsOf(grown, trial),
    ["CPU has grown by", grown.cpu / base.cpu, atMost(10)],
    ["memory has grown by", grown.resident / base.resident, atMost(10)],
  ]);
}
