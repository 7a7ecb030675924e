import { expect, test } from "vitest";
import { Splicer } from "./splicer.ts";

const block = (epoch, offset, text, marks = {}) => ({
  epoch,
  offset,
  payload: Buffer.from(text),
  segment: 1,
  part: 0,
  ...marks,
});
const CLOSING = { segment: 0, closedSegmentMs: 700 };

function spliced(...blocks) {
  const splicer = new Splicer();
  return blocks.flatMap((one) => splicer.play(one, 1) ?? []);
}

test("an overlap is dropped or trimmed, and a trimmed block loses its marks", () => {
  const played = spliced(
    block(1, 0, "abcde"),
    block(2, 1, "bc"),
    block(2, 3, "defg", { entryPoint: {} }),
    block(2, 7, "h"),
  );
  expect(played.map(({ epoch, offset, payload, entryPoint }) => [epoch, offset, `${payload}`, entryPoint])).toEqual([
    [1, 0, "abcde", undefined],
    [1, 5, "fg", undefined],
    [1, 7, "h", undefined],
  ]);
});

test.each([
  ["only the new source has it", [block(2, 2, "", CLOSING)]],
  ["both have it on an empty block", [block(1, 2, "", CLOSING), block(2, 2, "", CLOSING)]],
  ["only the old source has it on an empty block", [block(1, 2, "", CLOSING), block(2, 2, "c", CLOSING)]],
  ["only the new source has it on an empty block", [block(1, 2, "c", CLOSING), block(2, 2, "", CLOSING)]],
])("a mark at the splice is played once if %s", (_name, blocks) => {
  expect(spliced(block(1, 0, "ab"), ...blocks).filter((one) => one.closedSegmentMs)).toHaveLength(1);
});

test("a block of the log's first term is not copied, and a new log starts from its own offset", () => {
  const splicer = new Splicer();
  for (const one of [block(1, 0, "abc"), block(5, 0, "d"), { epoch: 6, payload: { length: 9 } }]) {
    expect(splicer.play(one, one.epoch)).toBe(one);
    expect(splicer.offset).toBe(one.offset === undefined ? undefined : one.payload.length);
  }
});
