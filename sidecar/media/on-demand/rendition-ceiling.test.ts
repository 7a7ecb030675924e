import { expect, test } from "vitest";
import { seededRandom } from "../../../common/base/random.ts";
import { RenditionCeiling } from "./rendition-ceiling.ts";

const [LOW, MIDDLE, BEST] = [5e5, 2e6, 5e6];
const STEPS = [LOW, MIDDLE, BEST].map((needBps) => ({ ceilingBps: needBps === BEST ? Infinity : needBps, needBps }));
const [LATENCY_MS, TICK_MS, PROBE_MS] = [4000, 50, 1000];

/**
 * Plays one variant over a link, a block a tick, with a bitrate that varies. Returns each change of variant with its
 * second, the seconds in which blocks were lost, and the number of probes.
 */
function play(seconds, linkBpsAt) {
  const random = seededRandom(1);
  const ceiling = new RenditionCeiling();
  const result = { changes: [], lostAt: new Set(), probes: 0 };
  let [takenBps, queue, probeEndsAtMs] = [BEST, [], Infinity];
  for (let nowMs = 0; nowMs < 1000 * seconds; nowMs += TICK_MS) {
    const second = Math.floor(nowMs / 1000);
    queue.push({ madeAtMs: nowMs, bytes: ((0.5 + random()) * takenBps * TICK_MS) / 8000 });
    let room = (linkBpsAt(second) * TICK_MS) / 8000;
    while (queue.length > 0) {
      const [block] = queue;
      const isLost = nowMs - block.madeAtMs > LATENCY_MS;
      const bytes = Math.min(room, block.bytes);
      if (!isLost) ceiling.onBytes(bytes, nowMs);
      if (!isLost) [room, block.bytes] = [room - bytes, block.bytes - bytes];
      if (!isLost && block.bytes > 0) break;
      queue.shift();
      if (isLost) {
        ceiling.onLost(1, nowMs);
        result.lostAt.add(second);
      } else ceiling.onPlayed(1, nowMs - block.madeAtMs, true, nowMs);
    }
    if (probeEndsAtMs < Infinity) ceiling.onBytes(room, nowMs);
    if (nowMs >= probeEndsAtMs) {
      ceiling.onProbed(nowMs);
      probeEndsAtMs = Infinity;
    }
    if (ceiling.review(STEPS, LATENCY_MS, nowMs)) {
      result.probes++;
      ceiling.onProbeBytes(nowMs);
      probeEndsAtMs = nowMs + PROBE_MS;
    }
    const { needBps } = STEPS.findLast(({ ceilingBps }) => ceilingBps <= ceiling.ceilingBps);
    if (needBps === takenBps) continue;
    [takenBps, queue] = [needBps, []];
    ceiling.onTracksChanged();
    result.changes.push([second, needBps]);
  }
  return result;
}

test("a link that carries the best variant is never probed", () => {
  expect(play(300, () => 1.3 * BEST)).toEqual({ changes: [], lostAt: new Set(), probes: 0 });
});

test.for([
  [3e6, MIDDLE],
  [1e6, LOW],
  [4.4e6, MIDDLE],
])("on a link of %d bit/s, the edge steps down once, straight to %d, and probes seldom", ([linkBps, fitting]) => {
  const { changes, lostAt, probes } = play(1800, () => linkBps);
  expect(changes.map(([, bps]) => bps)).toEqual([fitting]);
  expect([...lostAt].filter((second) => second > changes[0][0])).toEqual([]);
  expect(lostAt.size).toBeLessThanOrEqual(1);
  expect(probes).toBeLessThanOrEqual(11);
});

test.for([
  [0, LOW],
  [1e6, MIDDLE],
])(
  "an edge that gets 2 Mbit/s of new blocks and %d bit/s of duplicates steps down to %d",
  ([duplicateBps, fitting]) => {
    const ceiling = new RenditionCeiling();
    for (let nowMs = 0; nowMs <= 3000; nowMs += TICK_MS) {
      ceiling.onBytes((2e6 * TICK_MS) / 8000, nowMs);
      ceiling.onDuplicate((duplicateBps * TICK_MS) / 8000, nowMs);
      ceiling.onLost(1, nowMs);
      ceiling.review(STEPS, LATENCY_MS, nowMs);
    }
    expect(ceiling.ceilingBps).toBe(fitting);
  },
);

test("when the link widens, the edge steps up one variant at a time", () => {
  const { changes } = play(200, (second) => (second < 30 ? 1e6 : 20e6));
  expect(changes.map(([, bps]) => bps)).toEqual([LOW, MIDDLE, BEST]);
  expect(changes.at(-1)[0]).toBeLessThan(90);
});

test("a link that is wide and thin by turns is tried less and less often", () => {
  const { changes } = play(1800, (second) => (second % 40 < 20 ? 3e6 : 20e6));
  const ups = changes.filter(([, bps]) => bps === BEST);
  expect(ups.length).toBeGreaterThan(0);
  expect(ups.length).toBeLessThanOrEqual(10);
});

test("an outage is no reason to step down", () => {
  const { changes, lostAt } = play(60, (second) => (second >= 10 && second < 30 ? 0 : 20e6));
  expect(lostAt.size).toBeGreaterThan(10);
  expect(changes).toEqual([]);
});

test("a link gets a long probe only after a short one has passed, and is timed from the probe's first bytes", () => {
  const ceiling = new RenditionCeiling();
  let nowMs = 0;
  const tick = (bps, delayMs) => {
    ceiling.onBytes((bps * TICK_MS) / 8000, (nowMs += TICK_MS));
    ceiling.onPlayed(1, delayMs, delayMs < LATENCY_MS, nowMs);
    return ceiling.review(STEPS, LATENCY_MS, nowMs);
  };
  /** Runs the next probe over a link with a round trip of 300 ms, and returns its size. */
  const probe = (linkBps) => {
    let asked;
    while (!(asked = tick(MIDDLE, 50)));
    ceiling.onProbeBytes((nowMs += 300));
    ceiling.onBytes(asked.maxBytes, (nowMs += (8000 * asked.maxBytes) / Math.min(linkBps, asked.rateBps)));
    ceiling.onProbed(nowMs);
    return asked.maxBytes;
  };
  while (ceiling.ceilingBps === Infinity) tick(3e6, 2 * LATENCY_MS);
  const halfASecond = MIDDLE / 16;
  expect([probe(3e6), probe(3e6), probe(20e6), ceiling.ceilingBps]).toEqual([...Array(3).fill(halfASecond), MIDDLE]);
  expect(probe(20e6)).toBeGreaterThan(4 * halfASecond);
  expect(ceiling.ceilingBps).toBe(Infinity);
});
