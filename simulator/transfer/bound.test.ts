import { expect, test } from "vitest";
import { simulateTransfer } from "./simulate-transfer.ts";
import { finishesWithin, MBPS, worldOf } from "./testing.ts";

const BYTES = 32e6;
const EQUAL = Array(12).fill(10);
const UNEQUAL = [2, 4, 10, 24, 2, 4, 10, 24, 2, 4, 10, 24];

test.each([
  { binds: "equal uploads", source: 20, uploads: EQUAL },
  { binds: "unequal uploads", source: 30, uploads: UNEQUAL },
  { binds: "the source, with equal uploads", source: 8, uploads: EQUAL },
  { binds: "the source, with unequal uploads", source: 8, uploads: UNEQUAL },
  { binds: "one download", source: 20, uploads: EQUAL, download: 7 },
  { binds: "uploads with angels", source: 40, uploads: EQUAL, angels: [22, 22, 22] },
])(
  "a dozen edges finish within 1.10 of the bound that is set by $binds",
  ({ source, uploads, download, angels = [] }) => {
    const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
    const swarm = (source + sum(uploads) + sum(angels)) / 12 - sum(angels) / 144;
    const boundMs = (8000 * BYTES) / (MBPS * Math.min(source, download ?? Infinity, swarm));
    const { finishMs, world } = simulateTransfer({
      seed: 1,
      bytes: BYTES,
      sourceUploadBps: source * MBPS,
      edges: uploads.map((upload, index) => ({
        uploadBps: upload * MBPS,
        downloadBps: download && index === 0 ? download * MBPS : undefined,
      })),
      angels: angels.map((upload) => upload * MBPS),
    });
    expect(finishMs / boundMs).toBeGreaterThan(1);
    expect(finishMs / boundMs).toBeLessThan(1.1);
    for (const { receivedBytes } of world.edges) expect(receivedBytes).toBeLessThan(1.02 * BYTES);
  },
);

test("an uplink that carries half of what is declared stays full, and holds a piece for under 3 s", () => {
  const world = worldOf(Array(8).fill({ uploadBps: 3 * MBPS, uplinkBps: 1.5 * MBPS }), { bytes: BYTES });
  const delivered = () => world.edges.reduce((sum, { receivedFrom }) => sum + (receivedFrom.get("edge-0") ?? 0), 0);
  const secondsOf = (bytes) => (8 * bytes) / (1.5 * MBPS);
  world.clock.run(10_000);
  const before = delivered();
  world.clock.run(10_000);
  expect(secondsOf(delivered() - before)).toBeGreaterThan(9.5);
  expect(secondsOf(world.edges[0].sentBytes - delivered())).toBeLessThan(3);
});

test("edges for which a piece takes 4 s finish within 1.10 of the bound", () => {
  const edges = Array(4).fill({ uploadBps: 128_000, downloadBps: 256_000 });
  const { finishMs } = simulateTransfer({ seed: 1, bytes: 16e6, sourceUploadBps: 512_000, edges });
  expect(finishMs / ((8000 * 16e6) / 256_000)).toBeLessThan(1.1);
});

test("an edge that learns its upload just after it joins is given receivers at once", () => {
  const world = worldOf([{ uploadBps: 0, uplinkBps: 10 * MBPS, holds: () => true }, {}], { delayMs: 1 });
  const [edge] = world.edges;
  world.source.kill();
  world.clock.run(20);
  edge.uploadBps = 10 * MBPS;
  edge.store.setPages(1);
  world.clock.run(200);
  expect(edge.sentBytes).toBeGreaterThan(0);
});

test("an edge whose downlink is far slower than anyone knows is not taken for stalled", () => {
  const world = worldOf([{ downlinkBps: MBPS }, {}, {}, {}, {}, {}, {}, {}]);
  expect(finishesWithin(world, (1.2 * 8000 * world.version.bytes) / MBPS)).toBe(true);
  expect(world.report().faulty).toEqual([]);
});
