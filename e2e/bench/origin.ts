// A live HLS ladder, whose segments arrive in bursts, through 24 edges that have little upload to spare.
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Origin } from "../../sidecar/media/testing/origin.ts";
import { clip, send } from "../support/encoder.ts";
import { LocalChannel } from "../support/local-channel.ts";
import { between, edgeCounts, scrape } from "../support/metrics.ts";
import { atLeast, atMost, printRows } from "./targets.ts";

const EDGES = 24;
const BITRATE_BPS = 1.9e6;
const WARM_UP_MS = 30_000;
const MEASURE_MS = 60_000;

const LADDER = `#EXTM3U
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="English",URI="2.m3u8"
#EXT-X-STREAM-INF:BANDWIDTH=1000000,AUDIO="a"
0.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=900000,AUDIO="a"
1.m3u8
`;

const folder = mkdtempSync(join(tmpdir(), "halocast-"));
const cleanUps = [() => rmSync(folder, { recursive: true })];
try {
  writeFileSync(join(folder, "main.m3u8"), LADDER);
  const origin = await Origin.start((cleanUp) => cleanUps.push(cleanUp));
  origin.files.get = (path) => (existsSync(join(folder, path)) ? readFileSync(join(folder, path)) : undefined);
  const channel = new LocalChannel({
    source: { url: origin.url("/main.m3u8"), bitrate: BITRATE_BPS, upload: 3 * BITRATE_BPS },
    qos: { latency: "2s" },
    edge: { replicas: EDGES, upload: 1.25 * BITRATE_BPS },
  });
  cleanUps.push(() => channel.stop());
  const edges = await channel.edges();
  const streams = ["-map", "0:v", "-map", "0:v", "-map", "0:a", "-var_stream_map", "v:0 v:1 a:0"];
  const hls = ["-f", "hls", "-hls_time", "4", "-hls_flags", "temp_file"];
  cleanUps.push(send(await clip(), ...streams, ...hls, `${folder}/%v.m3u8`).stop);

  const snapshot = async () => ({ counts: edgeCounts(await Promise.all(edges.map(({ http }) => scrape(http)))) });
  await sleep(WARM_UP_MS);
  const first = await snapshot();
  await sleep(MEASURE_MS);
  const span = between(first, await snapshot());
  const fetched = origin.requests.map(({ path }) => path).filter((path) => path.endsWith(".ts"));
  console.log(`\nMeasured: an HLS ladder through ${EDGES} edges with little upload to spare`);
  printRows([
    ["continuity, %", (100 * span.onTime) / span.blocks, atLeast(99.9)],
    ["offload, %", 100 * (1 - span.cloud / span.needed), atLeast(88)],
    ["requests for each segment", fetched.length / new Set(fetched).size, atMost(1)],
    ["mean delay of a block, ms", (1000 * span.delaySeconds) / span.blocks],
    ["stream, Mbit/s", (8 * span.needed) / EDGES / span.seconds / 1e6],
    ["angels", channel.status.angels],
  ]);
} finally {
  for (const cleanUp of cleanUps.reverse()) await cleanUp();
}
