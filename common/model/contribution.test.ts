import { expect, test } from "vitest";
import { Contribution } from "./contribution.ts";

/** Each spell is its seconds, and the share ratio that the edge claims in them. */
function utilityAfter(streams, ...spells) {
  const contribution = new Contribution();
  let nowMs = 0;
  for (const [seconds, ratio, neededBytes = 1000] of spells)
    for (let count = 0; count < seconds; count++)
      contribution.enter(ratio * 1000, neededBytes, streams, (nowMs += 1000));
  return contribution.utility(streams);
}

test("a cumulative ratio of 2 and a temporal one of 4 give 2.5, as in the thesis", () => {
  expect(utilityAfter(10, [401, 1], [200, 4])).toBeCloseTo(2.5, 2);
});

test("a claim counts for no more than the published upload", () => {
  expect(utilityAfter(2, [60, 50])).toBeCloseTo(2);
  expect(utilityAfter(2, [30, 0], [1, 1e12], [30, 0])).toBeLessThan(0.05);
});

test("a strong newcomer ranks above a weak one, and below a strong edge that has proved itself", () => {
  expect(utilityAfter(9)).toBeGreaterThan(utilityAfter(2));
  expect(utilityAfter(9)).toBeLessThan(utilityAfter(9, [30, 5]));
  expect(utilityAfter(9, [30, 0])).toBe(0);
});

test("an input that is down changes no rank", () => {
  expect(utilityAfter(4, [30, 3], [600, 0, 0])).toBe(utilityAfter(4, [30, 3]));
});
