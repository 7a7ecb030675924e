import { expect, test } from "vitest";
import { simulateTransfer } from "./simulate-transfer.ts";
import { MBPS } from "./testing.ts";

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
