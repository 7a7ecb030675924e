import { expect, test } from "vitest";
import { limitsOf } from "../operator/api/scaling-limits.ts";
import { forecastInputsOf } from "../operator/forecast/inputs.ts";
import { forecastScaling } from "../operator/forecast/forecast.ts";
import { costsOf, totalOf } from "../operator/scaling/costs.ts";
import { run, scenarioWith } from "./testing/run-scenario.ts";

const outcomes = ({ invariants }) => invariants.map(({ outcome }) => outcome);
const HELD = ["held", "held", "held", "held"];

test("a seed replays exactly, and another gives another run", () => {
  const story = (seed) => run({ seed, duration: "15s", edges: [{ count: 10, stay: "8s", away: "1s" }] });
  expect(story(7)).toEqual(story(7));
  expect(story(8).totals).not.toEqual(story(7).totals);
});

test("a channel's portal makes no difference", () => {
  const story = (channel) => run({ duration: "5s", edges: [{ count: 3 }], channel });
  expect(story({ portal: {} })).toEqual(story({}));
});

test("two policies get the same audience", () => {
  const edges = [{ count: 10, stay: "8s", away: "3s" }];
  const audience = (policy) =>
    run({ duration: "20s", edges, channel: { scaling: { policy } } }).timeline.map((point) => point.edges);
  expect(audience("CLive")).toEqual(audience("Adaptive"));
  expect(new Set(audience("CLive")).size).toBeGreaterThan(2);
});

test("a pod is paid for from the decision, and works after its start-up", () => {
  const { timeline } = run({ podStartup: "10s", duration: "25s" });
  const first = (holds) => timeline.find(holds).second;
  expect(first(({ cloudBps }) => cloudBps.angel > 0) - first(({ angels }) => angels > 0)).toBe(10);
});

test("the operator's ledger agrees with the simulator's own counts", () => {
  const bucket = { url: "https://s3.example/video", secretName: "keys" };
  const { totals, status } = run({ duration: "60s", channel: { store: { bucket } } });
  for (const part of ["pods", "egress", "requests", "withoutPeers"]) {
    expect(Math.abs(status.ledger.costs[part] - totals.cost[part])).toBeLessThan(0.03 * totals.cost[part] + 0.00005);
  }
  expect(status.ledger.bucketWrites / totals.usage.bucketWrites).toBeCloseTo(1, 1);
  expect(totals.usage.bucketWrites).toBeGreaterThan(1500);
});

test.each([
  [30, "600k", "3s"],
  [30, "1500k", "3s"],
  [20, "0", "3s"],
])("the plan for %i edges that upload %s within %s agrees with the simulator on cost", (count, upload, latency) => {
  const fields = {
    duration: "80s",
    measureFrom: "60s",
    edges: [{ count }],
    channel: { edge: { upload }, qos: { latency } },
  };
  const { channel } = scenarioWith(fields);
  const planned = totalOf(
    costsOf(forecastScaling(forecastInputsOf(channel, { edges: count }), limitsOf(channel)).hour, channel.cost),
  );
  expect(Math.abs(planned / run(fields).totals.cost.perHour - 1)).toBeLessThan(0.1);
});

test.each([{ keyframeSize: 25 }, { keyframeSize: 8, swing: 0.5 }])(
  "a stream with %j breaks neither a budget nor a deadline",
  (stream) => {
    const outcome = run({ stream, duration: "60s" });
    expect([outcome.totals.continuity, ...outcomes(outcome)]).toEqual([100, ...HELD]);
  },
);

test("a helper is rented while the trees are too deep for the deadline, and given back when the audience shrinks", () => {
  const source = { url: "sample:", bitrate: "1M", upload: "2.2M" };
  const { timeline } = run({
    duration: "60s",
    channel: { source, overlay: { stripes: 2 }, edge: { upload: "1.7M" }, qos: { latency: "200ms" } },
    network: { delay: "1ms", access: "0s" },
    edges: [{ count: 2 }, { name: "crowd", count: 12 }],
    faults: [{ at: "30s", kind: "Leave", group: "crowd" }],
  });
  const [loaded, relieved] = [timeline[28], timeline.at(-1)];
  expect([loaded.helpers > 0, loaded.cloudBps.helper > 0, loaded.angels, relieved.helpers]).toEqual([true, true, 0, 0]);
});

test("angels make up for the edges that are too weak for a hypercube, and go when those do", () => {
  const outcome = run({
    duration: "90s",
    channel: { overlay: { topology: "Hypercube" }, edge: { upload: "1300k" }, store: { upload: "4M" } },
    edges: [{ count: 15 }, { count: 16, upload: "200k", zones: ["weak"], joinAt: "5s", joinOver: "20s" }],
    faults: [{ at: "50s", kind: "Leave", zone: "weak" }],
  });
  const [loaded, relieved] = [outcome.timeline[48], outcome.timeline.at(-1)];
  const steady = outcome.timeline.slice(36, 48);
  const cloudBps = steady.flatMap((point) => Object.values(point.cloudBps)).reduce((sum, bps) => sum + bps);
  expect([loaded.angels > 0, relieved.angels, outcome.status.overlay.vertices]).toEqual([true, 0, 15]);
  // The edges' upload is nearly three times the floor, so each percent of it that goes unused adds three. Framing, the
  // margin in the planned bitrate and the reserve for repairs take 7%, and the weak edges' half slots most of 4% more.
  expect(cloudBps / steady.reduce((sum, point) => sum + point.floorBps, 0)).toBeLessThan(1.31);
  expect(outcome.totals.continuity).toBe(100);
});

test.each([
  ["MultiTree", "600k"],
  ["Hypercube", "1300k"],
])("a %s converges after faults of every kind, and a partition costs only its own zone", (topology, upload) => {
  const outcome = run({
    channel: { overlay: { topology }, edge: { upload } },
    duration: "100s",
    edges: [{ count: 20, zones: ["a", "b", "c", "d"] }],
    faults: [
      { at: "12s", kind: "Partition", zone: "a", for: "18s" },
      { at: "34s", kind: "Crash", role: "store" },
      { at: "38s", kind: "Freeze", count: 2, for: "8s" },
      { at: "40s", kind: "Mute", count: 2, for: "8s" },
      { at: "42s", kind: "Throttle", count: 2, link: "100k", for: "8s" },
      { at: "43s", kind: "Impair", count: 2, loss: 20, delayUpTo: "1s", for: "7s" },
      { at: "44s", kind: "Leave", role: "angel" },
      { at: "50s", kind: "Crash", role: "source" },
    ],
  });
  expect(outcomes(outcome)).toEqual(HELD);
  const continuityAt = (second) => outcome.timeline[second - 1].continuity;
  expect([continuityAt(25), continuityAt(55)]).toEqual([75, 0]);
});

test("a swarm that does not recover breaks the invariant, unless the channel's own limits are the cause", () => {
  const cutOff = (swarm, second) => second === 10 && swarm.network.cutOff.push("a");
  const broken = run({ duration: "50s", edges: [{ count: 6, zones: ["a", "b"] }] }, cutOff);
  expect(broken.invariants[3]).toMatchObject({
    outcome: "broken",
    detail: expect.stringContaining("lost contact with 3"),
  });
  const channel = { angels: { max: 0 }, helpers: { max: 0 }, store: { upload: "2M" } };
  expect(run({ duration: "50s", channel }).invariants[3]).toMatchObject({
    outcome: "unchecked",
    detail: expect.stringContaining("That costs continuity"),
  });
});

const CROWD = { duration: "70s", podStartup: "15s", edges: [{ count: 8 }, { count: 24, joinAt: "45s" }] };
const SMALL_STORE = { store: { upload: "2M" } };

test("a crowd outruns the pods, unless some are warm or it was scheduled", () => {
  const continuityWith = (channel) =>
    run({ ...CROWD, measureFrom: "40s", channel: { ...SMALL_STORE, ...channel } }).totals.continuity;
  expect(continuityWith({})).toBeLessThan(95);
  expect(continuityWith({ angels: { upload: "5M", standby: 3 } })).toBeGreaterThan(99.9);
  const schedule = [{ start: "2030-01-01T00:00:45Z", edges: 36, lead: "20s" }];
  expect(continuityWith({ scaling: { schedule } })).toBeGreaterThan(99.9);
});
