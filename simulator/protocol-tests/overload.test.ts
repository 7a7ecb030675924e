// A shortage of CPU must end with its cause, and be taken for nothing else.
import { describe, expect, test } from "vitest";
import { topologiesOr } from "../../e2e/support/matrix.ts";
import { DEPTH } from "../../sidecar/grpc/testing/fuzzer.ts";
import { drawOverload, overloadTrial } from "../testing/overload-trial.ts";
import { run } from "../testing/run-scenario.ts";
import { busiest, expectFlawless, settled } from "../testing/test-swarm.ts";

/** Seven seeds in a row strike each kind of victim once. */
const SEEDS = Array.from({ length: Math.ceil(7 * DEPTH) }, (_, index) => index + 1);

/** The trees need every edge's upload. */
const ALL_NEEDED = { latencyMs: 4000, uploadBps: { edge: 1.9e6 } };

const pause = (swarm, hosts, pauseMs) => {
  for (const host of hosts) host.freeze();
  swarm.run(pauseMs);
  for (const host of hosts) host.thaw();
};

describe.each(topologiesOr("MultiTree", "MarketTree", "Alliance"))("%s", (topology) => {
  test.each(SEEDS.map((seed) => [seed, drawOverload(seed)]))(
    "is on time again within 5 s, with bounded work, no penalty and no new pod: seed %i, %j",
    (seed, overload) => {
      const { work, worstContinuityDuring, ...outcome } = overloadTrial(topology, seed, overload);
      expect(outcome).toMatchObject({ lateSeconds: [], addedPods: 0, penalties: [], broken: [] });
      expect(work).toBeLessThan(3);
      // An overload that made nothing late would prove nothing.
      if (overload.share <= 0.3 && overload.seconds > 8) expect(worstContinuityDuring).toBeLessThan(100);
    },
  );
});

test("the status names the edges that are short of CPU, and for no longer than that lasts", () => {
  const { events, status } = run({
    duration: "45s",
    edges: [{ count: 8, upload: "1.6M" }],
    faults: [{ at: "10s", for: "10s", kind: "Overload", cpu: "10m", count: 2 }],
  });
  expect(events.filter(({ message }) => message.includes("Too little CPU"))).toMatchObject([
    { message: expect.stringMatching(/held up [12] edges? \(edge-\d/) },
  ]);
  expect(status.conditions.map(({ type }) => type)).not.toContain("Overloaded");
});

test("pods are still rented for a crowd that comes during an overload", () => {
  const { timeline } = run({
    edges: [
      { count: 6, upload: "1.6M" },
      { count: 14, upload: "100k", joinAt: "15s" },
    ],
    faults: [{ at: "10s", for: "29s", kind: "Overload", cpu: "20m" }],
  });
  expect([timeline[13].angels, timeline[30].angels > 0]).toEqual([0, true]);
});

describe("a swarm that leans on one strong edge, and has a small store", () => {
  const swarm = {
    duration: "45s",
    edges: [{ count: 12 }, { name: "strong", count: 1, upload: "100M" }],
    channel: { store: { upload: "3M" } },
  };
  const withholding = { at: "12s", kind: "Withhold", group: "strong" };

  test("is rid of it when it withholds, although the source keeps lagging a little", () => {
    const lag = (_, index) => ({ at: `${8 + 2 * index}s`, for: "400ms", kind: "Overload", role: "source", cpu: "1m" });
    const { events, timeline } = run({ ...swarm, faults: [withholding, ...Array.from({ length: 18 }, lag)] });
    expect(events.filter(({ message }) => message.includes("is blacklisted for withholding"))).toHaveLength(1);
    expect(timeline.at(-1).wellServed).toBeGreaterThan(90);
  });

  test("gets pods when it withholds and claims to be short of CPU", () => {
    const { timeline } = run({ ...swarm, faults: [withholding] }, (world, second) => {
      if (second !== 10) return;
      const { peer } = world.living("edge").find(({ cohort }) => cohort.name === "strong");
      const advance = peer.advance.bind(peer);
      peer.advance = (nowMs) => {
        const actions = advance(nowMs);
        for (const { message } of actions) if (message?.body.$case === "heartbeat") message.body.value.loopLagMs = 60;
        return actions;
      };
    });
    expect([timeline[10].angels, timeline[27].angels > 0, timeline.at(-1).continuity]).toEqual([0, true, 100]);
  });
});

test("an edge that was demoted for one long pause is excused, and soon forwards again", () => {
  const swarm = settled(1, 12, ALL_NEEDED);
  const edge = busiest(swarm);
  pause(swarm, [edge], 3000);
  expect(swarm.demoted).toEqual([edge.contact.id]);
  swarm.run(1000);
  expect(swarm.report()).toMatchObject({ demotedEdges: 0, overstatedEdges: 0, overload: { edges: 1 } });
  swarm.run(9000);
  expect(swarm.isReliedOn(edge)).toBe(true);
  expectFlawless(swarm);
});

test("an edge that lags whenever it has children gets them back ever later", () => {
  const swarm = settled(1, 12, ALL_NEEDED);
  const edge = busiest(swarm);
  edge.cpu.cores = 0.024;
  swarm.run(90_000);
  const times = swarm.findings.filter(({ type }) => type === "shed").map(({ atMs }) => atMs);
  expect(times.length).toBeGreaterThan(2);
  expect(times.length).toBeLessThan(7);
  expect(swarm.blacklisted).toEqual([]);
  expect(swarm.edges.filter((other) => other !== edge && other.missed > 0)).toEqual([]);
});

test("when every edge falls silent, their sessions are closed a few at a time", () => {
  const swarm = settled(1, 30);
  for (const edge of swarm.edges) edge.freeze();
  swarm.run(6500);
  expect(swarm.dropped.length).toBeGreaterThanOrEqual(7);
  expect(swarm.dropped.length).toBeLessThanOrEqual(10);
  swarm.run(10_000);
  expect(swarm.dropped).toHaveLength(30);
});

test("a registrar that always runs late still places a newcomer and drops a dead edge", () => {
  const swarm = settled(1, 6, { latencyMs: 8000 });
  const [source, [dead], [newcomer]] = [swarm.nodes.get("source"), swarm.edges, swarm.addEdges(1)];
  dead.freeze();
  for (let round = 0; round < 60; round++) {
    pause(swarm, [source], 900);
    swarm.run(250);
  }
  expect([swarm.dropped, newcomer.played.length > 0]).toEqual([[dead.contact.id], true]);
});

test.each(["MultiTree", "Hypercube", "MarketTree"])(
  "in a %s with a latency of 30 s, all edges have caught up 4 s after two of them stall for 8 s",
  (topology) => {
    const swarm = settled(1, 5, { topology, latencyMs: 30_000, uploadBps: { edge: 2.5e6, store: 12e6 } });
    swarm.run(6000);
    const stalled = swarm.edges.slice(-2);
    const behindMs = (edges) => Math.max(...edges.map(({ played }) => swarm.nowMs - played.at(-1).timestampMs));
    pause(swarm, stalled, 8000);
    expect(behindMs(swarm.edges.filter((edge) => !stalled.includes(edge)))).toBeLessThan(3000);
    swarm.run(4000);
    expect(behindMs(swarm.edges)).toBeLessThan(3000);
    swarm.run(10_000);
    expect(behindMs(swarm.edges)).toBeLessThan(1000);
    expectFlawless(swarm);
  },
);

test.each([1, 2, 3])("an edge that catches up after its parent hung is not taken for a cheat, with seed %i", (seed) => {
  const swarm = settled(seed, 14, { topology: "Hypercube", latencyMs: 8000, uploadBps: { edge: 2.5e6 } });
  const grow = (runMs) => (swarm.addEdges(2), swarm.run(runMs));
  grow(1500);
  grow(200);
  swarm.edges[1].freeze();
  swarm.run(300);
  grow(12_000);
  expect([swarm.demoted, swarm.blacklisted]).toEqual([[swarm.edges[1].contact.id], []]);
});

test("an edge that leaves while it has no session serves its children first", () => {
  const swarm = settled(1, 8);
  const edge = busiest(swarm);
  swarm.say(edge, { $case: "join", value: {} }, 40);
  edge.leave();
  swarm.run(1);
  expect([swarm.dropped, edge.isAlive]).toEqual([[edge.contact.id], true]);
  swarm.run(5000);
  expect(edge.isAlive).toBe(false);
  expectFlawless(swarm);
});
