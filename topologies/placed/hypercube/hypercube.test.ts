import fc from "fast-check";
import { expect, test } from "vitest";
import { seededRandom } from "../../../common/base/random.ts";
import { TopologyHarness } from "../testing/topology-harness.ts";

const RUNS = { seed: 2012, numRuns: Number(process.env.PROPERTY_RUNS ?? 150) };

/** Each edge gets each block once, in n + 1 hops, and nobody sends more than one stream, the source included. */
function expectOneStreamEach(harness) {
  harness.read();
  const population = harness.edges.length;
  const { dimension, vertices } = harness.cube;
  const { wrong, depth, sent } = harness.push(dimension);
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
  const harness = new TopologyHarness(options);
  harness.addEdges(count, streams);
  harness.read();
  return harness;
}

const roots = (harness) => harness.edges.filter((id) => harness.parentsOf(id).includes("source"));

test("every population from 1 to 1,100 gets each block once, as edges join one by one and leave at random", () => {
  const harness = new TopologyHarness();
  for (let population = 1; population <= 1100; population++) {
    harness.addEdges(1);
    expectOneStreamEach(harness);
    expect(harness.cube.dimension).toBe(Math.ceil(Math.log2(population + 1)));
  }
  const random = seededRandom(1);
  for (let population = 1100; population > 1; population--) {
    harness.remove(harness.edges[Math.floor(random() * population)]);
    harness.wait(250);
    expectOneStreamEach(harness);
  }
  harness.wait(11_000);
  expect(harness.cube.dimension).toBe(1);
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
      const harness = new TopologyHarness();
      for (const { joins, leaves, waitMs } of steps) {
        harness.addEdges(joins);
        for (const index of leaves)
          if (harness.edges.length > 0) harness.remove(harness.edges[index % harness.edges.length]);
        harness.wait(waitMs);
        const { wrong, sent } = harness.pushRound();
        expect([wrong, harness.edges.filter((id) => sent.get(id) > 1)]).toEqual([[], []]);
      }
      harness.addEdges(1);
      harness.wait(75_000);
      expectOneStreamEach(harness);
      expect(harness.cube.dimension).toBe(Math.ceil(Math.log2(harness.edges.length + 1)));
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
  { weight: 2, arbitrary: fc.record({ avoid: index, forMs: fc.constantFrom(4000, 16_000) }) },
  { weight: 1, arbitrary: fc.record({ hops: fc.integer({ min: 1, max: 8 }) }) },
  { weight: 2, arbitrary: fc.record({ waitMs: fc.constantFrom(250, 1500) }) },
);

test("with any uploads, pods, broken links and hop limits, all are served within their uploads, and it comes to rest", () => {
  fc.assert(
    fc.property(fc.array(step, { maxLength: 60, size: "max" }), (steps) => {
      const harness = new TopologyHarness({ source: 3, zones: steps.length % 2 === 0 ? [""] : ["a", "b", ""] });
      let maxHops = 16;
      const check = () => {
        const { wrong, sent, depth } = harness.pushRound();
        const over = [...harness.members.values()].filter(({ id, streams }) => sent.get(id) > streams + 0.015);
        expect([wrong, over]).toEqual([[], []]);
        return depth;
      };
      for (const [number, action] of steps.entries()) {
        const peers = [...harness.members.values()].slice(1);
        const chosen = peers[(action.leave ?? action.resize ?? action.avoid) % peers.length];
        const parent = chosen && harness.parentsOf(chosen.id).find(Boolean);
        if (action.join) harness.put(`${action.join}-${number}`, action.join, action.streams);
        else if ("leave" in action && chosen) harness.remove(chosen.id);
        else if ("resize" in action && chosen) harness.put(chosen.id, chosen.role, action.streams);
        else if (parent) harness.topology.avoidLink(chosen.id, parent, harness.nowMs + action.forMs);
        else if (action.hops) harness.limitHops((maxHops = action.hops));
        harness.wait(action.waitMs ?? 0);
        check();
      }
      harness.wait(150_000);
      expect(harness.wait(5000)).toBe(0);
      expect(check()).toBeLessThanOrEqual(maxHops + 1);
    }),
    RUNS,
  );
});

test("an arrival in the last level gives a new parent to at most one edge a stripe", () => {
  const harness = cubeOf(300);
  const [newcomer] = harness.addEdges(1);
  const moved = harness.read();
  expect(moved).toContain(newcomer);
  expect(moved.length).toBeLessThanOrEqual(1 + 9);
});

test("a departure promotes one edge of the last level, and moves only the neighbours of the two", () => {
  const harness = cubeOf(300);
  const [before, last] = [roots(harness), harness.edges.slice(255)];
  harness.remove(before[0]);
  expect(harness.read().length).toBeLessThanOrEqual(1 + 2 * 9);
  const promoted = roots(harness).filter((id) => !before.includes(id));
  expect(promoted).toEqual([expect.toBeOneOf(last)]);
});

test("when the whole top of a cube goes at once, together with most of the rest, the survivors fill it", () => {
  const harness = cubeOf(300);
  for (const id of harness.edges.slice(0, 280)) harness.remove(id);
  expectOneStreamEach(harness);
});

test("a population that wavers round a power of two seldom changes the dimension", () => {
  const harness = cubeOf(15);
  const dimensions = [];
  for (let round = 0; round < 20; round++) {
    const [newcomer] = harness.addEdges(1);
    harness.wait(3000);
    dimensions.push(harness.cube.dimension);
    expect(harness.pushRound().wrong).toEqual([]);
    harness.remove(newcomer);
    harness.wait(12_000);
  }
  expect(dimensions[0]).toBe(5);
  expect(dimensions.filter((dimension) => dimension === 5).length).toBeLessThan(10);
});

test("strong edges rise to the top once they have stayed, and like edges are left where they are", () => {
  const harness = cubeOf(20, 1.2);
  expect(harness.wait(120_000)).toBe(0);
  const strong = harness.addEdges(5, 4);
  harness.wait(25_000);
  expect(roots(harness).filter((id) => strong.includes(id))).toEqual([]);
  harness.wait(60_000);
  expect(roots(harness).sort()).toEqual(strong);
  expect(harness.wait(600_000)).toBe(0);
});

test("of two like edges, the one that has stayed longer is promoted", () => {
  const harness = cubeOf(16);
  const oldest = harness.edges.at(-1);
  harness.wait(60_000);
  harness.addEdges(5);
  harness.read();
  harness.remove(roots(harness)[0]);
  harness.read();
  expect(roots(harness)).toContain(oldest);
});

test("weak edges live on what the vertices and they themselves can spare, and on the cloud only beyond that", () => {
  const harness = cubeOf(10, 1.5);
  const weak = harness.addEdges(9, 0.5);
  harness.wait(2000);
  const cloud = () => {
    const { sent } = harness.pushRound();
    return ["source", "angel", "store"].map((id) => sent.get(id) ?? 0);
  };
  expect([weak.filter((id) => harness.isVertex(id)), cloud()]).toEqual([[], [1, 0, 0]]);

  // They need 6 streams more. The vertices have half of one, and the source one.
  harness.addEdges(6, 0);
  harness.wait(2000);
  expect(cloud()).toEqual([2, 0, 4.5]);
  expect(harness.topology.shape().unparented / harness.stripes).toBe(4.5);
  harness.put("angel", "angel", 10);
  harness.wait(2000);
  expect(cloud()[2]).toBe(0);
});

test("a cube keeps to the hop limit, and leaves the other edges to the shallower trees", () => {
  const harness = cubeOf(100, 2, { maxHops: 5 });
  harness.wait(2000);
  expect([harness.cube, harness.pushRound().depth]).toEqual([
    expect.objectContaining({ dimension: 4, vertices: 15 }),
    5,
  ]);
  harness.limitHops(8);
  harness.wait(2000);
  expectOneStreamEach(harness);
  harness.limitHops(4);
  harness.wait(500);
  expect(harness.cube.dimension).toBe(4);
});

test("the store passes on what a weak source cannot send twice", () => {
  const { sent } = cubeOf(15, 1, { source: 1.5 }).pushRound();
  expect([sent.get("source"), sent.get("store")]).toEqual([0.5, 0.5]);
});

test("the store stands in for a link that fails, and an edge whose link keeps failing leaves the cube", () => {
  const harness = cubeOf(31, 1.5);
  const child = harness.edges[8];
  const [parent] = harness.parentsOf(child);
  harness.topology.avoidLink(child, parent, 4000);
  expect([harness.read(), harness.parentsOf(child)[0]]).toEqual([[child], undefined]);
  harness.wait(4000);
  expect(harness.parentsOf(child)[0]).toBe(parent);

  harness.topology.avoidLink(child, parent, harness.nowMs + 16_000);
  harness.wait(2000);
  expect([harness.isVertex(child), harness.pushRound().sent.get("store")]).toEqual([false, undefined]);
  harness.wait(15_000);
  expect(harness.isVertex(child)).toBe(true);
});

test("reports go round the suspect on links that exist, to one leader for each suspect, whatever the churn", () => {
  const random = seededRandom(2);
  const harness = cubeOf(120);
  for (let step = 0; step < 60; step++) {
    if (random() < 0.4) harness.addEdges(1);
    else harness.remove(harness.edges[Math.floor(random() * harness.edges.length)]);
    harness.read();
    const leaders = new Map();
    let [links, routed] = [0, 0];
    for (const witness of harness.edges.filter((id) => harness.isVertex(id))) {
      for (const { parent, reportRoute } of harness.routes.get(witness).filter((route) => route.reportRoute)) {
        const { leader, router } = reportRoute;
        if (!leaders.has(parent)) leaders.set(parent, leader);
        const feeds = (from, to) => from === to || harness.parentsOf(to).includes(from);
        expect([leader, harness.members.has(leader), router === parent]).toEqual([leaders.get(parent), true, false]);
        links++;
        if (harness.members.has(router) && feeds(witness, router) && feeds(router, leader)) routed++;
      }
    }
    expect(routed / links).toBeGreaterThan(0.6);
  }
});
