import { expect, test } from "vitest";
import { seededRandom } from "../base/random.ts";
import { InferredPlayout } from "../../sidecar/core/registrar/report/inferred-playout.ts";
import { PlayoutClock } from "./playout-clock.ts";

/** An edge that has just joined. Each of its methods lets some seconds pass, with a heartbeat ack at the end of each. */
function edge(latencyMs = 3000) {
  const clock = new PlayoutClock(0);
  let nowMs = 0;
  clock.joined(1, 0);
  clock.setLatency(latencyMs);
  const pass = (seconds, { plays, heartbeatAck, isCaughtUp = true }) => {
    for (const endMs = nowMs + seconds * 1000; nowMs < endMs;) {
      if (plays && nowMs === 0) clock.played(0, 0);
      nowMs += 50;
      if (plays) clock.played(nowMs, nowMs);
      if (heartbeatAck && nowMs % 1000 === 0)
        clock.heartbeatAcked({ sourceTimeMs: nowMs, ...heartbeatAck }, isCaughtUp, nowMs);
    }
    return clock.stateAt(nowMs);
  };
  return {
    clock,
    now: () => nowMs,
    plays: (seconds, hasInput = true) => pass(seconds, { plays: true, heartbeatAck: { hasInput } }),
    hearsNothing: (seconds) => pass(seconds, {}),
    waits: (seconds, heartbeatAck, isCaughtUp) => pass(seconds, { heartbeatAck, isCaughtUp }),
    seconds: () => Object.values(clock.totalsAt(nowMs)).map((ms) => Math.round(ms / 1000)),
  };
}

test.each([100, 3000, 60_000])("a blackout of 57 s is 57 s stalled at a latency of %i ms", (latencyMs) => {
  const { plays, hearsNothing, seconds } = edge(latencyMs);
  expect([plays(10), hearsNothing(5), hearsNothing(52), plays(10)]).toEqual([
    "playing",
    "stalled",
    "stalled",
    "playing",
  ]);
  expect(seconds()).toEqual([20, 0, 57]);
});

test("a wait for a repair within the latency is no stall", () => {
  const { plays, waits, seconds } = edge();
  expect([plays(5), waits(3, { hasInput: true }, false), plays(2)]).toEqual(["playing", "playing", "playing"]);
  expect(seconds()).toEqual([10, 0, 0]);
});

test("an input that comes in bursts 9 s apart plays throughout, even at a short latency", () => {
  const { plays, waits, seconds } = edge(500);
  for (let burst = 0; burst < 3; burst++) expect([plays(1), waits(8, { hasInput: true })]).not.toContain("stalled");
  plays(1);
  expect(seconds()).toEqual([28, 0, 0]);
});

test("the silence before the source misses its input counts as no input, and a source that then dies as a stall", () => {
  const { plays, waits, hearsNothing, seconds } = edge(1000);
  expect([plays(5), waits(8, { hasInput: true }), waits(2, { hasInput: false })].at(-1)).toBe("no_input");
  expect(seconds()).toEqual([5, 10, 0]);
  expect([hearsNothing(12), seconds()]).toEqual(["stalled", [5, 12, 10]]);
});

test("blocks of an unplayable input are not playing", () => {
  const { plays, seconds } = edge();
  expect([plays(4), plays(7, false), plays(2)]).toEqual(["playing", "no_input", "playing"]);
  expect(seconds()).toEqual([6, 7, 0]);
});

test("a source that claims to have input and publishes nothing is believed for 30 s", () => {
  const { plays, waits, seconds } = edge();
  expect([plays(1), waits(29, { hasInput: true }), waits(6, { hasInput: true })].slice(1)).toEqual([
    "playing",
    "stalled",
  ]);
  expect(seconds()).toEqual([1, 0, 35]);
});

test("an edge that loses every block is stalled, though it then waits for none", () => {
  const { clock, plays, waits } = edge();
  plays(1);
  clock.lost(40);
  expect(waits(5, { hasInput: true })).toBe("stalled");
});

test("the playing time of lost blocks counts as stalled", () => {
  const { clock, plays, hearsNothing, now, seconds } = edge();
  plays(5);
  hearsNothing(3);
  clock.lost(39);
  clock.played(7000, now());
  expect(seconds()).toEqual([6, 0, 2]);
});

test("a new source means a gap however quickly it came, even if it has no input at first", () => {
  const { clock, plays, hearsNothing, waits, now, seconds } = edge();
  plays(5);
  hearsNothing(2);
  clock.joined(2, now());
  waits(1, { hasInput: false });
  expect(seconds()).toEqual([5, 0, 3]);
});

test("an edge that never joins or never gets a block is stalled, and a quick start counts as nothing", () => {
  const lonely = new PlayoutClock(0);
  expect([lonely.stateAt(9000), lonely.totalsAt(11_000).stalled]).toEqual(["starting", 11_000]);
  const starved = edge();
  expect([starved.waits(5, { hasInput: true }, false), starved.seconds()]).toEqual(["stalled", [0, 0, 5]]);
  const quick = edge();
  expect([quick.hearsNothing(2), quick.plays(3), quick.seconds()]).toEqual(["starting", "playing", [3, 0, 0]]);
});

test("a source that says nothing of its input has none when its newest block is 5 s old", () => {
  const { plays, waits } = edge();
  const heartbeatAck = { head: { sequence: 40, timestampMs: 2000 } };
  expect([plays(2), waits(4, heartbeatAck), waits(1, heartbeatAck)]).toEqual(["playing", "playing", "no_input"]);
});

test("whatever happens, no total falls, and together they never run ahead of the clock or 35 s behind it", () => {
  const random = seededRandom(1);
  const clock = new PlayoutClock(0);
  clock.joined(1, 0);
  clock.played(0, 0);
  let before = clock.totalsAt(0);
  const wrong = [];
  for (let nowMs = 0; nowMs < 3e6; nowMs += random() ** 8 * 8000) {
    const [lot, isLikely] = [random(), random() < 0.8];
    if (lot < 0.4) clock.played(nowMs - random() * 5000, nowMs);
    else if (lot < 0.9) clock.heartbeatAcked({ hasInput: isLikely, sourceTimeMs: nowMs }, random() < 0.5, nowMs);
    else if (lot < 0.98) clock.lost(3);
    else clock.joined(Math.floor(random() * 3), nowMs);
    const totals = clock.totalsAt(nowMs);
    const lagMs = nowMs - totals.playing - totals.no_input - totals.stalled;
    if (lagMs < -0.01 || lagMs > 35_000 || Object.keys(totals).some((state) => totals[state] < before[state]))
      wrong.push(nowMs);
    before = totals;
  }
  expect([wrong, Math.min(...Object.values(before)) > 0]).toEqual([[], true]);
});

test("an edge of the first release is stalled when the log moves on without it, and not when the log pauses", () => {
  const stalledMsWith = (headAt) => {
    const inferred = new InferredPlayout(0);
    return Array.from({ length: 12 }, (_, second) => {
      const counters = { neededBytes: second < 2 ? 1000 : 0, onTimeBlocks: 0 };
      const heartbeatAck = {
        hasInput: true,
        sourceTimeMs: second * 1000,
        head: { timestampMs: headAt(second * 1000) },
      };
      return inferred.infer(counters, heartbeatAck, 3000).stalledMs;
    }).reduce((sum, ms) => sum + ms);
  };
  expect([stalledMsWith((nowMs) => nowMs), stalledMsWith((nowMs) => Math.min(nowMs, 900))]).toEqual([10_000, 0]);
});
