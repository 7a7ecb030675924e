// An edge's /live.ts against nginx with its RTMP module: the same clip to 500 viewers each, at the same time.
import { setTimeout as sleep } from "node:timers/promises";
import { clip, send } from "../support/encoder.ts";
import { reservePort } from "../support/ports.ts";
import { startOneEdge } from "./one-edge.ts";
import { watchStream } from "./readers.ts";
import { startNginx } from "./rivals/nginx.ts";
import { playRtmp } from "./rivals/rtmp-players.ts";
import { atLeast, printRows } from "./targets.ts";
import { cpuSeconds, during, scoped } from "./usage.ts";

const VIEWERS = 500;
const WARM_UP_MS = 10_000;
const MEASURE_MS = 20_000;

await scoped(async (defer) => {
  const { edge } = await startOneEdge({ bitrateBps: 2e6 }, defer);
  const port = await reservePort();
  // As in the module's README. Its pings would drop these players, which only count.
  const rtmp = `server { listen 127.0.0.1:${port}; chunk_size 4000; ping 0; application live { live on; } }`;
  const nginx = await startNginx({ port, rtmp }, defer);
  defer(send(await clip({ kbps: 1750 }), "-f", "flv", `rtmp://127.0.0.1:${port}/live/tv`).stop);
  const [ours, theirs] = [watchStream(VIEWERS, edge.ports.http), playRtmp(VIEWERS, port)];
  defer(() => [ours, theirs].forEach((readers) => readers.close()));
  await sleep(WARM_UP_MS);
  const span = await during(MEASURE_MS, () => ({
    ourBytes: ours.bytes,
    ourCpu: cpuSeconds(edge.pid),
    theirBytes: theirs.bytes,
    theirCpu: cpuSeconds(nginx.pid),
  }));
  const [halocast, rival] = [span.ourBytes / span.ourCpu, span.theirBytes / span.theirCpu];
  const megabits = (bytes) => (8 * bytes) / VIEWERS / span.seconds / 1e6;
  console.log(`\nMeasured: /live.ts and nginx-rtmp, with ${VIEWERS} viewers each`);
  printRows([
    ["Halocast, MB a CPU-second", halocast / 1e6],
    ["  Mbit/s to a viewer", megabits(span.ourBytes), atLeast(1.95)],
    ["nginx-rtmp, MB a CPU-second", rival / 1e6],
    ["  Mbit/s to a viewer", megabits(span.theirBytes), atLeast(1.7)],
    ["ratio", halocast / rival, atLeast(1.5)],
  ]);
});
