import { expect, test } from "vitest";
import { BackoffTable } from "./backoff-table.ts";

const POLICY = { firstMs: 100, longestMs: 500, memoryMs: 1000 };

test("each failure doubles a key's wait up to the longest, and leaves other keys alone", () => {
  const table = new BackoffTable(POLICY);
  expect([0, 100, 300, 700].map((nowMs) => table.fail("a", nowMs))).toEqual([100, 200, 400, 500]);
  expect([1199, 1200].map((nowMs) => table.isWaiting("a", nowMs))).toEqual([true, false]);
  expect(table.isWaiting("b", 700)).toBe(false);
  expect(table.fail("b", 700)).toBe(100);
});

test("a key starts afresh once its memory has run out, with or without pruning", () => {
  const table = new BackoffTable(POLICY);
  table.fail("a", 0);
  table.fail("b", 0);
  expect(table.fail("a", 1100)).toBe(200);
  expect(table.failures("b", 1101)).toBe(0);
  table.prune(1101);
  expect(["a", "b"].map((key) => table.untilMs(key))).toEqual([1300, -Infinity]);
});

test("an adjusted wait does not change the next one, and a retracted failure does not count", () => {
  const table = new BackoffTable(POLICY);
  expect(table.fail("a", 0, (waitMs) => waitMs / 2)).toBe(50);
  expect(table.fail("a", 50)).toBe(200);
  expect([table.retract("a", 51), table.retract("a", 50), table.retract("a", 0)]).toEqual([false, true, false]);
  expect(table.isWaiting("a", 60)).toBe(false);
  expect(table.fail("a", 70)).toBe(200);
});

test("a failure that is upheld lasts at least until the given time, and cannot be retracted", () => {
  const table = new BackoffTable(POLICY);
  table.fail("a", 0);
  expect([50, 150].map((untilMs) => (table.uphold("a", untilMs), table.untilMs("a")))).toEqual([100, 150]);
  expect(table.retract("a", 0)).toBe(false);
});

test("a full table forgets the key that failed least recently", () => {
  const table = new BackoffTable({ ...POLICY, maxKeys: 2 });
  for (const key of ["a", "b", "a", "c"]) table.fail(key, 0);
  expect(["a", "b", "c"].map((key) => table.failures(key, 0))).toEqual([2, 0, 1]);
});

test("tries that overlap are paced only after the failures that are forgiven, and ever more slowly", () => {
  const table = new BackoffTable(POLICY);
  const waitsMs = [0, 1000, 2000, 3000].map((nowMs) => {
    table.count("a", nowMs);
    table.pace("a", 2, nowMs);
    return table.untilMs("a") - nowMs;
  });
  expect(waitsMs).toEqual([0, 100, 200, 400]);
});
