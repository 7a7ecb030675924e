import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { hedge } from "./hedged-request.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** Each server answers at a time after the request began, or at once if it is asked later. */
async function outcome(answersAtMs, verdicts = {}) {
  const startMs = Date.now();
  const asked = [];
  const ask = (server) => {
    asked.push(server);
    const waitMs = Math.max(5, startMs + answersAtMs[server] - Date.now());
    return new Promise((resolve) => waitMs < Infinity && setTimeout(resolve, waitMs, server));
  };
  const [servers, { signal }] = [Object.keys(answersAtMs), new AbortController()];
  const judge = (server) => verdicts[server] ?? "good";
  const ended = hedge({ servers, patienceMs: 700, signal, ask, judge }).then((result) => ({
    ...result,
    asked,
    tookMs: Date.now() - startMs,
  }));
  await vi.advanceTimersByTimeAsync(60_000);
  return ended;
}

test("no other server is asked while the first is prompt", async () => {
  expect(await outcome({ edge: 690, portal: 0 })).toMatchObject({ winner: "edge", asked: ["edge"], failed: [] });
});

test("three hung edges delay a request by 1.5 s", async () => {
  const { winner, failed, tookMs } = await outcome({ a: Infinity, b: Infinity, c: Infinity, portal: 0 });
  expect([winner, failed, tookMs]).toEqual(["portal", ["a", "b", "c"], 1510]);
});

test("after a pause of the stream, an edge that is a little behind the portal keeps its viewer", async () => {
  expect(await outcome({ edge: 3400, portal: 3000 })).toMatchObject({ winner: "edge", failed: [] });
  expect(await outcome({ edge: 4000, portal: 3000 })).toMatchObject({ winner: "portal", failed: ["edge"] });
});

test("a hung portal holds up an edge's stale playlist only briefly", async () => {
  const result = await outcome({ edge: 0, portal: Infinity }, { edge: "stale" });
  expect(result).toMatchObject({ answer: "edge", failed: [], tookMs: 705 });
});

test("a request ends when every server stays silent", async () => {
  expect(await outcome({ edge: Infinity, portal: Infinity })).toMatchObject({ answer: undefined, failed: [] });
});
