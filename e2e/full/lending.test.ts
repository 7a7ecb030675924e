import { get } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { ROOMY_QOS } from "../support/latency.ts";
import { pooled, runPool } from "../support/local-pool.ts";
import { scrape } from "../support/metrics.ts";

/** Reads the channel's continuous stream from an edge, and counts its bytes. */
function play({ http }) {
  const player = { bytes: 0, close: () => request.destroy() };
  const request = get(`${http}/channels/news/live.ts`, (response) =>
    response.on("data", ({ length }) => (player.bytes += length)).on("error", () => undefined),
  ).on("error", () => undefined);
  onTestFinished(player.close);
  return player;
}

test("a pool's idle edges lend their upload to those that watch, and are released afterwards", async () => {
  const news = pooled({ qos: ROOMY_QOS, overlay: { stripes: 8 }, edge: { delivery: "OnDemand", linger: "1s" } });
  // Each edge can pass on about half of the stream.
  const run = runPool({ replicas: 7, upload: "300k", lendUpload: true }, { news });
  const edges = await run.edges();
  await run.ready();
  const status = () => run.statusOf("news");
  await run.until("all edges to be idle", () => status().demand?.idle === 7);
  expect(run.conditionOf("news", "QoSMet")).toMatchObject({ status: "True", reason: "Unwatched" });

  const [watchers, others] = [edges.slice(0, 4), edges.slice(4)];
  const players = watchers.map(play);
  await run.until("edges to lend", () => status().demand.watching === 4 && status().demand.lending > 0);
  await run.until("10 s of the stream", () => players.every(({ bytes }) => bytes > 500_000));
  const sum = async (pods, ...series) =>
    (await Promise.all(pods.map(({ http }) => scrape(http)))).reduce((total, one) => total + one.sum(...series), 0);
  const [sent, taken] = [
    await sum(others, "halocast_sent_bytes_total"),
    await sum(others, "halocast_received_bytes_total"),
  ];
  expect(sent).toBeGreaterThan(1.5 * taken);
  expect(taken).toBeGreaterThan(0);
  expect(await sum(others, "halocast_blocks_total")).toBe(0);
  expect(await sum(watchers, "halocast_blocks_total", { outcome: "lost" })).toBe(0);
  expect(status().angels).toBe(0);

  for (const player of players) player.close();
  await run.until("all edges to be idle again", () => status().demand.idle === 7);
});
