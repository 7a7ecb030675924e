import { describe, expect, test } from "vitest";
import { TOPOLOGY_NAMES } from "../../topologies/index.ts";
import { settled } from "../testing/test-swarm.ts";

const ON_DEMAND = { lingerMs: 10_000, mayLend: false };
const LENDING = { ...ON_DEMAND, mayLend: true };
const OUTSIDE = { source: "192.0.2.1:7400", store: "192.0.2.2:7400" };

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
    const swarm = idleSwarm(3, 6, { topology, uploadBps, outsideAddresses: OUTSIDE });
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

  /** Eight watchers that can each pass on a quarter of the stream, and eight idle edges that could send two copies. */
  function shortOfUpload(seed, onDemand, ofWatchers, ofIdle) {
    const swarm = idleSwarm(
      seed,
      8,
      { topology, onDemand, outsideAddresses: OUTSIDE },
      { uploadBps: 4.2e6, ...ofIdle },
    );
    const idle = swarm.edges;
    const watchers = swarm.addEdges(8, { isWatched: true, uploadBps: 0.53e6, ...ofWatchers });
    swarm.run(20_000);
    return { swarm, idle, watchers };
  }

  test("idle edges lend when watchers lack upload, take less than they send, and are released", () => {
    const alone = shortOfUpload(5, ON_DEMAND).swarm.measure(5000).cloud;
    const { swarm, idle, watchers } = shortOfUpload(5, LENDING);
    expect(swarm.measure(5000).cloud).toBeLessThan(alone / 2);
    expect(swarm.report().demand.lendingEdges).toBeGreaterThan(0);
    const sum = (count) => idle.reduce((total, edge) => total + count(edge), 0);
    expect(sum(({ sends }) => sends.length)).toBeGreaterThan(2 * sum(receivedBy));
    expect(idle.flatMap(({ played }) => played)).toEqual([]);
    expectPlaying(swarm, watchers);

    watch(watchers.slice(1), false);
    swarm.run(10_000);
    expect(swarm.report().demand).toMatchObject({ watchingEdges: 1, lendingEdges: 0, wantedLenders: 0 });
    expect(swarm.measure(2000).cloud).toBeCloseTo(1, 1);
    expectPlaying(swarm, watchers.slice(0, 1));
  });

  test("watchers lose nothing when a lender dies, wakes or withholds", () => {
    const { swarm, idle, watchers } = shortOfUpload(6, LENDING);
    const [dying, waking, cheating] = idle.toSorted((a, b) => b.sends.length - a.sends.length);
    expect(cheating.sends.length).toBeGreaterThan(0);
    dying.kill();
    swarm.run(3000);
    cheating.turn("Withhold");
    swarm.run(20_000);
    expect(swarm.isReliedOn(cheating)).toBe(false);
    watch([waking]);
    swarm.run(5000);
    expect(swarm.verdictsOn([...watchers, waking])).toEqual([]);
    expect([...watchers, waking].map(({ missed }) => missed)).toEqual(Array(9).fill(0));
    expect(waking.played.length).toBeGreaterThan(180);
  });

  test("an idle edge that no watcher can reach does not lend", () => {
    const { swarm, idle, watchers } = shortOfUpload(7, LENDING, { nat: "symmetric" }, { nat: "symmetric" });
    expect(idle.map(receivedBy)).toEqual(Array(8).fill(0));
    expect(swarm.report().demand.wantedLenders).toBeGreaterThan(0);
    expectPlaying(swarm, watchers);
  });
});
