import { expect, test } from "vitest";
import { LruMap } from "./lru-map.ts";

test("a full map forgets the entry that was set longest ago", () => {
  const latest = new LruMap(2).set("a", 1).set("b", 2).set("a", 3).set("c", 4);
  expect([...latest]).toEqual([
    ["a", 3],
    ["c", 4],
  ]);
});
