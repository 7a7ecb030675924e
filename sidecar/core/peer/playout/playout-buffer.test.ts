import { expect, test } from "vitest";
import { PlayoutBuffer } from "./playout-buffer.ts";

test("bytes that wait behind a missing block count as needed, so that a wait does not lower the offload", () => {
  const buffer = new PlayoutBuffer({ emit: () => undefined }, {}, {});
  buffer.restart({ sequence: 0, timestampMs: 0 }, 3000);
  for (const [index, role] of ["source", "edge", "edge", "edge"].entries()) {
    const block = { sequence: index + 1, timestampMs: 0, payload: Buffer.alloc(1000) };
    buffer.countArrival(block, { role });
    buffer.add({ block, heldAtMs: 0 });
  }
  const { counters } = buffer.takeMeasurements({ latencyMs: 3000, lastResorts: [], roundTripMs: 1, sendingMs: 0 }, 0);
  expect(counters).toMatchObject({ onTimeBlocks: 0, cloudBytes: 1000, neededBytes: 4000 });
});
