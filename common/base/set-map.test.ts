import { expect, test } from "vitest";
import { SetMap } from "./set-map.ts";

test("a key keeps its values in order, and goes with the last of them", () => {
  const map = new SetMap();
  for (const value of [2, 1, 2]) map.add("key", value);
  expect([[...map.get("key")], map.first("key"), map.first("other")]).toEqual([[2, 1], 2, undefined]);
  expect([2, 2, 1].map((value) => map.delete("key", value))).toEqual([true, false, true]);
  expect(map.keys).toEqual([]);
});
