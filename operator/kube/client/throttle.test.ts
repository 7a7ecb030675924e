import { expect, test } from "vitest";
import { requestedPauseMs, Throttle } from "./throttle.ts";

test("one second of requests goes at once, the rest at the rate, and a pause refills no more than that", () => {
  const throttle = new Throttle(4);
  const waits = (nowMs) => Array.from({ length: 6 }, () => throttle.reserve(nowMs, Infinity));
  expect(waits(0)).toEqual([0, 0, 0, 0, 250, 500]);
  expect(waits(3_600_000)).toEqual([0, 0, 0, 0, 250, 500]);
});

test("a request that cannot wait for its turn takes none", () => {
  const throttle = new Throttle(1);
  expect([0, 999, 1000].map((mostMs) => throttle.reserve(0, mostMs))).toEqual([0, undefined, 1000]);
});

test("a hold is for one kind of object, and a shorter one does not end it", () => {
  const throttle = new Throttle();
  throttle.hold("Pod", 0, 5000);
  throttle.hold("Pod", 1000, 1000);
  const held = [throttle.heldForMs("Pod", 2000), throttle.heldForMs("Lease", 2000), throttle.heldForMs("Pod", 6000)];
  expect(held).toEqual([3000, 0, 0]);
});

test.each([
  [429, "3", 3000],
  [503, "7", 7000],
  [429, "86400", 60_000],
  [429, "soon", undefined],
  [429, undefined, undefined],
  [403, "3", undefined],
])("the code %i with Retry-After %s asks for a wait of %s ms", (code, header, waitMs) => {
  expect(requestedPauseMs(code, { "retry-after": header })).toBe(waitMs);
});
