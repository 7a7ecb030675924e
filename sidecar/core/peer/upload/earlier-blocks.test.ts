import { expect, test } from "vitest";
import { BlockWindow } from "../shared/block-window.ts";
import { earlierBlocks } from "./earlier-blocks.ts";

const BYTES = { payload: Buffer.alloc(100), encoded: Buffer.alloc(1) };

/** Blocks 0 to 59, ten to a segment. `change` may alter or leave out any. */
function spanOf(request, change = (block) => block) {
  const window = new BlockWindow();
  window.follow([{ epoch: 7, log: 7, firstSequence: 0 }], 0);
  for (let sequence = 0; sequence < 60; sequence++) {
    const segmentStart = sequence % 10 === 0 ? {} : undefined;
    const block = change({ epoch: 7, sequence, timestampMs: 100 * sequence, segmentStart, ...BYTES });
    if (block) window.add({ block, heldAtMs: 0 });
  }
  const found = earlierBlocks(window, { log: 7, before: 55, segments: 2, ...request });
  return found.length > 0 ? [found[0].sequence, found.at(-1).sequence] : [];
}

test("a replay begins at the start of a segment, and has at most four", () => {
  expect(spanOf({})).toEqual([40, 54]);
  expect(spanOf({ before: 50 })).toEqual([30, 49]);
  expect(spanOf({ segments: 1000 })).toEqual([20, 54]);
  expect(spanOf({ before: 0, log: 0 })).toEqual([40, 58]);
});

test("a replay stops short of a hole and of a pause, and has nothing of another log or of the future", () => {
  expect(spanOf({}, (block) => block.sequence !== 45 && block)).toEqual([50, 54]);
  expect(
    spanOf({}, (block) => ({ ...block, timestampMs: block.timestampMs + (block.sequence >= 50 ? 9000 : 0) })),
  ).toEqual([50, 54]);
  expect(spanOf({ log: 6 })).toEqual([]);
  expect(spanOf({ before: 1000 })).toEqual([]);
});

test("a probe ends with the block that reaches its size", () => {
  expect(spanOf({ maxBytes: 250 })).toEqual([40, 42]);
});
