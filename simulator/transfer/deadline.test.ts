// The operator's rule for angels, in closed loop with the real transfer core.
import { expect, test } from "vitest";
import { runFileScenario } from "../testing/run-file-scenario.ts";

/** The bound without angels is 86 s. */
const run = (fields) =>
  runFileScenario({
    ...{ size: "50M", edges: [{ count: 12, upload: "3M" }], podStartup: "5s", ...fields },
    distribution: { source: { upload: "20M" }, ...fields.distribution },
  });
const decisionsOf = ({ events }) => events.filter(({ kind }) => kind === "Scaled").map(({ message }) => message);

test.for([
  ["seed 1", { seed: 1 }],
  ["seed 2", { seed: 2 }],
  ["sites", { edges: [{ count: 12, nat: "Cone", siteSize: 3 }] }],
  ["half of the files held already", { size: "100M", edges: [{ count: 12, holds: 50 }] }],
])("a deadline of 0.7 of the bound is met with at most 1.15 of the theorem's angel bytes: %s", ([, fields]) => {
  const outcome = run({ deadline: 60, ...fields });
  expect(outcome.finishSeconds).toBeLessThanOrEqual(60);
  expect(outcome.sentBytes.angels / outcome.bound.angelBytes).toBeLessThanOrEqual(1.15);
  expect(outcome.angelReceivedBytes / outcome.sentBytes.angels).toBeLessThan(1.25 / 12);
  expect(decisionsOf(outcome).filter((message) => message.startsWith("Removed"))).toHaveLength(1);
  expect(outcome.timeline.at(-1).angels).toBe(0);
});

test("with no need no angel is rented", () => {
  expect(run({ deadline: 95 })).toMatchObject({ isInTime: true, mostAngels: 0 });
});

test("a source that is far faster than the edges feeds them all alike", () => {
  const { finishSeconds, bound } = run({ distribution: { source: { upload: "100M" } } });
  expect(finishSeconds / bound.seconds).toBeLessThan(1.1);
});

test("edges keep their uplinks busy beside a fast source and angels, which make many of their offers stale", () => {
  const fields = { size: "150M", deadline: 74, distribution: { source: { upload: "100M" } } };
  const { sentBytes, finishSeconds, bound } = run(fields);
  expect((8 * sentBytes.edges) / finishSeconds / (12 * 3e6)).toBeGreaterThan(0.97);
  expect(sentBytes.angels / bound.angelBytes).toBeLessThanOrEqual(1.15);
});

test("the deadline is met although NATs leave half of the edges nobody to send to", () => {
  const edges = ["Symmetric", "Cone"].map((nat) => ({ count: 6, nat }));
  expect(run({ deadline: 90, edges }).isInTime).toBe(true);
});

test("the deadline is met although the edges' links carry half of what they declare", () => {
  expect(run({ size: "35M", deadline: 60, edges: [{ count: 12, link: "1.5M" }] }).isInTime).toBe(true);
});

test("the deadline is met through a live stream, and crashes of the angels and the source", () => {
  const faults = [
    { at: "10s", kind: "Stream", upload: "2M", for: "15s" },
    { at: "20s", kind: "Crash", role: "angel" },
    { at: "35s", kind: "Crash", role: "source" },
  ];
  const { isInTime, sentBytes } = run({ deadline: 75, faults });
  expect(isInTime).toBe(true);
  // The edges go on forwarding after the source is back, so the angels need not take over.
  expect(sentBytes.angels).toBeLessThan(sentBytes.edges);
});

test("an impossible deadline is reported in the first seconds, with a time that proves nearly right", () => {
  const { events, finishSeconds } = run({ deadline: 30, distribution: { angels: { max: 1 } } });
  const { second, message } = events.find(({ kind }) => kind === "Impossible");
  expect([second <= 2, message]).toEqual([true, expect.stringContaining("spec.angels.max binds")]);
  const [, earliest] = /possible is (\S+)\./.exec(message);
  expect(finishSeconds / ((Date.parse(earliest) - Date.parse("2030-01-01T00:00:00Z")) / 1000)).toBeLessThan(1.1);
});
