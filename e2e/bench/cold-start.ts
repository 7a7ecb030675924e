// How soon an idle edge gives a player something to play, and what the edge takes while it is idle. All is on loopback,
// so the round trip adds nothing.
import { get } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { median } from "../../common/base/median.ts";
import { Origin } from "../../sidecar/media/testing/origin.ts";
import { serveLadder } from "../support/encoded-ladder.ts";
import { Pods } from "../support/pods.ts";
import { reservePort } from "../support/ports.ts";
import { encoderFor } from "./one-edge.ts";
import { printRows, under } from "./targets.ts";
import { during, readBytes, scoped, scratchFolder } from "./usage.ts";

const STREAM_BPS = 4e6;
const TRIALS = 3;
const TARGET_MS = 500;
const ON_DEMAND = { lingerMs: 1000, mayLend: false };

/** Resolves with a body, or with as much of it as is wanted. */
function read(url, wantedBytes = Infinity) {
  return new Promise((resolve, reject) => {
    const request = get(url, { agent: false }, async (response) => {
      if (response.statusCode !== 200) return reject(new Error(`${url} answered ${response.statusCode}`));
      const chunks = [];
      for await (const chunk of response) if ((chunks.push(chunk), (wantedBytes -= chunk.length)) <= 0) break;
      resolve(Buffer.concat(chunks));
    });
    request.on("error", reject);
  });
}

/** Follows playlists down to the segment at which a player starts, three from the end at most, and reads all of that. */
async function firstSegment(url) {
  const text = String(await read(url));
  const uris = text.match(/^[^#\n].*/gm);
  const next = new URL(text.includes("#EXTINF") ? uris.slice(-3)[0] : uris[0], url).href;
  return text.includes("#EXTINF") ? read(next) : firstSegment(next);
}

/** The median and the longest time of a start. The waits differ, so that the starts fall all over a segment. */
async function time(name, start, idleMs, target) {
  const timesMs = [];
  for (let trial = 0; trial < TRIALS; trial++) {
    await sleep(idleMs * (1 + trial / 9));
    const sinceMs = performance.now();
    await start();
    timesMs.push(performance.now() - sinceMs);
  }
  printRows([
    [`${name}, ms: median`, median(timesMs), target],
    ["  longest", Math.max(...timesMs)],
  ]);
}

async function startChannel(url, nominalBitrateBps, defer) {
  const pods = new Pods();
  defer(() => pods.stop());
  const uploadBps = { source: 3 * nominalBitrateBps };
  await pods.startSource(url, { nominalBitrateBps, stripes: 0, uploadBps, onDemand: ON_DEMAND });
  await pods.add("store");
  return pods.add("edge");
}

await scoped(async (defer) => {
  const port = await reservePort();
  const edge = await startChannel(`udp://127.0.0.1:${port}`, STREAM_BPS, defer);
  const encoder = await encoderFor(port, STREAM_BPS);
  defer(() => encoder.stop());
  console.log("\nMeasured: an idle edge of a 4 Mbit/s stream");
  await sleep(3000);
  const idle = await during(20_000, () => ({ bytes: readBytes(edge.pid) }));
  printRows([["bytes read, % of the stream", (100 * 8 * idle.bytes) / idle.seconds / STREAM_BPS, under(1)]]);
  await time("/live.ts", () => read(`${edge.http}/live.ts`, 50_000), 2500, under(TARGET_MS));
  await time("HLS", () => firstSegment(`${edge.http}/live.m3u8`), 7500, under(TARGET_MS));
});

for (const seconds of [2, 6])
  await scoped(async (defer) => {
    const origin = await Origin.start(defer);
    await serveLadder(origin, { seconds, folder: scratchFolder(defer) });
    const edge = await startChannel(origin.url("/main.m3u8"), 3e6, defer);
    console.log(`\nMeasured: a cold rendition of 1.6 Mbit/s, in segments of ${seconds} s`);
    await time("HLS", () => firstSegment(`${edge.http}/live.m3u8`), 3000 * seconds + 1500, under(TARGET_MS));
    // The edge keeps a rendition for three target durations after its last segment was asked for.
    await sleep(3000 * seconds);
    await time("/live.ts", () => read(`${edge.http}/live.ts`, 50_000), 2500, under(TARGET_MS));
  });
