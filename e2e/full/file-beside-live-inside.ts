// Runs in a network namespace with no way out. A pool's edge plays a channel over a link that `tc` holds to a rate that it
// has not been told, with a deep queue, and is sent a file as well. It prints what became of the blocks and of the file.
import { setTimeout as sleep } from "node:timers/promises";
import { settingsWith } from "../../sidecar/core/testing/settings.ts";
import { CLOUD, FileLab } from "../support/file-lab.ts";
import { scrape } from "../support/metrics.ts";
import { Viewer } from "../support/viewer.ts";

const { linkBps, queueMs, latencyMs, seconds } = JSON.parse(process.argv[2]);

const lab = await FileLab.open();
let viewer;
try {
  const settings = JSON.stringify(settingsWith({ latencyMs, nominalBitrateBps: 420e3, stripes: 0 }));
  const channel = ["--channel", "news", "--url", "sample:", `--authority=${lab.authority}`, "--settings", settings];
  lab.lab.start(["source", "--name", "news-source", "--host", CLOUD, "--http-port", "0", ...channel]);
  await lab.steerPool({ channels: [{ name: "news", uid: "u1", registrar: `${CLOUD}:7400`, outsideRegistrar: "" }] });
  await lab.addEdges([1e6]);
  const [edge] = lab.edges;
  await lab.limit(edge, { downloadBps: linkBps }, queueMs);
  await lab.startSource([200e6], { sourceUploadBps: 50e6 });
  viewer = new Viewer(`${edge.http}/channels/news`);
  await viewer.receive(200_000);

  const read = async () => {
    const metrics = await scrape(edge.http);
    const blocks = (outcome) => metrics.sum("halocast_blocks_total", { outcome });
    const hasTransfer = metrics.series.some(({ name }) => name === "halocast_transfer_held_bytes");
    const held = hasTransfer ? metrics.sum("halocast_transfer_held_bytes") : 0;
    return { onTime: blocks("on_time"), missed: blocks("late") + blocks("lost"), held };
  };
  const before = await read();
  await lab.announce();
  await sleep(500 * seconds);
  const halfway = await read();
  await sleep(500 * seconds);
  const after = await read();
  const [onTime, missed] = [after.onTime - before.onTime, after.missed - before.missed];
  const transferBps = (16 * (after.held - halfway.held)) / seconds;
  console.log(JSON.stringify({ onTime, missed, transferBps, log: edge.pod.log.slice(-2000) }));
} finally {
  viewer?.close();
  await lab.close();
}
