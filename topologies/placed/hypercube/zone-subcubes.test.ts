import { expect, test } from "vitest";
import { IN_CLUSTER } from "../../../common/model/reachability.ts";
import { seededRandom } from "../../../common/base/random.ts";
import { Cubed } from "../testing/cubed.ts";

const zoneOf = (cubed, id) => cubed.members.get(id).zone;

function join(cubed, id, zone, streams = 1) {
  return cubed.put(`edge-${id}`, "edge", streams, { ...IN_CLUSTER, zone: `zone-${zone}` });
}

function gathered(count, zones) {
  const cubed = new Cubed();
  for (let index = 0; index < count; index++) {
    join(cubed, index, index % zones);
    cubed.read();
  }
  cubed.wait(15_000);
  return cubed;
}

/** The share of the links that stay within a zone. */
function localShare(cubed) {
  const links = cubed.edges.flatMap((id) => cubed.parentsOf(id).map((parent) => [id, parent]));
  return links.filter(([child, parent]) => zoneOf(cubed, child) === zoneOf(cubed, parent)).length / links.length;
}

test.each([
  [127, 4],
  [200, 10],
  [255, 16],
])("%i edges in %i zones keep nearly as many links within them as sub-cubes can, and then rest", (count, zones) => {
  const cubed = gathered(count, zones);
  const best = Math.log2(count / zones) / cubed.cube.dimension;
  expect(localShare(cubed)).toBeGreaterThan(0.85 * best);
  expect(cubed.wait(120_000)).toBe(0);
});

test("through churn among zones, each edge gets each block once within the bounds, and the zones gather again", () => {
  const cubed = gathered(100, 5);
  const before = localShare(cubed);
  const random = seededRandom(1);
  for (let step = 0; step < 100; step++) {
    cubed.remove(cubed.edges[Math.floor(random() * 100)]);
    join(cubed, 100 + step, Math.floor(random() * 5));
    cubed.wait(500);
    const { wrong, depth, sent } = cubed.push(7);
    expect([wrong, depth <= 8, Math.max(...sent.values())]).toEqual([[], true, 1]);
  }
  cubed.wait(70_000);
  expect(localShare(cubed)).toBeGreaterThan(0.9 * before);
});

test("the edges that are promoted keep their zones together", () => {
  const cubed = gathered(100, 2);
  const before = localShare(cubed);
  for (const id of cubed.edges.slice(0, 20)) cubed.remove(id);
  cubed.read();
  expect(localShare(cubed)).toBeGreaterThan(0.87 * before);
});

test("a strong edge rises within its own zone", () => {
  const cubed = gathered(60, 2);
  const strong = join(cubed, "strong", 0, 4);
  cubed.wait(20_000);
  const before = localShare(cubed);
  cubed.wait(60_000);
  expect([cubed.parentsOf(strong).includes("source"), localShare(cubed) >= before]).toEqual([true, true]);
});
