import { expect, test } from "vitest";
import { withHops } from "./swarm-stats.ts";
import { estimateTiming } from "../../../../common/model/timing.ts";

const membersOf = (distances) => distances.map((hops) => ({ heartbeat: { hops } }));

test("edges that choose their own parents give the levels, and a few that lie do not set the depth", () => {
  const members = membersOf([1, ...Array(18).fill(2), 4, 0, undefined, 2 ** 32 - 1]);
  expect(withHops({ stripes: 4, depth: 1, levels: [] }, members)).toEqual({
    stripes: 4,
    depth: 2,
    levels: [4, 72, 0, 4],
  });
});

test("a topology that knows its levels keeps them", () => {
  const shape = { stripes: 4, depth: 1, levels: [8] };
  expect(withHops(shape, membersOf([3, 3]))).toEqual(shape);
});

test("the gossiped window is used only while it is near to what the heartbeats say", () => {
  const windowBy = (gossipedMs) => estimateTiming(3000, [{ lastChanceMs: 800 }], gossipedMs).lastChanceMs;
  expect([850, 1400, 0, NaN, undefined].map(windowBy)).toEqual([850, 800, 800, 800, 800]);
});
