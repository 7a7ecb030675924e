import { expect, test } from "vitest";
import { steer } from "./steer.ts";
import { reportWith, runFluid } from "./testing/fluid-swarm.ts";

/** The theorem's angel bytes for a deadline of 700 s. */
const THEOREM_BYTES = 0.3 * 12 * 700e6 * (12 / 11);
const verdictsOf = ({ steps }) => [...new Set(steps.map(({ outlook }) => outlook.verdict))];

test("a deadline is met with the theorem's bytes, by angels that are rented once and released at the end", () => {
  const run = runFluid({ deadline: 700 });
  expect([run.counts, verdictsOf(run)]).toEqual([
    [2, 0],
    ["OnSchedule", "Complete"],
  ]);
  expect(run.seconds).toBeLessThan(700);
  expect(run.angelBytes / THEOREM_BYTES).toBeLessThan(1.04);
  expect(run.first.expectedFinishMs / 1000).toBeCloseTo(run.seconds, -1);
});

test("with no need, no angel is rented, and those of angels.min send nothing", () => {
  expect(runFluid({ deadline: 1050 }).counts).toEqual([]);
  expect(runFluid({ deadline: 1050, angels: { min: 1 } })).toMatchObject({ counts: [1, 0], angelBytes: 0 });
});

test("without a deadline, angels.min send all that they can", () => {
  const run = runFluid({ angels: { min: 2 } });
  expect(run.counts).toEqual([2, 0]);
  expect(run.seconds).toBeCloseTo(651, -1);
  expect(runFluid({}).counts).toEqual([]);
});

test.for([
  ["Source", { deadline: 150, angels: { max: 50 } }, /Raise spec.source.upload/],
  ["SlowestEdge", { deadline: 600, downloadBps: 8e6 }, /slowest edge, leeds, binds/],
  ["AngelsMax", { deadline: 400, angels: { max: 2 } }, /allows 2 angels of 20M. Raise it to 6,/],
])("an impossible deadline is reported at once, with the earliest time: %s", ([binds, options, message]) => {
  const { first, seconds } = runFluid(options);
  expect(first).toMatchObject({ verdict: "Impossible", binds, message: expect.stringMatching(message) });
  expect(seconds / (first.earliestFinishMs / 1000)).toBeCloseTo(1, 0.7);
});

test("no more angels are rented than the slowest download can use", () => {
  expect(runFluid({ deadline: 100, downloadBps: 8e6, angels: { max: 50 } }).counts).toEqual([2, 0]);
});

test("angels that the edges' links leave idle are not added to", () => {
  const run = runFluid({ deadline: 700, downlinkBps: 5e6, angels: { max: 50 } });
  expect(Math.max(...run.counts)).toBeLessThanOrEqual(3);
  expect(run.steps[100].outlook).toMatchObject({ verdict: "Impossible", binds: "Network" });
});

test("an origin that is too slow is named, and rents nothing", () => {
  const run = runFluid({ deadline: 1050, originBps: 4e6 });
  expect([run.counts, run.steps[10].outlook.binds]).toEqual([[], "Origin"]);
  expect(run.steps[10].outlook.earliestFinishMs / 1000).toBeCloseTo(1400, -1);
});

test.for([
  ["uploads are overstated", { efficiency: 0.6 }],
  [
    "a live stream takes the upload for a while",
    { change: (at, swarm) => (swarm.uploadBps = at > 200 && at < 500 ? 0 : 3e6) },
  ],
  ["pods take two minutes to start", { startMs: 120e3 }],
  ["the first pods never start", { change: (at, _swarm, run) => at === 1 && run.pods.fill(Infinity) }],
  ["an angel dies for good", { change: (at, _swarm, run) => at === 300 && (run.pods[0] = Infinity) }],
  [
    "the operator restarts again and again",
    { change: (at, _swarm, run) => at % 100 === 0 && (run.memory = undefined) },
  ],
  ["the size is unknown for half of the time", { statesSize: false, originBps: 16e6 }],
])("the deadline is met, with few changes, when %s", ([, options]) => {
  const { seconds, counts } = runFluid({ deadline: 700, ...options });
  expect(seconds).toBeLessThanOrEqual(700);
  expect(counts.length).toBeLessThanOrEqual(6);
});

test("links that carry less than they are allowed to get a wider margin, for the pieces in their queues", () => {
  const marginWith = (overstatement) => 700 - runFluid({ deadline: 700, overstatement }).seconds;
  expect(marginWith(4)).toBeGreaterThan(marginWith(1));
  expect(marginWith(4)).toBeLessThan(15);
});

test("a size that is unknown promises nothing", () => {
  const { outlook } = runFluid({ deadline: 700, statesSize: false, originBps: 16e6 }).steps[20];
  expect([outlook.verdict, outlook.expectedFinishMs]).toEqual(["Unknown", undefined]);
});

test("an upload that swings does not make angels come and go", () => {
  const change = (at, swarm) => (swarm.uploadBps = at % 40 < 20 ? 2e6 : 4e6);
  const { seconds, counts } = runFluid({ deadline: 680, change });
  expect([seconds <= 680, counts]).toEqual([true, [3, 0]]);
});

test("angels that never start are named once they make the deadline impossible", () => {
  const { steps } = runFluid({ deadline: 700, startMs: Infinity, angels: { max: 3 } });
  expect(steps[400].outlook).toMatchObject({ verdict: "Impossible", binds: "AngelsNotStarting" });
});

test("what the edges hold already is not paid for", () => {
  expect(runFluid({ deadline: 700, held: 250e6 }).counts).toEqual([]);
});

test("a missing edge spoils the verdict, and the others get the files in time", () => {
  const run = runFluid({ deadline: 700, absent: 1 });
  expect([verdictsOf(run), run.counts, run.seconds < 700]).toEqual([["EdgesMissing"], [2, 0], true]);
});

test("a later deadline releases the angels", () => {
  const change = (at, _swarm, _run, goal) => at === 100 && (goal.deadlineMs = 5000e3);
  expect(runFluid({ deadline: 700, change }).changes).toEqual([
    [0, 2],
    [160, 0],
  ]);
});

test("past its deadline, a transfer ends as soon as it can", () => {
  const run = runFluid({ deadline: -60, angels: { max: 2 } });
  expect([run.first.verdict, run.counts, run.steps[50].angelBps]).toEqual(["Missed", [2, 0], 20e6]);
});

test("edges that come a week late rent no angel", () => {
  const report = reportWith({
    ...{ ageMs: 7e8, totalBytes: 1e10, isManifestWhole: true, sourceUploadBps: 2e7, edgeUploadBps: 36e6 },
    ...{ edges: 12, joinedEdges: 12, completeEdges: 9, receivingEdges: 3, heldBytes: 9e10, lackingBytes: 3e10 },
  });
  const goal = { deadlineMs: 1e6, angels: { min: 0, max: 8, uploadBps: 2e7 }, edgeUploadBps: 3e6 };
  expect(steer(goal, { report, nowMs: 7e8, angels: 0 })).toMatchObject({ angels: 0, outlook: { verdict: "Missed" } });
});

test("only the hours count, and angels are rented just before them and released after them", () => {
  // The hours are 00:10 to 00:16 each day, and two of them come before the deadline.
  const hours = { fromMinute: 10, toMinute: 16, timeZone: "UTC" };
  const run = runFluid({ deadline: 100_000, hours, stepMs: 60e3 });
  expect(run.changes.slice(0, 3)).toEqual([
    [540, 2],
    [960, 0],
    [86_940, 2],
  ]);
  expect([run.first.verdict, run.seconds <= 86_400 + 960]).toEqual(["OnSchedule", true]);
  const short = runFluid({ deadline: 80_000, hours, stepMs: 60e3, angels: { max: 1 } });
  expect(short.first).toMatchObject({ verdict: "Impossible", binds: "AngelsMax" });
});
