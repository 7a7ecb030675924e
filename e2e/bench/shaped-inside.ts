// Runs in a network namespace with no way out. It prints the edges' counts, read every two seconds from when `tc`
// begins to limit their uplinks.
import { setTimeout as sleep } from "node:timers/promises";
import { Encoder } from "../support/encoder.ts";
import { edgeCounts } from "../support/metrics.ts";
import { INPUT_PORT, ShapedLab } from "../support/shaped-lab.ts";

const { uploads, linkBps, seconds } = JSON.parse(process.argv[2]);
const WARM_UP_MS = 1000 * uploads.length;

const lab = await ShapedLab.open(uploads, { uploadBps: { edge: linkBps } });
let encoder;
try {
  await lab.untilReady();
  encoder = await Encoder.start({ port: INPUT_PORT, kbps: 1750, muxer: ["-muxrate", "2000000"] });
  // Processes that are still compiling would take both cores, and the run would measure that.
  await sleep(WARM_UP_MS);
  await lab.limit(lab.edges, linkBps);
  const startedAtMs = performance.now();
  const readings = [];
  for (let second = 0; second <= seconds; second += 2) {
    await sleep(startedAtMs + 1000 * second - performance.now());
    const metrics = await lab.scrape();
    const profiledBps = metrics.map((one) => 8 * one.sum("halocast_upload_profiled_bytes_per_second"));
    readings.push({ second, counts: edgeCounts(metrics), profiledBps });
  }
  console.log(JSON.stringify(readings));
} finally {
  await Promise.all([encoder?.stop(), lab.close()]);
}
