import { expect, test } from "vitest";
import { withoutHanging } from "../../../grpc/testing/fuzzer.ts";
import { ReorderBuffer } from "./reorder-buffer.ts";

test("the first gaps are found without walking to a head that is far ahead", () => {
  const reorderBuffer = new ReorderBuffer({ sequence: 0, timestampMs: 0 }, () => undefined);
  reorderBuffer.add({ block: { sequence: 1, timestampMs: 2 }, heldAtMs: 0 });
  reorderBuffer.onHead({ sequence: 2 ** 48, timestampMs: 2 ** 48 + 1 });
  const gaps = withoutHanging(() => reorderBuffer.gaps(Infinity));
  expect(gaps).toHaveLength(512);
  expect([gaps[0], gaps[1], gaps[511]]).toEqual(
    [0, 2, 512].map((sequence) => ({ sequence, timestampMs: sequence + 1 })),
  );
});
