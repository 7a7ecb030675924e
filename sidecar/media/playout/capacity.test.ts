import { expect, test } from "vitest";
import { ViewerCapacity, MAX_PLAYER_CONNECTIONS } from "./capacity.ts";

const IDLE = { utilisation: 0.03, waitMs: 1 };
const SATURATED = { utilisation: 1, waitMs: 200 };

/**
 * A crowd of low-latency players waits at an edge whose CPU could serve `fit` of them. Each has two connections, and half
 * of a step's load shows only in the measurement after the next. Returns the audience after each half second.
 */
function crowd({ size, fit, steps }) {
  const capacity = new ViewerCapacity();
  const history = [];
  for (let players = 0; history.length < steps; history.push(players)) {
    const before = players;
    while (players < size && !capacity.shortage(2 * players) && capacity.admit(2 * players)) players++;
    const demand = 0.03 + (before + players) / 2 / fit;
    capacity.measure({ utilisation: Math.min(1, demand), waitMs: 250 * demand }, 2 * players);
  }
  return { history, shortage: capacity.shortage(2 * history.at(-1)) };
}

test("3,000 players who come at once to an edge that has the CPU are all admitted within 5 s", () => {
  const { history, shortage } = crowd({ size: 3000, fit: 4000, steps: 10 });
  expect([history.at(-1), shortage]).toEqual([3000, undefined]);
});

test.each([300, 600, 1500, 3000])("an edge with the CPU for %d players takes most of that, and no more", (fit) => {
  const { history, shortage } = crowd({ size: 5000, fit, steps: 60 });
  expect(shortage).toBe("cpu");
  expect(history.at(-1)).toBeGreaterThan(0.8 * fit);
  expect(history.at(-1)).toBeLessThanOrEqual(fit);
});

test("an edge with CPU to spare stops at its count", () => {
  const { history, shortage } = crowd({ size: 5000, fit: 50_000, steps: 60 });
  expect([2 * history.at(-1), shortage]).toEqual([MAX_PLAYER_CONNECTIONS, "count"]);
});

test("one stall refuses nobody, and an edge takes viewers again as soon as its load has fallen", () => {
  const capacity = new ViewerCapacity();
  const after = (load) => (capacity.measure(load, 1000), capacity.shortage(1000));
  const stall = { utilisation: 1, waitMs: 3000 };
  expect([stall, IDLE, stall, SATURATED, IDLE].map(after)).toEqual([undefined, undefined, undefined, "cpu", undefined]);
});

test("neither one greedy client nor a busy machine keeps a small audience out", () => {
  const [greedy, busy] = [new ViewerCapacity(), new ViewerCapacity()];
  for (let step = 0; step < 5; step++) {
    greedy.measure({ utilisation: 1, waitMs: 2 }, 1000);
    busy.measure(SATURATED, 10);
  }
  expect([greedy.shortage(1000), greedy.admit(1000)]).toEqual([undefined, true]);
  expect([busy.shortage(10), busy.admit(10)]).toEqual([undefined, true]);
});
