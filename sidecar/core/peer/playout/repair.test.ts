import { expect, test } from "vitest";
import { seededRandom } from "../../../../common/base/random.ts";
import { Repair } from "./repair.ts";
import { ReorderBuffer } from "./reorder-buffer.ts";

const [STORE, SOURCE] = ["store", "source"].map((role) => ({ id: role, role }));
const NEIGHBOURS = Array.from({ length: 10 }, (_, index) => ({ id: `edge-${index}`, role: "edge" }));

/**
 * Runs an edge that lacks some blocks, 25 ms apart, until the first one's deadline, and returns its requests. `answer`
 * says how long each takes and whether it brings the block.
 */
function requestsFor(
  blocks,
  answer,
  lastResorts = [STORE, SOURCE],
  { latencyMs = 3000, sendingMs = 0, takeoverAtMs = -Infinity, ...overload } = {},
) {
  const config = { latencyMs, lastResorts, roundTripMs: 1, sendingMs };
  const [reorderBuffer, requests] = [new ReorderBuffer({ sequence: 0, timestampMs: 0 }, () => undefined), []];
  let nowMs = 0;
  const repair = new Repair(
    { random: seededRandom(1), overload: { isLagging: false, isAtSource: false, ...overload }, emit: () => undefined },
    {
      fetch: (from, sequence) => requests.push({ from, sequence, atMs: nowMs, ...answer(from) }) - 1,
      onOverdue: () => undefined,
    },
    { neighbours: () => NEIGHBOURS, isPulled: () => false, isPushed: () => true },
  );
  repair.onTakeover(takeoverAtMs);
  reorderBuffer.onHead({ sequence: blocks - 1, timestampMs: 25 * (blocks - 1) });
  for (; nowMs < config.latencyMs; nowMs += 5) {
    for (const [fetch, { atMs, takesMs, isFound, sequence }] of requests.entries()) {
      if (atMs + takesMs !== nowMs) continue;
      repair.onFetchResult(fetch, isFound ?? false, nowMs);
      if (isFound) reorderBuffer.add({ block: { sequence, timestampMs: 25 * sequence }, heldAtMs: nowMs });
    }
    repair.advance(reorderBuffer, config, nowMs);
  }
  return requests;
}

const to = (role, requests) => requests.filter(({ from }) => from.role === role);

test("a store that is slow to answer is asked once for a block, and the source once after it", () => {
  const requests = requestsFor(1, ({ role }) => ({ takesMs: role === "store" ? Infinity : 5 }));
  expect(requests.filter(({ from }) => from.role !== "edge").map(({ from }) => from)).toEqual([STORE, SOURCE]);
});

test("a store that does not have a block yet is asked again", () => {
  expect(
    to(
      "store",
      requestsFor(1, () => ({ takesMs: 5 })),
    ).length,
  ).toBeGreaterThan(2);
});

test("when no neighbour has the blocks, they are soon left alone, and the store is asked for each in time", () => {
  const requests = requestsFor(20, ({ role }) => ({ takesMs: 5, isFound: role === "store" }));
  expect(to("edge", requests).length).toBeLessThan(24 + 8);
  expect(to("store", requests).map(({ sequence }) => sequence)).toEqual([...Array(20).keys()]);
});

test("neighbours that have the blocks are asked for all of them", () => {
  const requests = requestsFor(20, () => ({ takesMs: 5, isFound: true }));
  expect([to("edge", requests).length, to("store", requests).length]).toEqual([20, 0]);
});

test("without a store, neighbours that refuse go on being asked", () => {
  expect(
    to(
      "edge",
      requestsFor(20, () => ({ takesMs: 5 }), [SOURCE]),
    ).length,
  ).toBeGreaterThan(40);
});

test.each([8000, 30_000, 60_000])(
  "at a latency of %i ms, the store is asked within 3 s for what no neighbour has",
  (latencyMs) => {
    const requests = requestsFor(40, ({ role }) => ({ takesMs: 20, isFound: role === "store" }), undefined, {
      latencyMs,
    });
    const waits = to("store", requests).map(({ sequence, atMs }) => atMs - 25 * sequence);
    expect(waits).toHaveLength(40);
    expect(Math.max(...waits)).toBeLessThan(3000);
  },
);

test("the store is asked for a takeover's backlog as soon as it is overdue, and for later blocks at their last chance", () => {
  const answer = ({ role }) => ({ takesMs: 20, isFound: role === "store" });
  const requests = to("store", requestsFor(20, answer, undefined, { takeoverAtMs: 240 }));
  const isEarly = ({ sequence, atMs }) => atMs - 25 * sequence < 500;
  expect(requests.map(isEarly)).toEqual([...Array(10).fill(true), ...Array(10).fill(false)]);
});

test("a store that has yet to answer for a takeover's backlog is not asked again at the last chance, but the source is", () => {
  const requests = requestsFor(1, () => ({ takesMs: Infinity }), undefined, { takeoverAtMs: 0 });
  expect(requests.map(({ from }) => from)).toEqual([STORE, SOURCE]);
});

test("a store with no upload to spare is asked ever less often, and again at the last chance", () => {
  const requests = to(
    "store",
    requestsFor(20, () => ({ takesMs: 20 }), [STORE], { latencyMs: 30_000 }),
  );
  expect(requests.filter(({ atMs }) => atMs < 23_000).length).toBeLessThan(100);
  expect(requests.filter(({ atMs }) => atMs >= 23_900 && atMs < 24_500).length).toBeGreaterThan(3);
});

test("an edge that is short of CPU asks no neighbour, and comes down to eight requests at a time", () => {
  const answer = ({ role }) => ({ takesMs: 200, isFound: role === "store" });
  const run = (isLagging) => requestsFor(300, answer, undefined, { isLagging, latencyMs: 8000 });
  const atOnce = (requests) => to("store", requests).filter(({ atMs }) => atMs >= 3000 && atMs < 3200).length;
  const [calm, lagging] = [run(false), run(true)];
  expect([to("edge", calm).length > 0, to("edge", lagging)]).toEqual([true, []]);
  expect([atOnce(calm) > 8, atOnce(lagging) <= 8]).toEqual([true, true]);
});

test("a source that is short of CPU is not asked for blocks, where there is a store", () => {
  const asked = (isAtSource) =>
    to(
      "source",
      requestsFor(10, () => ({ takesMs: 5 }), undefined, { isAtSource }),
    );
  expect([asked(false).length > 0, asked(true)]).toEqual([true, []]);
});

test("an edge with a thin uplink takes its last chance earlier, by the time that it takes to send a block", () => {
  const askedAtMs = (sendingMs) =>
    to(
      "store",
      requestsFor(1, () => ({ takesMs: 5 }), undefined, { sendingMs }),
    )[0].atMs;
  expect(Math.abs(askedAtMs(0) - askedAtMs(500) - 500)).toBeLessThan(80);
});
