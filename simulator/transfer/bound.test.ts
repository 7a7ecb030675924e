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

/** The last edge's time over the least that the real uplinks allow. */
function overBound(options) {
  const { bytes, sourceUploadBps, edges } = options;
  const uploadBps = edges.reduce((sum, edge) => sum + (edge.uplinkBps ?? edge.uploadBps), sourceUploadBps);
  return simulateTransfer({ seed: 1, ...options }).finishMs / ((8000 * bytes * edges.length) / uploadBps);
}

test("edges whose uplinks carry half of what they declare finish within 1.10 of the bound", () => {
  const edges = Array(8).fill({ uploadBps: 6 * MBPS, uplinkBps: 3 * MBPS });
  expect(overBound({ bytes: 12e6, sourceUploadBps: 16 * MBPS, edges })).toBeLessThan(1.1);
});

test("edges for which a piece takes 4 s finish within 1.10 of the bound", () => {
  const edges = Array(4).fill({ uploadBps: 128_000, downloadBps: 256_000 });
  expect(overBound({ bytes: 16e6, sourceUploadBps: 512_000, edges })).toBeLessThan(1.1);
});

test("edges that join in two rounds all receive from the start", () => {
  const world = worldOf(20, { bytes: BYTES });
  world.clock.run(250);
  for (let count = 0; count < 20; count++) world.addEdge({ uploadBps: 10 * MBPS });
  world.clock.run(1500);
  expect(world.edges.filter(({ receivedBytes }) => receivedBytes === 0).map(({ id }) => id)).toEqual([]);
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
