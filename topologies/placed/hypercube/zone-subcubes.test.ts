import { expect, test } from "vitest";
import { IN_CLUSTER } from "../../../common/model/reachability.ts";
import { seededRandom } from "../../../common/base/random.ts";
import { TopologyHarness } from "../testing/topology-harness.ts";

const zoneOf = (harness, id) => harness.members.get(id).zone;

function join(harness, id, zone, streams = 1) {
  return harness.put(`edge-${id}`, "edge", streams, { ...IN_CLUSTER, zone: `zone-${zone}` });
}

function gathered(count, zones) {
  const harness = new TopologyHarness();
  for (let index = 0; index < count; index++) {
    join(harness, index, index % zones);
    harness.read();
  }
  harness.wait(15_000);
  return harness;
}

/** The share of the links that stay within a zone. */
function localShare(harness) {
  const links = harness.edges.flatMap((id) => harness.parentsOf(id).map((parent) => [id, parent]));
  return links.filter(([child, parent]) => zoneOf(harness, child) === zoneOf(harness, parent)).length / links.length;
}

test.each([
  [127, 4],
  [200, 10],
  [255, 16],
])("%i edges in %i zones keep nearly as many links within them as sub-cubes can, and then rest", (count, zones) => {
  const harness = gathered(count, zones);
  const best = Math.log2(count / zones) / harness.cube.dimension;
  expect(localShare(harness)).toBeGreaterThan(0.85 * best);
  expect(harness.wait(120_000)).toBe(0);
});

test("through churn among zones, each edge gets each block once within the bounds, and the zones gather again", () => {
  const harness = gathered(100, 5);
  const before = localShare(harness);
  const random = seededRandom(1);
  for (let step = 0; step < 100; step++) {
    harness.remove(harness.edges[Math.floor(random() * 100)]);
    join(harness, 100 + step, Math.floor(random() * 5));
    harness.wait(500);
    const { wrong, depth, sent } = harness.push(7);
    expect([wrong, depth <= 8, Math.max(...sent.values())]).toEqual([[], true, 1]);
  }
  harness.wait(70_000);
  expect(localShare(harness)).toBeGreaterThan(0.9 * before);
});

test("the edges that are promoted keep their zones together", () => {
  const harness = gathered(100, 2);
  const before = localShare(harness);
  for (const id of harness.edges.slice(0, 20)) harness.remove(id);
  harness.read();
  expect(localShare(harness)).toBeGreaterThan(0.87 * before);
});

test("a strong edge rises within its own zone", () => {
  const harness = gathered(60, 2);
  const strong = join(harness, "strong", 0, 4);
  harness.wait(20_000);
  const before = localShare(harness);
  harness.wait(60_000);
  expect([harness.parentsOf(strong).includes("source"), localShare(harness) >= before]).toEqual([true, true]);
});
