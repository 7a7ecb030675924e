import { describe, expect, test } from "vitest";
import { TOPOLOGY_NAMES } from "../../topologies/index.ts";
import { settled } from "../testing/test-swarm.ts";

const ON_DEMAND = { lingerMs: 10_000, mayLend: false };

/** A swarm on demand whose edges are all idle. */
const idleSwarm = (seed, edges, settings, options) =>
  settled(seed, edges, { onDemand: ON_DEMAND, ...settings }, { isWatched: false, ...options });

const receivedBy = ({ received }) => Object.values(received).reduce((a, b) => a + b);
const breaksOf = ({ played }) => played.filter((block, i) => i > 0 && block.sequence !== played[i - 1].sequence + 1);

function watch(edges, isWatched = true) {
  for (const edge of edges) edge.setWatched(isWatched);
}

/** These edges have played up to now with no loss, and nobody has been blamed or dropped. */
function expectPlaying(swarm, edges) {
  expect(swarm.invariants.verdicts().filter(({ outcome }) => outcome !== "held")).toEqual([]);
  expect({ dropped: swarm.dropped, demoted: swarm.demoted }).toEqual({ dropped: [], demoted: [] });
  for (const { contact, missed, played } of edges) {
    expect({ id: contact.id, missed }).toEqual({ id: contact.id, missed: 0 });
    expect(swarm.nowMs - played.at(-1).timestampMs).toBeLessThan(swarm.settings.latencyMs);
  }
}

describe.each(TOPOLOGY_NAMES)("%s on demand", (topology) => {
  test("idle edges take nothing, and one that wakes plays from a keyframe within two round trips", () => {
    const swarm = idleSwarm(1, 12, { topology });
    swarm.run(40_000);
    expect(swarm.edges.map(receivedBy)).toEqual(Array(12).fill(0));
    expect(swarm.report()).toMatchObject({
      edges: 12,
      demand: { watchingEdges: 0, idleEdges: 12 },
      playout: { stalledEdges: 0, stalledMs: 0, unsettledEdges: 0, lostEdges: [] },
    });
    const watchers = swarm.edges.slice(0, 6);
    for (const edge of watchers) {
      watch([edge]);
      swarm.run(100);
      expect(edge.played[0].entryPoint).toBeDefined();
      swarm.run(600);
    }
    swarm.run(15_000);
    expectPlaying(swarm, watchers);
    expect(watchers.flatMap(breaksOf)).toEqual([]);
    expect(swarm.edges.slice(6).map(receivedBy)).toEqual(Array(6).fill(0));
    expect(swarm.report()).toMatchObject({ demand: { watchingEdges: 6 }, playout: { stalledMs: 0 } });
    expect(swarm.measure(5000).cloud).toBeLessThan(1.5);
  });

  test("the children of edges that go idle lose nothing, and those edges can watch again", () => {
    const swarm = idleSwarm(2, 16, { topology }, { isWatched: true });
    swarm.run(8000);
    const [going, staying] = [[], swarm.edges.toSorted((a, b) => b.sends.length - a.sends.length)];
    for (let round = 0; round < 3; round++) {
      going.push(...staying.splice(0, 2));
      watch(going, false);
      swarm.run(3000);
    }
    const before = going.map(receivedBy);
    swarm.run(10_000);
    expect(going.map(receivedBy)).toEqual(before);
    expect(staying.flatMap(breaksOf)).toEqual([]);
    expect(swarm.measure(3000).cloud).toBeLessThan(1.5);
    watch(going);
    swarm.run(10_000);
    expectPlaying(swarm, swarm.edges);
    expect(swarm.report().playout.stalledMs).toBe(0);
  });

  test("viewers who come and go at random cost the others nothing, also on shared LANs", () => {
    const uploadBps = { source: 8e6, store: 100e6, edge: 5e6, angel: 20e6, helper: 20e6 };
    const swarm = idleSwarm(3, 6, { topology, uploadBps });
    for (const zone of ["leeds", "york"]) swarm.addEdges(4, { isWatched: false, nat: "cone", zone });
    swarm.run(5000);
    const steady = swarm.edges.filter((_, index) => index % 4 === 0);
    const zapping = swarm.edges.filter((edge) => !steady.includes(edge));
    watch(steady);
    for (let step = 0; step < 60; step++) {
      watch([zapping[Math.floor(swarm.random() * zapping.length)]], swarm.random() < 0.5);
      swarm.run(20 + 900 * swarm.random());
    }
    watch(zapping);
    swarm.run(6000);
    expectPlaying(swarm, swarm.edges);
    expect(steady.flatMap(breaksOf)).toEqual([]);
  });

  test("delivery can be edited both ways on a running channel", () => {
    const swarm = settled(4, 8, { topology }, { isWatched: false });
    const [watcher, ...others] = swarm.edges;
    watch([watcher]);
    swarm.configure({ onDemand: ON_DEMAND });
    swarm.run(2000);
    const before = others.map(receivedBy);
    swarm.run(5000);
    expect(others.map(receivedBy)).toEqual(before);
    swarm.configure({ onDemand: undefined });
    swarm.run(8000);
    expectPlaying(swarm, swarm.edges);
    expect(breaksOf(watcher)).toEqual([]);
    expect(swarm.report().demand).toBeUndefined();
  });
});
