import { expect, onTestFinished, test } from "vitest";
import { expectExact, liveChannel, SECOND, watch } from "../support/fixtures.ts";
import { isAlive } from "../support/local-channel.ts";
import { between, edgeCounts, scrape } from "../support/metrics.ts";
import { need } from "../support/tools.ts";

const BITRATE_BPS = 1e6;
const CONSTANT_RATE = { kbps: 800, muxer: ["-muxrate", String(BITRATE_BPS)] };

const cubeChannel = (replicas, overlay) =>
  liveChannel(
    { overlay: { topology: "Hypercube", ...overlay }, edge: { replicas, upload: 1.25 * BITRATE_BPS } },
    CONSTANT_RATE,
  );

const scrapeAll = (edges) => Promise.all(edges.map(({ http }) => scrape(http)));

function untilCube(channel, dimension, vertices) {
  return channel.until(`a cube of ${vertices} in dimension ${dimension}`, () => {
    const { overlay, edges } = channel.status;
    return overlay?.dimension === dimension && overlay.vertices === vertices && edges === vertices;
  });
}

/** Over the next seconds of the stream: the offload in percent, and the edges by what the source sent them. */
async function measure(edges, viewer, seconds) {
  const before = await scrapeAll(edges);
  await viewer.receive(seconds * SECOND);
  const after = await scrapeAll(edges);
  const { cloud, needed } = between({ counts: edgeCounts(before) }, { counts: edgeCounts(after) });
  const fromSource = (metrics) => metrics.sum("halocast_received_bytes_total", { from: "source" });
  const sent = new Map(edges.map((edge, index) => [edge, fromSource(after[index]) - fromSource(before[index])]));
  return { offload: 100 * (1 - cloud / needed), topFirst: edges.toSorted((a, b) => sent.get(b) - sent.get(a)) };
}

test("twenty edges in a cube lose no byte when five are killed, and when one at the top is stopped", async (context) => {
  need(context, "ffmpeg");
  const { channel, edges, encoder, viewers } = await cubeChannel(20);
  await untilCube(channel, 5, 20);
  await viewers[0].receive(3 * SECOND);
  const { offload, topFirst } = await measure(edges, viewers[0], 8);
  expect(offload).toBeGreaterThanOrEqual(88);

  const killed = [...topFirst.slice(0, 3), ...topFirst.slice(-2)];
  const beyond = (victims) => viewers.filter(({ http }) => !victims.some((victim) => victim.http === http));
  for (const { pid } of killed) process.kill(pid, "SIGKILL");
  await channel.until("the killed to return", () =>
    killed.every(({ name, pid }) => (channel.pods.get(name)?.pid ?? pid) !== pid),
  );
  await untilCube(channel, 5, 20);
  await expectExact(beyond(killed), encoder);

  const [stopped] = (await measure(channel.role("edge"), beyond(killed)[0], 2)).topFirst;
  process.kill(stopped.pid, "SIGSTOP");
  onTestFinished(() => void (isAlive(stopped.pid) && process.kill(stopped.pid, "SIGCONT")));
  await untilCube(channel, 5, 19);
  expect(channel.stderr).toContain(`expelled an edge from forwarding peer="${stopped.name}"`);
  expect(await channel.total("source", "halocast_expulsions_total")).toBeGreaterThan(0);
  await expectExact(beyond([...killed, stopped]), encoder);

  process.kill(stopped.pid, "SIGCONT");
  await untilCube(channel, 5, 20);
  await expectExact(beyond([...killed, stopped]), encoder);
});

test("viewers lose no byte as a cube grows past 16 and back, or as the topology changes each way", async (context) => {
  need(context, "ffmpeg");
  const { channel, edges, encoder, viewers } = await cubeChannel(14);
  await untilCube(channel, 4, 14);
  channel.edit({ edge: { replicas: 20 } });
  await untilCube(channel, 5, 20);
  const all = [...viewers, ...watch((await channel.edges()).filter((edge) => !edges.includes(edge)))];
  await expectExact(all, encoder);

  channel.edit({ overlay: { topology: "MultiTree" } });
  await channel.until("the trees", () => channel.status.overlay.dimension === undefined);
  await expectExact(all, encoder);
  channel.edit({ overlay: { topology: "Hypercube" } });
  await untilCube(channel, 5, 20);
  await expectExact(all, encoder);

  channel.edit({ edge: { replicas: 14 } });
  await untilCube(channel, 4, 14);
  await expectExact(viewers, encoder);
  expect(channel.role("edge")).toEqual(edges);
  expect(await channel.total("edge", "halocast_blocks_total", { outcome: "lost" })).toBe(0);
});
