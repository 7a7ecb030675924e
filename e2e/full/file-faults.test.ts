import { createServer } from "node:http";
import { once } from "node:events";
import { expect, onTestFinished, test } from "vitest";
import { generated, served, serveGenerated, sha256Of } from "../support/generated-files.ts";
import { runFiles } from "../support/local-files.ts";
import { scrape } from "../support/metrics.ts";
import { ifUnreachable } from "../support/until.ts";

const BYTES = 16_000_000;
const PIECE = 65_536;

/** A pod's figure for the distribution, or 0 while it has none. */
async function figure({ http }, name, labels = {}) {
  const metrics = await scrape(http).catch(ifUnreachable);
  return metrics?.series.some((one) => one.name === name) ? metrics.sum(name, labels) : 0;
}
const held = (pod) => figure(pod, "halocast_transfer_held_bytes");
const moved = (pod, direction) => figure(pod, "halocast_transfer_bytes_total", { direction });

async function start(spec = {}) {
  const origin = await serveGenerated();
  onTestFinished(origin.stop);
  const sha256 = await sha256Of(generated("film", BYTES));
  const films = { files: [{ url: origin.urlOf("film", BYTES), sha256 }], source: { upload: "4M" }, ...spec };
  const run = runFiles({ replicas: 3, upload: "1500k" }, { films });
  const edges = () => run.podsOf("shops", "edge");
  const untilHeld = (share) =>
    run.until(`${share} of the file`, async () => Math.min(...(await Promise.all(edges().map(held)))) >= share * BYTES);
  const areExact = async () =>
    (await Promise.all(edges().map((edge) => served(edge, "films/film")))).every((got) => got === sha256);
  await run.edges();
  return { origin, run, edges, untilHeld, areExact };
}

test("a transfer goes on from where it was when an edge, an angel and the source are killed, and a late edge catches up", async () => {
  const { origin, run, edges, untilHeld, areExact } = await start({ angels: { min: 1, max: 1, upload: "6M" } });
  await untilHeld(0.25);
  const [[edge], [angel], [source]] = [edges(), run.podsOf("films", "angel"), run.podsOf("films", "source")];
  expect(await moved(angel, "sent")).toBeGreaterThan(await moved(angel, "received"));
  process.kill(edge.pid, "SIGKILL");
  process.kill(angel.pid, "SIGKILL");
  const restarted = await run.successorOf(edge);
  await untilHeld(0.5);
  process.kill(source.pid, "SIGKILL");
  await run.until("the files", areExact);
  expect(await moved(restarted, "received")).toBeLessThan(0.85 * BYTES);
  for (const other of edges()) expect(await moved(other, "received")).toBeLessThan(BYTES + 16 * PIECE);
  expect(origin.requests).toHaveLength(1);

  run.save({ pool: { ...run.pool, replicas: 4 } });
  await run.edges();
  await run.until("the late edge's files", areExact);
  await run.distributed("films");
}, 240_000);

test("a transfer ends, and is released together, while the operator is frozen", async () => {
  const { run, untilHeld, areExact } = await start({ release: "Together", source: { upload: "12M" } });
  await untilHeld(0.2);
  process.kill(run.process.pid, "SIGSTOP");
  try {
    await run.until("the files", areExact);
  } finally {
    process.kill(run.process.pid, "SIGCONT");
  }
  await run.distributed("films");
}, 240_000);

test("a new version brings only the pieces that have changed, and a wrong sha256 leaves the old one", async () => {
  const first = Buffer.concat([...generated("film", 4_000_000)]);
  const second = Buffer.concat([first.subarray(0, 50 * PIECE), ...generated("ending", 500_000)]);
  const server = createServer(({ url }, response) => response.end(url === "/first" ? first : second));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const films = (name, sha256) => ({
    files: [{ url: `http://127.0.0.1:${server.address().port}/${name}`, path: "film", sha256 }],
    source: { upload: "20M" },
  });
  const [firstSum, secondSum] = await Promise.all([sha256Of([first]), sha256Of([second])]);
  // One edge has one sender, so its count of bytes is exact. With two, it may ask both for a last piece that is late.
  const run = runFiles({ replicas: 1, upload: "20M" }, { films: films("first", firstSum) });
  const edges = await run.edges();
  const shown = () => Promise.all(edges.map((edge) => served(edge, "films/film")));
  await run.distributed("films");

  run.save({ distributions: { films: films("second", secondSum) } });
  await run.until("the second version", async () => (await shown()).every((got) => got === secondSum));
  expect(await Promise.all(edges.map((edge) => moved(edge, "received")))).toEqual([500_000]);

  run.save({ distributions: { films: films("first", secondSum) } });
  await run.until("the failure", () => run.conditionOf("films")?.message.includes("sha256"));
  expect(await shown()).toEqual([secondSum]);
}, 240_000);
