import fc from "fast-check";
import { expect, test } from "vitest";
import { seededRandom } from "../../../common/base/random.ts";
import { Cubed } from "../testing/cubed.ts";

const RUNS = { seed: 2012, numRuns: Number(process.env.PROPERTY_RUNS ?? 150) };

/** Each edge gets each block once, in n + 1 hops, and nobody sends more than one stream, the source included. */
function expectOneStreamEach(cubed) {
  cubed.read();
  const population = cubed.edges.length;
  const { dimension, vertices } = cubed.cube;
  const { wrong, depth, sent } = cubed.push(dimension);
  expect({
    population,
    vertices,
    wrong,
    isShallow: depth <= dimension + 1,
    most: Math.max(...sent.values()),
    cloud: [sent.get("source"), sent.get("store")],
  }).toEqual({ population, vertices: population, wrong: [], isShallow: true, most: 1, cloud: [1, undefined] });
}

function cubeOf(count, streams, options) {
  const cubed = new Cubed(options);
  cubed.addEdges(count, streams);
  cubed.read();
  return cubed;
}

const roots = (cubed) => cubed.edges.filter((id) => cubed.parentsOf(id).includes("source"));

test("every population from 1 to 1,100 gets each block once, as edges join one by one and leave at random", () => {
  const cubed = new Cubed();
  for (let population = 1; population <= 1100; population++) {
    cubed.addEdges(1);
    expectOneStreamEach(cubed);
    expect(cubed.cube.dimension).toBe(Math.ceil(Math.log2(population + 1)));
  }
  const random = seededRandom(1);
  for (let population = 1100; population > 1; population--) {
    cubed.remove(cubed.edges[Math.floor(random() * population)]);
    cubed.wait(250);
    expectOneStreamEach(cubed);
  }
  cubed.wait(11_000);
  expect(cubed.cube.dimension).toBe(1);
}, 120_000);

const groups = fc.array(
  fc.record({
    joins: fc.oneof(fc.nat(3), fc.nat(70)),
    leaves: fc.oneof(fc.array(fc.nat(), { maxLength: 3 }), fc.array(fc.nat(), { maxLength: 70, size: "max" })),
    waitMs: fc.constantFrom(0, 0, 0, 1000, 11_000),
  }),
  { maxLength: 20, size: "max" },
);

test("after any groups of joins and leaves each edge gets each block once, and in time all are in the least cube", () => {
  fc.assert(
    fc.property(groups, (steps) => {
      const cubed = new Cubed();
      for (const { joins, leaves, waitMs } of steps) {
        cubed.addEdges(joins);
        for (const index of leaves) if (cubed.edges.length > 0) cubed.remove(cubed.edges[index % cubed.edges.length]);
        cubed.wait(waitMs);
        const { wrong, sent } = cubed.pushRound();
        expect([wrong, cubed.edges.filter((id) => sent.get(id) > 1)]).toEqual([[], []]);
      }
      cubed.addEdges(1);
      cubed.wait(75_000);
      expectOneStreamEach(cubed);
      expect(cubed.cube.dimension).toBe(Math.ceil(Math.log2(cubed.edges.length + 1)));
    }),
    { ...RUNS, numRuns: RUNS.numRuns / 2 },
  );
});

const streams = fc.constantFrom(0, 0.3, 0.6, 0.99, 1, 1, 1.2, 1.7, 4);
const index = fc.nat(200);
const step = fc.oneof(
  { weight: 8, arbitrary: fc.record({ join: fc.constant("edge"), streams }) },
  { weight: 1, arbitrary: fc.record({ join: fc.constantFrom("angel", "helper"), streams: fc.constant(5) }) },
  { weight: 3, arbitrary: fc.record({ leave: index }) },
  { weight: 2, arbitrary: fc.record({ resize: index, streams }) },
  { weight: 2, arbitrary: fc.record({ complain: index, forMs: fc.constantFrom(4000, 16_000) }) },
  { weight: 1, arbitrary: fc.record({ hops: fc.integer({ min: 1, max: 8 }) }) },
  { weight: 2, arbitrary: fc.record({ waitMs: fc.constantFrom(250, 1500) }) },
);

test("with any uploads, pods, broken links and hop limits, all are served within their uploads, and it comes to rest", () => {
  fc.assert(
    fc.property(fc.array(step, { maxLength: 60, size: "max" }), (steps) => {
      const cubed = new Cubed({ source: 3, zones: steps.length % 2 === 0 ? [""] : ["a", "b", ""] });
      let maxHops = 16;
      const check = () => {
        const { wrong, sent, depth } = cubed.pushRound();
        const over = [...cubed.members.values()].filter(({ id, streams }) => sent.get(id) > streams + 0.015);
        expect([wrong, over]).toEqual([[], []]);
        return depth;
      };
      for (const [number, action] of steps.entries()) {
        const peers = [...cubed.members.values()].slice(1);
        const chosen = peers[(action.leave ?? action.resize ?? action.complain) % peers.length];
        const parent = chosen && cubed.parentsOf(chosen.id).find(Boolean);
        if (action.join) cubed.put(`${action.join}-${number}`, action.join, action.streams);
        else if ("leave" in action && chosen) cubed.remove(chosen.id);
        else if ("resize" in action && chosen) cubed.put(chosen.id, chosen.role, action.streams);
        else if (parent) cubed.topology.avoidLink(chosen.id, parent, cubed.nowMs + action.forMs);
        else if (action.hops) cubed.limitHops((maxHops = action.hops));
        cubed.wait(action.waitMs ?? 0);
        check();
      }
      cubed.wait(150_000);
      expect(cubed.wait(5000)).toBe(0);
      expect(check()).toBeLessThanOrEqual(maxHops + 1);
    }),
    RUNS,
  );
});

test("an arrival in the last level gives a new parent to at most one edge a stripe", () => {
  const cubed = cubeOf(300);
  const [newcomer] = cubed.addEdges(1);
  const moved = cubed.read();
  expect(moved).toContain(newcomer);
  expect(moved.length).toBeLessThanOrEqual(1 + 9);
});

test("a departure promotes one edge of the last level, and moves only the neighbours of the two", () => {
  const cubed = cubeOf(300);
  const [before, last] = [roots(cubed), cubed.edges.slice(255)];
  cubed.remove(before[0]);
  expect(cubed.read().length).toBeLessThanOrEqual(1 + 2 * 9);
  const promoted = roots(cubed).filter((id) => !before.includes(id));
  expect(promoted).toEqual([expect.toBeOneOf(last)]);
});

test("when the whole top of a cube goes at once, together with most of the rest, the survivors fill it", () => {
  const cubed = cubeOf(300);
  for (const id of cubed.edges.slice(0, 280)) cubed.remove(id);
  expectOneStreamEach(cubed);
});

test("a population that wavers round a power of two seldom changes the dimension", () => {
  const cubed = cubeOf(15);
  const dimensions = [];
  for (let round = 0; round < 20; round++) {
    const [guest] = cubed.addEdges(1);
    cubed.wait(3000);
    dimensions.push(cubed.cube.dimension);
    expect(cubed.pushRound().wrong).toEqual([]);
    cubed.remove(guest);
    cubed.wait(12_000);
  }
  expect(dimensions[0]).toBe(5);
  expect(dimensions.filter((dimension) => dimension === 5).length).toBeLessThan(10);
});

test("strong edges rise to the top once they have stayed, and like edges are left where they are", () => {
  const cubed = cubeOf(20, 1.2);
  expect(cubed.wait(120_000)).toBe(0);
  const strong = cubed.addEdges(5, 4);
  cubed.wait(25_000);
  expect(roots(cubed).filter((id) => strong.includes(id))).toEqual([]);
  cubed.wait(60_000);
  expect(roots(cubed).sort()).toEqual(strong);
  expect(cubed.wait(600_000)).toBe(0);
});

test("of two like edges, the one that has stayed longer is promoted", () => {
  const cubed = cubeOf(16);
  const elder = cubed.edges.at(-1);
  cubed.wait(60_000);
  cubed.addEdges(5);
  cubed.read();
  cubed.remove(roots(cubed)[0]);
  cubed.read();
  expect(roots(cubed)).toContain(elder);
});

test("weak edges live on what the vertices and they themselves can spare, and on the cloud only beyond that", () => {
  const cubed = cubeOf(10, 1.5);
  const weak = cubed.addEdges(9, 0.5);
  cubed.wait(2000);
  const cloud = () => {
    const { sent } = cubed.pushRound();
    return ["source", "angel", "store"].map((id) => sent.get(id) ?? 0);
  };
  expect([weak.filter((id) => cubed.isVertex(id)), cloud()]).toEqual([[], [1, 0, 0]]);

  // They need 6 streams more. The vertices have half of one, and the source one.
  cubed.addEdges(6, 0);
  cubed.wait(2000);
  expect(cloud()).toEqual([2, 0, 4.5]);
  expect(cubed.topology.shape().unparented / cubed.stripes).toBe(4.5);
  cubed.put("angel", "angel", 10);
  cubed.wait(2000);
  expect(cloud()[2]).toBe(0);
});

test("a cube keeps to the hop limit, and leaves the other edges to the shallower trees", () => {
  const cubed = cubeOf(100, 2, { maxHops: 5 });
  cubed.wait(2000);
  expect([cubed.cube, cubed.pushRound().depth]).toEqual([expect.objectContaining({ dimension: 4, vertices: 15 }), 5]);
  cubed.limitHops(8);
  cubed.wait(2000);
  expectOneStreamEach(cubed);
  cubed.limitHops(4);
  cubed.wait(500);
  expect(cubed.cube.dimension).toBe(4);
});

test("the store passes on what a weak source cannot send twice", () => {
  const { sent } = cubeOf(15, 1, { source: 1.5 }).pushRound();
  expect([sent.get("source"), sent.get("store")]).toEqual([0.5, 0.5]);
});

test("the store stands in for a link that fails, and an edge whose link keeps failing leaves the cube", () => {
  const cubed = cubeOf(31, 1.5);
  const child = cubed.edges[8];
  const [parent] = cubed.parentsOf(child);
  cubed.topology.avoidLink(child, parent, 4000);
  expect([cubed.read(), cubed.parentsOf(child)[0]]).toEqual([[child], undefined]);
  cubed.wait(4000);
  expect(cubed.parentsOf(child)[0]).toBe(parent);

  cubed.topology.avoidLink(child, parent, cubed.nowMs + 16_000);
  cubed.wait(2000);
  expect([cubed.isVertex(child), cubed.pushRound().sent.get("store")]).toEqual([false, undefined]);
  cubed.wait(15_000);
  expect(cubed.isVertex(child)).toBe(true);
});

test("reports go round the suspect on links that exist, to one leader for each suspect, whatever the churn", () => {
  const random = seededRandom(2);
  const cubed = cubeOf(120);
  for (let step = 0; step < 60; step++) {
    if (random() < 0.4) cubed.addEdges(1);
    else cubed.remove(cubed.edges[Math.floor(random() * cubed.edges.length)]);
    cubed.read();
    const leaders = new Map();
    let [links, routed] = [0, 0];
    for (const witness of cubed.edges.filter((id) => cubed.isVertex(id))) {
      for (const { parent, reportRoute } of cubed.routes.get(witness).filter((route) => route.reportRoute)) {
        const { leader, router } = reportRoute;
        if (!leaders.has(parent)) leaders.set(parent, leader);
        const feeds = (from, to) => from === to || cubed.parentsOf(to).includes(from);
        expect([leader, cubed.members.has(leader), router === parent]).toEqual([leaders.get(parent), true, false]);
        links++;
        if (cubed.members.has(router) && feeds(witness, router) && feeds(router, leader)) routed++;
      }
    }
    expect(routed / links).toBeGreaterThan(0.6);
  }
});
