import { expect, test } from "vitest";
import { EdgeList } from "./edge-list.ts";

/** Answers the next probe, and returns its time. */
function probe(edges, result, fromMs) {
  for (let nowMs = fromMs; ; nowMs += 100) {
    const [url] = edges.takeDue(nowMs);
    if (!url) continue;
    edges.onProbed(url, result, nowMs);
    edges.choose();
    return nowMs;
  }
}

test("an edge that keeps failing is left alone for ever longer, until it has been stable", () => {
  const edges = new EdgeList();
  edges.offer(["edge"]);
  let nowMs = probe(edges, "up", 0);
  const failAfter = (upMs) => {
    const failedAtMs = nowMs + upMs;
    edges.onServed("portal", ["edge"], failedAtMs);
    expect(edges.order("portal")).toEqual(["portal", "edge"]);
    return (nowMs = probe(edges, "up", failedAtMs)) - failedAtMs;
  };
  const waits = Array.from({ length: 8 }, () => failAfter(1000));
  expect([waits[0] <= 2600, waits[3] >= 12_000, waits[7] <= 75_100]).toEqual([true, true, true]);
  expect(failAfter(30_000)).toBeLessThanOrEqual(2600);
});

test("a search waits for the portal's first choice, and a viewer never moves between edges that work", () => {
  const edges = new EdgeList();
  edges.offer(["a", "b"]);
  expect(edges.takeDue(0)).toEqual(["a", "b"]);
  edges.onProbed("b", "up", 1);
  expect(edges.isSettled).toBe(false);
  edges.onProbed("a", "up", 2);
  edges.choose();
  edges.offer(["b", "c"]);
  edges.choose();
  expect([edges.isSettled, edges.order("portal")]).toEqual([true, ["a", "b", "portal"]]);
});

test("a full edge is not asked again before its Retry-After", () => {
  const edges = new EdgeList();
  edges.offer(["edge"]);
  probe(edges, "full", 0);
  expect([edges.current, probe(edges, "up", 0) >= 5000, edges.current]).toEqual([undefined, true, "edge"]);
});
