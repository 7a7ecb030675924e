import { expect, test } from "vitest";
import { LoopLag } from "./loop-lag.ts";

/** Sleeps for 100 ms at a time, and wakes this much too late each time. */
function after(lagsMs) {
  const lag = new LoopLag();
  let nowMs = 0;
  for (const lagMs of lagsMs) {
    lag.sleep(nowMs + 100, nowMs);
    lag.onWake((nowMs += 100 + lagMs));
  }
  return { lag, nowMs };
}

const times = (count, lagMs) => Array(count).fill(lagMs);

test.each([
  ["steady lags of 30 ms", times(50, 30), false],
  ["one lag of 150 ms", [0, 0, 150], false],
  ["one lag of 200 ms", [0, 0, 200], true],
  ["steady lags of 60 ms", times(10, 60), true],
  ["a pause of a minute that ended 3 s ago", [60_000, ...times(30, 0)], false],
])("after %s, overloaded is %s", (_, lagsMs, expected) => {
  const { lag, nowMs } = after(lagsMs);
  expect(lag.isOverloaded(nowMs)).toBe(expected);
});

test("one long lag does not make the mild ones after it severe", () => {
  const states = [[1000], [1000, ...times(40, 60)]].map(after);
  expect(states.map(({ lag, nowMs }) => [lag.isSevere(nowMs), lag.worstSince(nowMs - 1)])).toEqual([
    [true, 1000],
    [false, 60],
  ]);
});

test("the time short of CPU counts a pause once, and no quiet time", () => {
  expect(after([...times(20, 0), 3000, ...times(50, 0)]).lag.laggingMs).toBeGreaterThanOrEqual(3000);
  expect(after([...times(20, 0), 3000, ...times(50, 0)]).lag.laggingMs).toBeLessThan(3300);
});
