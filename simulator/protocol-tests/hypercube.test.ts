import { describe, expect, test } from "vitest";
import { expectFlawless, settled } from "../testing/test-swarm.ts";

const CUBE = { topology: "Hypercube", stripes: 0 };

const sum = (swarm, field) => swarm.edges.reduce((total, edge) => total + edge[field], 0);
const root = (swarm) => swarm.edges.find(({ parents }) => parents.some(({ contact }) => contact.role === "source"));
const cubeOf = (swarm) => swarm.report().shape.cube;

describe.each([1, 2])("seed %i", (seed) => {
  test("a cube takes one copy from the source, and all is quiet: no duplicate, repair or report", () => {
    const swarm = settled(seed, 20, CUBE, { linkBps: 2.5e6 });
    const noise = () => ["duplicates", "fetches", "reports", "keepalives"].map((field) => sum(swarm, field));
    const before = noise();
    expect(swarm.measure(5000)).toMatchObject({ source: expect.closeTo(1, 1), store: 0 });
    expect([cubeOf(swarm), noise()]).toEqual([expect.objectContaining({ dimension: 5, vertices: 20 }), before]);
    expectFlawless(swarm);
  });

  test("on full links a cube is quicker than the trees, and within n + 1 turns", () => {
    const slowest = (settings) => {
      const swarm = settled(seed, 31, { ...settings, delayMs: 0 }, { linkBps: 2.5e6, accessMs: 0 });
      return Math.max(...swarm.edges.flatMap(({ delays }) => delays.slice(-80)));
    };
    // A turn is the 25 ms between two blocks.
    expect(slowest(CUBE)).toBeLessThanOrEqual(6 * 25);
    expect(slowest({ stripes: 0 })).toBeGreaterThan(1.3 * 6 * 25);
  });

  test("it grows across a power of two and back with no block lost, and next to none sent twice", () => {
    const swarm = settled(seed, 15, CUBE);
    const veterans = swarm.edges;
    const before = sum(swarm, "duplicates");
    const newcomers = swarm.addEdges(5);
    expect(swarm.measure(3000).store).toBe(0);
    expect(cubeOf(swarm).dimension).toBe(5);
    for (const edge of newcomers) edge.leave();
    expect(swarm.measure(12_000).store).toBe(0);
    expect([cubeOf(swarm).dimension, swarm.edges]).toEqual([4, veterans]);
    expect(sum(swarm, "duplicates") - before).toBeLessThan(10);
    expectFlawless(swarm);
  });

  test("a leaving root forwards until its children have switched, so that nobody repairs a block", () => {
    const swarm = settled(seed, 20, CUBE);
    const leaver = root(swarm);
    const before = sum(swarm, "fetches") - leaver.fetches;
    leaver.leave();
    swarm.run(20);
    expect(leaver.isAlive).toBe(true);
    swarm.run(2000);
    expect([leaver.isAlive, sum(swarm, "fetches"), swarm.findings]).toEqual([false, before, []]);
    expectFlawless(swarm);
  });

  test("survivors miss nothing when half of the edges are killed at once, or under steady churn", () => {
    const swarm = settled(seed, 40, CUBE);
    for (const edge of swarm.edges.filter((_, index) => index % 2 === 0)) edge.kill();
    for (let step = 0; step < 30; step++) {
      swarm.run(400);
      swarm.edges[Math.floor(swarm.random() * swarm.edges.length)][step % 2 === 0 ? "kill" : "leave"]();
      swarm.addEdges(1, { uploadBps: swarm.random() * 6e6 });
    }
    swarm.run(3000);
    expect(swarm.demoted).toEqual([]);
    expectFlawless(swarm);
  });

  test("the topology changes both ways while streaming, without the store", () => {
    const swarm = settled(seed, 24, { stripes: 0 });
    for (const topology of ["Hypercube", "MultiTree"]) {
      swarm.configure({ topology });
      expect(swarm.measure(4000).store).toBeLessThan(0.02);
      expect(cubeOf(swarm)?.vertices).toBe(topology === "Hypercube" ? 24 : undefined);
      expect(swarm.measure(2000).cloud).toBeCloseTo(1, 1);
    }
    expect(swarm.findings).toEqual([]);
    expectFlawless(swarm);
  });

  test("edges that all become too weak fall back to trees, with an angel, and return to the cube", () => {
    const swarm = settled(seed, 12, CUBE);
    swarm.add("angel", "angel");
    swarm.configure({ uploadBps: { edge: 1.2e6 } });
    swarm.run(4000);
    const weak = swarm.measure(4000);
    expect([cubeOf(swarm), weak.store]).toEqual([undefined, 0]);
    expect(weak.cloud).toBeLessThan(1.15 * 12 * 0.4);
    swarm.configure({ uploadBps: { edge: 2.5e6 } });
    swarm.run(4000);
    expect([cubeOf(swarm).vertices, swarm.measure(2000).cloud]).toEqual([12, expect.closeTo(1, 1)]);
    expectFlawless(swarm);
  });

  test("edges follow a restarted source into a new cube", () => {
    const swarm = settled(seed, 20, CUBE);
    swarm.nodes.get("source").kill();
    swarm.run(1500);
    swarm.startSource();
    swarm.run(5000);
    expect(new Set(swarm.edges.map(({ played }) => played.at(-1).epoch))).toEqual(new Set([2]));
    expect([swarm.demoted, swarm.measure(2000).cloud]).toEqual([[], expect.closeTo(1, 1)]);
    expectFlawless(swarm);
  });
});

test("a cube that changes while the input is paused loses nothing, and suspects nobody", () => {
  const swarm = settled(1, 14, CUBE);
  swarm.inputUp = false;
  swarm.run(3000);
  swarm.addEdges(3);
  swarm.run(5000);
  swarm.inputUp = true;
  expect(swarm.measure(3000).store).toBeLessThan(0.05);
  expect(swarm.findings).toEqual([]);
  expectFlawless(swarm);
});

test("a cube that the latency cuts down stays small for a minute, unless the latency is raised", () => {
  const swarm = settled(2, 20, { ...CUBE, delayMs: 260 });
  const dimensions = Array.from({ length: 60 }, () => (swarm.run(1000), cubeOf(swarm).dimension));
  expect(dimensions).toEqual(dimensions.toSorted((a, b) => b - a));
  expect(dimensions.at(-1)).toBeLessThan(5);
  swarm.configure({ latencyMs: 6000 });
  swarm.run(5000);
  expect(cubeOf(swarm).dimension).toBe(5);
  // On paths this long an edge or two is being challenged, and takes its vertex when that is over.
  swarm.run(5000);
  expect(cubeOf(swarm).vertices).toBe(20);
});

test("another count of stripes moves the edges in the trees, and no vertex", () => {
  const swarm = settled(1, 18, CUBE);
  const vertices = swarm.edges;
  const [weak] = swarm.addEdges(1, { uploadBps: 0 });
  const parents = () => vertices.map(({ feeds }) => feeds.map(({ parent }) => parent.id));
  swarm.run(1000);
  const before = parents();
  swarm.configure({ stripes: 12 });
  swarm.run(2000);
  expect([parents(), weak.feeds.length, swarm.measure(2000).cloud]).toEqual([before, 12, expect.closeTo(1, 1)]);
  expectFlawless(swarm);
});

test("a subscriber that names gaps of another stripe gets only its own blocks", () => {
  const swarm = settled(1, 3, CUBE);
  const [edge] = swarm.edges;
  const newest = edge.played.at(-1).sequence;
  const from = newest - 8 - (newest % 4);
  const subscription = {
    epoch: 1,
    stripes: 4,
    stripe: 0,
    from,
    gaps: [from - 7],
    urgent: true,
    turn: 0,
    keepaliveMs: 200,
  };
  edge.act((nowMs) => {
    const child = { id: "child", role: "edge", key: "key" };
    edge.peer.onRegistrarMessage(
      { body: { $case: "grants", value: { given: [{ ...subscription, child }], withdrawn: [] } } },
      nowMs,
    );
    edge.peer.onSubscribe(-1, child, subscription, nowMs);
    const sends = edge.peer.advance(nowMs).filter(({ child }) => child === -1);
    expect(new Set(sends.map(({ held, header }) => `${held.block.sequence % 4} ${header.skipped}`))).toEqual(
      new Set(["0 0"]),
    );
  });
});
