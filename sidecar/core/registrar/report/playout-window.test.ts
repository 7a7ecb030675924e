import { expect, test } from "vitest";
import { PlayoutTime_State } from "../../../../proto/generated/halocast/v1/session.ts";
import { PlayoutMeter } from "../../peer/playout/playout-meter.ts";
import { join, newRegistrar } from "../../testing/members.ts";
import { settingsWith } from "../../testing/settings.ts";
import { PlayoutWindow } from "./playout-window.ts";

const { PLAYING, STALLED, STARTING } = PlayoutTime_State;

function channel(...ids) {
  const window = new PlayoutWindow();
  const session = (id) => ({
    role: "edge",
    status: "active",
    participation: 0,
    wokeAtMs: -Infinity,
    contact: { id },
    credential: { maxUses: 0 },
  });
  const edges = ids.map(session);
  const beat = (index, heartbeat, sourceTimeMs) =>
    window.add(edges[index], (edges[index].heartbeat = heartbeat), { sourceTimeMs, hasInput: true }, 3000);
  const plays = (index, fromSecond, untilSecond) => {
    for (let second = fromSecond; second <= untilSecond; second++) beat(index, time(PLAYING, 1000, 0), second * 1000);
  };
  return {
    edges,
    beat,
    plays,
    drop: (index) => (edges[index] = undefined),
    rejoin: (index) => (edges[index] = session(ids[index])),
    report: (nowMs) => window.report(edges.filter(Boolean), nowMs),
  };
}

const time = (state, playingMs, stalledMs) => ({ playout: { state, playingMs, stalledMs } });

test("an outage that an edge reports on rejoining leaves the window as it would have had it been reported at once", () => {
  const { beat, report } = channel("a");
  beat(0, time(STALLED, 0, 57_000), 100_000);
  for (let second = 101; second <= 110; second++) beat(0, time(PLAYING, 1000, 0), second * 1000);
  expect(report(110_000).playout).toMatchObject({ playingMs: 10_000, stalledMs: 4000, stalledEdges: 0 });
});

test("an edge that overstates its time weighs no more than another", () => {
  const { beat, report } = channel("honest", "liar");
  for (let second = 1; second <= 30; second++) {
    beat(0, time(PLAYING, 1000, 0), second * 1000);
    beat(1, time(STALLED, 0, 2 ** 32 - 1), second * 1000);
  }
  expect(report(30_000).playout).toMatchObject({ playingMs: 14_000, stalledMs: 14_000, stalledNames: ["liar"] });
});

test("an edge is unsettled until it plays, and for 3 s after it has missed a block", () => {
  const { beat, report } = channel("a");
  const unsettled = [undefined, 0, 1, 0, 0, 0].map((missedBlocks, second) => {
    if (missedBlocks !== undefined) beat(0, { ...time(PLAYING, 1000, 0), counters: { missedBlocks } }, second * 1000);
    return report(second * 1000).playout.unsettledEdges;
  });
  expect(unsettled).toEqual([1, 0, 1, 1, 1, 0]);
});

test("a viewer who is cut off or turned away counts once and for 15 s, and one who is behind while that lasts", () => {
  const { beat, report } = channel("a");
  const meter = new PlayoutMeter(() => ({ cutOff: 2, turnedAway: 5, behind: 1 }));
  for (const nowMs of [1000, 2000]) beat(0, meter.takeMeasurements(nowMs), nowMs);
  expect([report(15_000).viewers, report(16_000).viewers]).toEqual([
    { cutOff: 2, turnedAway: 5, behind: 1 },
    { cutOff: 0, turnedAway: 0, behind: 1 },
  ]);
});

test("a member whose heartbeats stop is stalled after 4 s and from the last of them, unless it then reports playing", () => {
  const { beat, plays, report } = channel("a");
  plays(0, 1, 20);
  expect(report(24_000).playout).toMatchObject({ stalledMs: 0, stalledEdges: 0 });
  expect(report(25_000).playout).toMatchObject({ playingMs: 9000, stalledMs: 5000, stalledNames: ["a"] });
  beat(0, time(PLAYING, 6000, 0), 26_000);
  expect(report(26_000).playout).toMatchObject({ playingMs: 14_000, stalledMs: 0, stalledEdges: 0 });
});

test("a stalled edge stays stalled, and its time goes on counting, while it drops out and rejoins", () => {
  const { beat, plays, drop, rejoin, report } = channel("a");
  plays(0, 1, 20);
  beat(0, time(STALLED, 0, 5000), 25_000);
  drop(0);
  expect(report(27_000).playout).toMatchObject({
    stalledMs: 0,
    lostEdges: [{ name: "a", playingMs: 7000, stalledMs: 7000 }],
  });
  rejoin(0);
  expect(report(28_000).playout).toMatchObject({ stalledMs: 8000, stalledNames: ["a"], lostEdges: [] });
});

test.each([
  ["crashed", () => undefined, 40, 14_000],
  ["crashed and was back at once", () => undefined, 22, 2000],
  ["left on purpose", (edge) => (edge.status = "released"), 40, 0],
  ["is outside the cluster", (edge) => (edge.credential.maxUses = 1), 30, 0],
  ["was off for the night", () => undefined, 40_000, 0],
])("the time for which an edge was away, when it %s", (_, change, backAtSecond, stalledMs) => {
  const { edges, beat, plays, rejoin, report } = channel("a");
  plays(0, 1, 20);
  change(edges[0]);
  rejoin(0);
  beat(0, time(STARTING, 0, 0), backAtSecond * 1000);
  expect(report(backAtSecond * 1000).playout.stalledMs).toBe(stalledMs);
});

test("a report names the 256 edges that were lost last", () => {
  const { edges, plays, drop, report } = channel(...Array.from({ length: 300 }, (_, index) => `edge-${index}`));
  for (const index of edges.keys()) {
    plays(index, index, index);
    drop(index);
  }
  const { lostEdges } = report(400_000).playout;
  expect([lostEdges.length, lostEdges[0].name]).toEqual([256, "edge-44"]);
});

test("a stall is kept when heartbeats that were held up arrive together", () => {
  const { beat, plays, report } = channel("a");
  plays(0, 1, 20);
  beat(0, time(PLAYING, 500, 0), 25_000);
  beat(0, time(STALLED, 0, 4500), 25_000);
  expect(report(25_000).playout.stalledMs).toBe(4500);
});

test("a pause of the source is nobody's silence", () => {
  const stalledEdgesWith = (ticksMs) => {
    const registrar = newRegistrar(settingsWith());
    join(registrar, 1, "source", "source");
    join(registrar, 2, "a", "edge");
    for (const nowMs of ticksMs) registrar.advance(nowMs);
    return registrar.report(undefined, 4750).playout.stalledEdges;
  };
  const steady = Array.from({ length: 19 }, (_, tick) => 250 * tick);
  expect([stalledEdgesWith(steady), stalledEdgesWith([0, 250])]).toEqual([1, 0]);
});
