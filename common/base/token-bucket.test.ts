import { expect, test } from "vitest";
import { TokenBuckets } from "./token-bucket.ts";

const RATE = { burst: 4, perSecond: 1 };

test("every one of 100,000 names that take turns is held to its rate", () => {
  const tokenBuckets = new TokenBuckets();
  const names = Array.from({ length: 100_000 }, (_, index) => `edge-${index}`);
  const allowedAt = (nowMs: number) => names.filter((name) => tokenBuckets.of(name).take(RATE, nowMs, 3)).length;
  expect([0, 1000, 2000].map(allowedAt)).toEqual([100_000, 0, 100_000]);
});

test("names whose buckets have filled again take no memory", () => {
  const tokenBuckets = new TokenBuckets();
  for (let index = 0; index < 10_000; index++) tokenBuckets.of(`edge-${index}`).take(RATE, 100 * index);
  expect(tokenBuckets.size).toBeLessThanOrEqual(64);
});

test("more names than can be kept neither free one that is at its limit, nor are refused, nor fill the memory", () => {
  const tokenBuckets = new TokenBuckets(100);
  expect(tokenBuckets.of("flooder").take(RATE, 0, 4)).toBe(true);
  const passing = Array.from({ length: 5000 }, (_, index) => tokenBuckets.of(`edge-${index}`).take(RATE, 0));
  expect(passing).not.toContain(false);
  expect(tokenBuckets.size).toBeLessThanOrEqual(200);
  expect(tokenBuckets.of("flooder").take(RATE, 0)).toBe(false);
});
