import { describe, expect, test } from "vitest";
import { expectFlawless, settled, TestSwarm } from "../testing/test-swarm.ts";

const WEAK = { stripes: 0, uploadBps: { edge: 1.2e6 } };
const estimates = (edges) => edges.map(({ peer }) => peer.config.profiledBps);

describe.each([1, 2])("seed %i", (seed) => {
  test("edges that declare twice what they have are found out, and given about what they have", () => {
    const swarm = settled(seed, 12, WEAK, { linkBps: 5e6 });
    const liars = swarm.addEdges(6, { uploadBps: 2.4e6, linkBps: 1.2e6 });
    swarm.run(8000);
    for (const estimate of estimates(liars)) expect(estimate).toBeLessThanOrEqual(1.25e6);
    swarm.run(70_000);
    for (const estimate of estimates(liars)) expect(estimate).toSatisfy((bps) => bps > 1.02e6 && bps < 1.23e6);
    expect(swarm.report().overstatedEdges).toBe(6);
    expect(swarm.measure(5000).cloud).toBeLessThan(1.12 * 18 * 0.4);
    expectFlawless(swarm);
  });

  test("links that carry just what is declared are left alone", () => {
    const swarm = settled(seed, 18, { ...WEAK, latencyMs: 3000 }, { linkBps: 1.2e6 });
    const suspects = Array.from({ length: 20 }, () => (swarm.run(1000), swarm.report().overstatedEdges));
    expect(Math.max(...suspects)).toBe(0);
    expectFlawless(swarm);
  });

  test("an uplink that recovers is trusted again, and one that does not is remembered by a new source", () => {
    const swarm = settled(seed, 10, WEAK);
    const [recovering, slow] = swarm.edges;
    recovering.link.rateBps = slow.link.rateBps = 0.7e6;
    swarm.run(8000);
    expect(swarm.report().overstatedEdges).toBe(2);
    recovering.link.rateBps = Infinity;
    swarm.run(80_000);
    swarm.nodes.get("source").kill();
    swarm.startSource();
    swarm.run(1500);
    expect(estimates([recovering, slow])).toEqual([undefined, expect.toSatisfy((bps) => bps > 0.58e6 && bps <= 0.7e6)]);
  });
});

test("a distant edge does not get its parents' uploads cut", () => {
  const swarm = settled(1, 8, { ...WEAK, latencyMs: 3000 });
  swarm.addEdges(2, { accessMs: 950, uploadBps: 0 });
  swarm.run(15_000);
  expect(swarm.report().overstatedEdges).toBe(0);
});

test("an upload between two whole slots is used all the same", () => {
  const cloudAt = (edge) => settled(1, 16, { stripes: 4, uploadBps: { edge } }).measure(6400).cloud;
  expect(cloudAt(1.05e6)).toBeCloseTo(8, 1);
  // Whole slots would leave it at 8, and 2.75 slots each at 5.
  expect(cloudAt(1.45e6)).toBeLessThan(5.3);
});

test("the stripe count follows the edges' uploads, but only when the old one is bad and stays so", () => {
  const swarm = new TestSwarm(1, { stripes: 0, latencyMs: 4000 });
  const stripesAfter = (ms) => (swarm.run(ms), swarm.report().shape.stripes);
  expect(stripesAfter(6000)).toBe(8);
  swarm.addEdges(10, { uploadBps: 0.45e6 });
  expect(stripesAfter(30_000)).toBe(8);
  expect(stripesAfter(20_000)).toBe(23);
  swarm.configure({ stripes: 12 });
  expect(stripesAfter(3000)).toBe(12);
  expectFlawless(swarm);
});

test("with ample upload every parent keeps some free, and gives it up when weak edges join", () => {
  const swarm = settled(1, 20, { stripes: 10, uploadBps: { edge: 4.2e6 } });
  const busiest = () => Math.max(...swarm.edges.map(({ peer }) => peer.children));
  expect(busiest()).toBe(16);
  swarm.addEdges(20, { uploadBps: 0 });
  swarm.run(4000);
  expect(busiest()).toBeGreaterThanOrEqual(20);
  expect(swarm.measure(2000).cloud).toBeCloseTo(1, 1);
  expectFlawless(swarm);
});

test("a backlog on full uplinks does not hold up the blocks after it", () => {
  const swarm = settled(1, 16, { stripes: 8, latencyMs: 6000, uploadBps: { edge: 2.1e6 } }, { linkBps: 2.1e6 });
  swarm.run(20_000);
  const slowest = () => Math.max(...swarm.edges.flatMap(({ delays }) => delays.slice(-40)));
  const usualMs = slowest();
  const stalled = swarm.edges.find(({ parents }) => parents.some(({ contact }) => contact.role === "source"));
  for (const id of swarm.nodes.keys()) swarm.blackHoles.add(`${id}>${stalled.contact.id}`);
  swarm.run(3000);
  swarm.blackHoles.clear();
  swarm.run(9000);
  expect(slowest()).toBeLessThan(usualMs + 800);
  expectFlawless(swarm);
});

test("edges that nobody can serve do not bury the source in requests", () => {
  const swarm = settled(1, 12, { uploadBps: { edge: 0, store: 4e6 } });
  const fetches = () => swarm.edges.reduce((sum, edge) => sum + edge.fetches, 0);
  const missed = () => swarm.edges.reduce((sum, edge) => sum + edge.missed, 0);
  const before = [fetches(), missed()];
  const { cloud } = swarm.measure(10_000);
  expect(fetches() - before[0]).toBeLessThan(missed() - before[1]);
  expect(12 - (missed() - before[1]) / 400).toBeGreaterThan(0.9 * cloud);
});

test("edges that were all cut off for a while come back with their whole upload", () => {
  const swarm = settled(1, 8, WEAK);
  for (const edge of swarm.edges) edge.freeze();
  swarm.run(7000);
  for (const edge of swarm.edges) edge.thaw();
  swarm.run(4000);
  expect(swarm.dropped).not.toEqual([]);
  expect([swarm.report().edges, swarm.report().overstatedEdges]).toEqual([8, 0]);
});

test("trees of one stripe keep no headroom, which would make chains of them", () => {
  const swarm = settled(1, 30, { stripes: 1, uploadBps: { edge: 4.8e6 } });
  expect(swarm.measure(30_000).cloud).toBeCloseTo(1, 1);
});
