import { expect, test } from "vitest";
import { expectFlawless, TestSwarm } from "../testing/test-swarm.ts";

const MARKET = { topology: "MarketTree", stripes: 8 };

test("the edges take the trees over from the registrar without a block from the store", () => {
  const swarm = new TestSwarm(1, MARKET);
  swarm.addEdges(30);
  swarm.run(6000);
  expect(swarm.measure(5000).store).toBeLessThan(0.05);
  expect(swarm.edges.filter((edge) => swarm.isReliedOn(edge))).toEqual([]);
  expect(swarm.measure(2000).cloud).toBeLessThan(1.2);
  expectFlawless(swarm);
});

test("strong edges that come late outbid the weak, and take the top of every tree", () => {
  const swarm = new TestSwarm(2, MARKET);
  const weak = swarm.addEdges(20, { uploadBps: 2.3e6 });
  swarm.run(9000);
  const strong = swarm.addEdges(4, { uploadBps: 60e6 });
  swarm.run(12_000);
  const feeds = strong.flatMap(({ parents }) => parents);
  expect(feeds.filter((parent) => weak.includes(parent)).length).toBeLessThan(0.1 * feeds.length);
  expect(feeds.filter(({ contact }) => contact.role === "source")).toHaveLength(MARKET.stripes);
  expectFlawless(swarm);
});

test("each zone takes little more than one copy from outside", () => {
  const swarm = new TestSwarm(3, MARKET);
  const zones = ["a", "b", "c"];
  for (const zone of zones) swarm.addEdges(10, { zone });
  swarm.run(15_000);
  const crossings = swarm.edges.flatMap(({ parents, place }) => parents.filter((one) => one.place.zone !== place.zone));
  expect(crossings.length / MARKET.stripes / zones.length).toBeLessThan(1.5);
  expectFlawless(swarm);
});

test("where upload is short, the market settles with its slots in use and the rest on fallback feeds", () => {
  const swarm = new TestSwarm(4, { ...MARKET, uploadBps: { edge: 1.1e6 } });
  swarm.add("angel-0", "angel", { uploadBps: 40e6 });
  swarm.addEdges(20);
  swarm.run(15_000);
  const parents = () => swarm.edges.map((edge) => edge.parents.map(({ contact }) => contact.id).sort());
  const before = parents();
  const { cloud, store } = swarm.measure(4000);
  expect(cloud).toBeLessThan(1.1 * 10);
  expect(store).toBe(0);
  expect(parents().filter((ids, index) => ids.join() !== before[index].join()).length).toBeLessThan(4);
  expectFlawless(swarm);
});
