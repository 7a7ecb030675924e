import { expect, test } from "vitest";
import { FlowMeter } from "./flow-meter.ts";

test.each([
  ["a steady stream", [0, 40, 80, 120], 500],
  ["a steady stream that had one outage", [0, 40, 2000, 2040], 500],
  ["a stream that comes in lumps", [0, 700, 1400, 2100], 1400],
])("%s stops flowing after a pause that is unusual for it", (_name, arrivals, patienceMs) => {
  const meter = new FlowMeter();
  for (const atMs of arrivals) meter.observe(atMs);
  expect([-1, 0].map((ms) => meter.isFlowing(arrivals.at(-1) + patienceMs + ms))).toEqual([true, false]);
});
