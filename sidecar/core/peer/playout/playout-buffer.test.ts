import { expect, test } from "vitest";
import { PlayoutBuffer } from "./playout-buffer.ts";

test("bytes that wait behind a missing block count as needed, so that a wait does not lower the offload", () => {
  const receiver = new PlayoutBuffer(() => undefined, {});
  receiver.beginEpoch({ sequence: 0, timestampMs: 0 }, 3000);
  for (const [index, role] of ["source", "edge", "edge", "edge"].entries()) {
    const block = { sequence: index + 1, timestampMs: 0, payload: Buffer.alloc(1000) };
    receiver.count(block, { role });
    receiver.add({ block, heldAtMs: 0 });
  }
  const { counters } = receiver.measure({ latencyMs: 3000, lastResorts: [], roundTripMs: 1, sendingMs: 0 }, 0);
  expect(counters).toMatchObject({ onTimeBlocks: 0, cloudBytes: 1000, neededBytes: 4000 });
});
