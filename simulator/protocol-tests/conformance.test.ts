// What every topology must do. The bounds are the same for all; each topology's own tests hold it to tighter ones.
import { describe, expect, test } from "vitest";
import { check } from "../../operator/api/check.ts";
import { sampleOf } from "../../common/base/random.ts";
import { TOPOLOGY_NAMES } from "../../topologies/index.ts";
import { scenarioSchema } from "../scenario/schema.ts";
import { Simulation } from "../simulation.ts";
import { busiest, expectFlawless, TestSwarm } from "../testing/test-swarm.ts";
import { CHEATS, isForged } from "../world/cheat.ts";

const SEED = Number(process.env.CONFORMANCE_SEED ?? 1);
/** Longer than the bootstrap tree lasts. */
const SETTLING_MS = 11_000;
/** In streams. The floor is one, since each edge can upload one and a half. */
const NEAR_FLOOR = 1.25;
const SENDERS_CHEATS = CHEATS.filter((kind) => kind !== "Slander");

function swarmOf(topology, edges, uploadBps = 3e6) {
  const swarm = new TestSwarm(SEED, { topology, latencyMs: 3000, stripes: 8, uploadBps: { edge: uploadBps } });
  swarm.addEdges(edges);
  swarm.run(SETTLING_MS);
  return swarm;
}

function simulate(topology, fields) {
  const source = { url: "sample:", bitrate: "500k", upload: "1.5M" };
  const channel = { source, overlay: { topology }, edge: { upload: "800k" }, angels: { upload: "2.5M" } };
  const { value, problems } = check(scenarioSchema, {
    kind: "Scenario",
    seed: SEED,
    podStartup: "2s",
    channel,
    ...fields,
  });
  expect(problems).toBeUndefined();
  const simulation = new Simulation(value);
  while (!simulation.isOver) simulation.step();
  const outcome = simulation.outcome();
  for (const invariant of outcome.invariants)
    expect(invariant).toMatchObject({ outcome: expect.stringMatching(/^(held|unchecked)$/) });
  return outcome;
}

const idsOf = (edges) => edges.map(({ contact }) => contact.id);

function expectSettled(swarm) {
  expect(swarm.measure(2000).cloud).toBeLessThan(NEAR_FLOOR);
  expectFlawless(swarm);
}

describe.each(TOPOLOGY_NAMES)("%s", (topology) => {
  test("every edge plays the source's blocks in order, from about one copy, while others leave, hang and crash", () => {
    const swarm = swarmOf(topology, 15);
    expectSettled(swarm);
    expect(swarm.findings).toEqual([]);

    const leaver = busiest(swarm);
    leaver.leave();
    swarm.run(3000);
    expect(leaver.isAlive).toBe(false);

    const frozen = busiest(swarm);
    frozen.freeze();
    swarm.run(2000);
    expect(idsOf(swarm.edges.filter((edge) => edge !== frozen && edge.parents.includes(frozen)))).toEqual([]);
    swarm.run(4000);
    expect(swarm.dropped).toEqual(idsOf([frozen]));
    frozen.kill();

    for (const edge of swarm.edges.filter((_, index) => index % 3 === 0)) edge.kill();
    swarm.run(6000);
    expectSettled(swarm);
    expect(swarm.verdictsOn(swarm.edges)).toEqual([]);
    const [{ played: first }, ...others] = swarm.edges;
    const bySequence = new Map(first.map((block) => [block.sequence, block]));
    for (const { played } of others)
      expect(played.slice(40, -120).every((block) => block === bySequence.get(block.sequence))).toBe(true);
  });

  test("edges follow a restarted source into its new epoch, from its first block", () => {
    const swarm = swarmOf(topology, 8);
    swarm.nodes.get("source").kill();
    swarm.run(3000);
    swarm.startSource();
    swarm.run(SETTLING_MS);
    expect(swarm.edges.map(({ played }) => played.find(({ epoch }) => epoch === 2).sequence)).toEqual(Array(8).fill(0));
    expectSettled(swarm);
    expect(swarm.verdictsOn(swarm.edges)).toEqual([]);
  });

  // Each later name and back, so that the suite has every switch once.
  const later = TOPOLOGY_NAMES.slice(TOPOLOGY_NAMES.indexOf(topology) + 1);
  test.each(later)("a live switch to %s and back costs no block", (other) => {
    const swarm = swarmOf(topology, 8);
    for (const next of [other, topology]) {
      swarm.configure({ topology: next });
      swarm.run(SETTLING_MS);
      expectSettled(swarm);
    }
    expect(swarm.verdictsOn(swarm.edges)).toEqual([]);
  });

  test("angels are rented for weak edges, and given back when those have gone", () => {
    const { timeline, totals } = simulate(topology, {
      duration: "60s",
      edges: [{ count: 6 }, { name: "weak", count: 12, upload: "50k", joinAt: "10s", joinOver: "4s" }],
      faults: [{ at: "35s", kind: "Leave", group: "weak" }],
    });
    const [before, loaded, after] = [timeline[8], timeline[33], timeline.at(-1)];
    expect([before.angels, loaded.angels > 0, after.angels + after.helpers]).toEqual([0, true, 0]);
    const total = (bpsOf) =>
      timeline
        .slice(28, 34)
        .flatMap(bpsOf)
        .reduce((sum, bps) => sum + bps);
    const cloud = total(({ cloudBps }) => Object.values(cloudBps));
    expect(cloud / total(({ floorBps }) => floorBps)).toBeLessThan(1.4);
    expect(total(({ cloudBps }) => cloudBps.store)).toBeLessThan(cloud / 2);
    expect(totals.continuity).toBe(100);
  });

  test("when weak edges get more upload, the cloud comes down to under 1.8 copies", () => {
    const swarm = swarmOf(topology, 12, 0.6e6);
    expect(swarm.measure(2000).cloud).toBeGreaterThan(6);
    swarm.configure({ uploadBps: { edge: 4e6 } });
    swarm.run(25_000);
    expect(swarm.measure(3000).cloud).toBeLessThan(1.8);
    expectFlawless(swarm);
  });

  test("edges that are 80% private meet the target while they crash and return, and carry most of the stream", () => {
    const groups = [
      { count: 4, nat: "Public" },
      { count: 8, nat: "Cone" },
      { count: 5, nat: "Cone", zones: ["mall"] },
      { count: 3, nat: "Symmetric" },
    ];
    const edges = groups.map((group) => ({ ...group, stay: "30s", away: "2s", exit: "Crash" }));
    const { totals } = simulate(topology, { duration: "30s", measureFrom: "5s", edges });
    expect(totals.continuity).toBe(100);
    // The public edges alone could carry a third.
    expect(totals.offload).toBeGreaterThan(70);
  });

  test("a fifth of the edges cheat, each in its own way, and the others lose no block and no place", () => {
    const swarm = swarmOf(topology, 5 * SENDERS_CHEATS.length);
    const cheats = sampleOf(
      swarm.edges.filter(({ sends }) => sends.at(-20) > swarm.nowMs - 1000),
      SENDERS_CHEATS.length,
      swarm.random,
    );
    const honest = swarm.edges.filter((edge) => !cheats.includes(edge));
    cheats.forEach((edge, index) => edge.turn(SENDERS_CHEATS[index]));
    swarm.run(14_000);
    const isOut = (edge) => swarm.verdictsOn([edge]).some(({ forMs }) => forMs > 60_000);
    const out = cheats.filter(isOut);
    // Where blocks are pulled, one that under-uploads just refuses some. It has no victims, and is a matter for the audit.
    const kinds = out.map((edge) => SENDERS_CHEATS[cheats.indexOf(edge)]);
    const isPulled = ["Mesh", "Alliance"].includes(topology);
    expect(kinds).toEqual(expect.arrayContaining(SENDERS_CHEATS.filter((kind) => !isPulled || kind !== "Stint")));
    expect(idsOf(honest.filter(({ parents }) => parents.some((parent) => out.includes(parent))))).toEqual([]);
    expect(swarm.verdictsOn(honest)).toEqual([]);
    expect(honest.flatMap(({ played }) => played.filter(isForged))).toEqual([]);
    for (const edge of cheats) edge.kill();
    expectFlawless(swarm);
  });

  test("a fifth of the edges that lie put no honest edge out, and draw no more than their own copies", () => {
    const swarm = swarmOf(topology, 15);
    const [liars, honest] = [swarm.edges.slice(0, 3), swarm.edges.slice(3)];
    for (const liar of liars) liar.turn("Slander");
    expect(swarm.measure(12_000).cloud).toBeLessThan(NEAR_FLOOR + liars.length);
    const { shape, missesInDoubt, blacklistedEdges } = swarm.report();
    // What the operator rents by.
    expect(shape.unparented / shape.stripes).toBeLessThanOrEqual(liars.length);
    expect(missesInDoubt || blacklistedEdges === liars.length).toBe(true);
    expect(swarm.verdictsOn(honest)).toEqual([]);
    for (const liar of liars) liar.kill();
    expectFlawless(swarm);
  });
});
