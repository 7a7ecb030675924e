import { expect, test } from "vitest";
import { keyedRandom } from "./random.ts";

const KEY = Uint8Array.from({ length: 32 }, (_, index) => index);
const draw = (key: Uint8Array, count: number): number[] => Array.from({ length: count }, keyedRandom(key));

test("a keyed generator repeats with its key, and depends on every byte of it", () => {
  expect(draw(KEY, 12)).toEqual(draw(KEY, 12));
  const firsts = [...KEY.keys()].map((index) => draw(KEY.with(index, 255), 1)[0]);
  expect(new Set([...firsts, ...draw(KEY, 1)]).size).toBe(33);
});

test("a keyed generator spreads its numbers evenly from 0 to 1, and repeats none", () => {
  const numbers = draw(KEY, 10_000);
  const tenths = Array.from({ length: 10 }, (_, tenth) => numbers.filter((x) => Math.floor(10 * x) === tenth).length);
  expect(tenths.reduce((sum, count) => sum + count)).toBe(new Set(numbers).size);
  expect(new Set(numbers).size).toBe(10_000);
  // Four standard deviations.
  for (const count of tenths) expect(Math.abs(count - 1000)).toBeLessThan(120);
});
