import { expect, test } from "vitest";
import { check } from "../operator/api/check.ts";
import { scenarioSchema } from "./scenario/schema.ts";
import { run, scenarioWith } from "./testing/run-scenario.ts";

const SHORT = { duration: "12s", measureFrom: "7s" };
const AMPLE = { edge: { upload: "2M" } };

test("with the store off nothing is rented, and the source sends what it has beyond one stream", () => {
  const { totals, timeline } = run({ ...SHORT, experiment: { storeOff: true }, edges: [{ count: 4, upload: "0" }] });
  expect(new Set(timeline.map(({ angels, helpers, cloudBps }) => angels + helpers + cloudBps.store))).toEqual(
    new Set([0]),
  );
  expect([totals.fromEdges, totals.leastLatencyMs]).toEqual([0, undefined]);
  expect(totals.continuity).toBeGreaterThan(35);
  // Two streams are pushed to the four edges, and last chances get some of the third.
  expect(totals.continuity).toBeLessThan(75);
});

test("bytes are counted by the real zones, whether or not the overlay knows them", () => {
  const edges = [{ count: 18, zones: ["a", "b", "c"] }];
  const [aware, blind] = [false, true].map(
    (zoneBlind) => run({ ...SHORT, channel: AMPLE, edges, experiment: { zoneBlind } }).totals.crossZoneBytes,
  );
  expect(aware.total / aware.floor).toBeCloseTo(1, 1);
  expect(aware.betweenEdges / aware.fromCloud).toBeCloseTo(2, 1);
  expect([blind.floor, blind.total > 3 * aware.total]).toEqual([aware.floor, true]);
});

test("a crash takes only its group, and is spread over its span", () => {
  const edges = [{ count: 3 }, { count: 8, name: "visitors" }];
  const faults = [{ at: "3s", kind: "Crash", group: "visitors", over: "6s" }];
  const counts = run({ duration: "10s", channel: AMPLE, edges, faults }).timeline.map((point) => point.edges);
  expect([counts[1], counts.at(-1)]).toEqual([11, 3]);
  expect(new Set(counts).size).toBeGreaterThan(3);
});

test("free riders send no block", () => {
  const { totals } = run({ duration: "6s", channel: AMPLE, edges: [{ count: 4, freeRiders: true }] });
  expect([totals.fromEdges, totals.continuity > 0]).toEqual([0, true]);
});

test("free riders that are blacklisted are not reported as cut off", () => {
  const edges = [{ count: 12 }, { count: 2, freeRiders: true }];
  const { status } = run({ duration: "20s", channel: AMPLE, edges });
  expect(status.overlay.blacklistedEdges).toBeGreaterThan(0);
  expect(status.conditions.find(({ type }) => type === "QoSMet").reason).toBe("EdgesBlacklisted");
});

test("each group is judged on its own edges", () => {
  const edges = [{ count: 6 }, { count: 2, name: "island", zones: ["far"] }];
  const faults = [{ at: "2s", kind: "Partition", zone: "far" }];
  const { totals, timeline } = run({ duration: "16s", measureFrom: "12s", channel: AMPLE, edges, faults });
  expect(totals.groups).toEqual([
    { name: "1", edges: 6, continuity: 100, wellServed: 100 },
    { name: "island", edges: 2, continuity: 0, wellServed: 0 },
  ]);
  expect([totals.wellServed, timeline.at(-1).wellServed]).toEqual([75, 75]);
});

test("a settled swarm changes no parent, and its control traffic is its heartbeats", () => {
  const { totals, timeline } = run({ ...SHORT, channel: AMPLE, edges: [{ count: 10 }] });
  expect([timeline[0].parentSwitches > 0, totals.parentSwitches, totals.registrar.placements]).toEqual([true, 0, 0]);
  expect(totals.registrar.heard).toBeGreaterThan(10);
  expect(totals.control.bytes).toMatchObject({ notes: 0, calls: 0, handshakes: 0 });
  expect(totals.control.overhead).toBeGreaterThan(0.05);
  expect(totals.leastLatencyMs).toBeGreaterThanOrEqual(totals.delayMs.p99);
});

test.each([
  [{ faults: [{ at: "1s", kind: "Crash", group: "nobody" }] }, "is the name of no group"],
  [{ faults: [{ at: "1s", kind: "Freeze", over: "5s" }] }, "is only for a Crash or a Leave"],
  [{ faults: [{ at: "1s", kind: "Crash", role: "store" }], experiment: { storeOff: true } }, "storeOff takes away"],
])("%j is refused", (fields, message) => {
  const { problems } = check(scenarioSchema, { ...scenarioWith({}), ...fields });
  expect(problems.map((problem) => problem.message)).toEqual([expect.stringContaining(message)]);
});
