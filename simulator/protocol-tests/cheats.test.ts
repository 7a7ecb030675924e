import { describe, expect, test } from "vitest";
import { MisconductReport_Kind } from "../../proto/generated/halocast/v1/session.ts";
import { cheatTrial } from "../testing/cheat-trial.ts";
import { wideSwarm } from "../testing/failure-trial.ts";
import { expectFlawless, settled, TestSwarm } from "../testing/test-swarm.ts";
import { CHEATS, isForged } from "../world/cheat.ts";

const childrenOf = (swarm, { contact }) =>
  swarm.edges.filter(({ feeds }) => feeds.some(({ parent }) => parent.id === contact.id));
const busiest = (swarm) => swarm.edges.toSorted((a, b) => childrenOf(swarm, b).length - childrenOf(swarm, a).length)[0];

describe.each(["MultiTree", "Hypercube"])("%s", (topology) => {
  test.each([...CHEATS.map((kind) => [kind, [kind]]), ["do all of those", CHEATS]])(
    "a fifth of the edges that %s are out within 10 s, and cost the others nothing",
    (_, kinds) => {
      const swarm = wideSwarm(1, 25, { topology });
      const { cheats, honest, outMs, wronged, missed } = cheatTrial(swarm, kinds);
      expect([cheats.length, wronged, missed]).toEqual([5, [], 0]);
      expect(Math.max(...outMs)).toBeLessThan(10_000);
      expect(honest.filter(({ parents }) => parents.some((parent) => cheats.includes(parent))).length).toBe(0);
      expect(honest.flatMap(({ played }) => played.filter(isForged))).toEqual([]);
      expect(swarm.invariants.verdicts().filter(({ outcome }) => outcome !== "held")).toEqual([]);
    },
  );

  test("a gang of four among an edge's children cannot get it blacklisted: its verifiers clear it", () => {
    const swarm = wideSwarm(2, 25, { topology });
    const victim = swarm.edges.find((edge) => [4, 5].includes(childrenOf(swarm, edge).length));
    const gang = childrenOf(swarm, victim).slice(0, 4);
    for (const liar of gang) liar.turn("Slander").targets = (parent) => parent === victim.contact.id;
    swarm.run(2500);
    expect(childrenOf(swarm, victim).filter((edge) => !gang.includes(edge)).length).toBeGreaterThan(4);
    swarm.run(12_000);
    expect([...swarm.demoted, ...swarm.blacklisted]).not.toContain(victim.contact.id);
    expect(victim.feeds.map(({ parent }) => parent.role)).not.toContain("store");
    // In a cube the store stands in for the parent that each liar has refused.
    expect(swarm.measure(4000).cloud).toBeLessThan(1 + gang.length / 4);
    expectFlawless(swarm);
  });

  test("liars that accuse nobody, and claim misses and delays, change nothing that the operator rents by", () => {
    const swarm = settled(1, 20, { topology, stripes: 0 });
    const before = swarm.report();
    for (const liar of swarm.edges.slice(0, 4)) liar.turn("Slander").targets = () => false;
    const { cloud } = swarm.measure(10_000);
    const after = swarm.report();
    expect(after.traffic.missedBlocks).toBeGreaterThan(0);
    expect([after.missesInDoubt, after.timing.maxHops, after.shape]).toEqual([
      true,
      before.timing.maxHops,
      before.shape,
    ]);
    expect(cloud).toBeLessThan(1.05);
  });
});

test.each([
  ["Mesh", 6, 17, "Forge"],
  ["Mesh", 5, 17, "Forge"],
  ["Mesh", 4, 4, "Forge"],
  ["Alliance", 4, 8, "Replay"],
  ["MarketTree", 4, 8, "Withhold"],
])("in a %s of %i edges and %i stripes, where every witness is a root, one that will %s is blacklisted", (...trial) => {
  const [topology, edges, stripes, kind] = trial;
  for (const seed of [1, 2, 3]) {
    const swarm = new TestSwarm(seed, { topology, stripes, latencyMs: 3000, uploadBps: { edge: 2.7e6 } });
    swarm.addEdges(edges);
    swarm.run(11_000);
    const [cheat] = swarm.edges.toSorted((a, b) => b.sends.length - a.sends.length);
    cheat.turn(kind);
    swarm.run(10_000);
    expect([swarm.blacklisted, swarm.demoted], `seed ${seed}`).toEqual([[cheat.contact.id], []]);
  }
});

test("a forger that is the root of every stripe is blacklisted by three weak edges", () => {
  const swarm = new TestSwarm(1, { topology: "Mesh", stripes: 4, latencyMs: 3000, uploadBps: { edge: 2.7e6 } });
  const [cheat] = swarm.addEdges(1, { uploadBps: 20e6 });
  swarm.addEdges(3);
  swarm.run(11_000);
  expect(cheat.feeds.filter(({ urgent }) => urgent)).toHaveLength(4);
  cheat.turn("Forge");
  swarm.run(10_000);
  expect(swarm.blacklisted).toEqual([cheat.contact.id]);
});

test.each([
  ["Withhold", "shed", "blacklisted"],
  ["Forge", "blacklisted", "demoted"],
])("an edge that is short of CPU and seems to %s is %s, and not %s", (kind, verdict, other) => {
  const swarm = settled(1, 20, { topology: "Hypercube", stripes: 0 });
  const edge = busiest(swarm);
  edge.turn(kind);
  for (let round = 0; round < 8; round++) {
    edge.freeze();
    swarm.run(350);
    edge.thaw();
    swarm.run(1150);
  }
  expect([new Set(swarm[verdict]), swarm[other]]).toEqual([new Set([edge.contact.id]), []]);
});

test("a cheat is warned, then blacklisted, and cannot come back under its name", () => {
  const swarm = settled(1, 20, { topology: "Hypercube", stripes: 0 });
  const cheat = busiest(swarm);
  const { id } = cheat.contact;
  cheat.turn("Withhold");
  swarm.run(8000);
  expect(swarm.findings.filter((finding) => finding.id === id)).toMatchObject([
    { type: "warned", offence: "withholding" },
    { type: "blacklisted", offence: "withholding", forMs: 600_000 },
  ]);
  cheat.kill();
  const again = swarm.add(id, "edge");
  swarm.run(3000);
  expect([again.peer.ready, swarm.report().edges, swarm.report().blacklistedEdges]).toEqual([false, 19, 1]);
});

test.each([
  { cameLate: true },
  { heldForMs: 1 },
  { burstMs: 1000 },
  { heldForMs: NaN },
  { heldForMs: 1e9, burstMs: NaN },
])("a withholder that answers %o is blacklisted all the same", (excuse) => {
  const swarm = settled(1, 12);
  const cheat = busiest(swarm);
  cheat.turn("Deny").excuse = excuse;
  swarm.run(9000);
  expect(swarm.findings.filter(({ forMs }) => forMs >= 80_000).map(({ id }) => id)).toEqual([cheat.contact.id]);
});

test("a misconduct report counts only from a child", () => {
  const swarm = settled(1, 20);
  const victim = busiest(swarm);
  const strangers = swarm.edges.filter((edge) => edge !== victim && !childrenOf(swarm, victim).includes(edge));
  const value = { parent: victim.contact.id, kind: MisconductReport_Kind.FORGED, sequence: 0 };
  for (const stranger of strangers) swarm.say(stranger, { $case: "misconductReport", value });
  expect([strangers.length > 5, swarm.findings]).toEqual([true, []]);
});

test("a slow network makes no edge a cheat", () => {
  const swarm = settled(2, 20, { topology: "Hypercube", stripes: 0, delayMs: 260 });
  swarm.run(20_000);
  expect(swarm.findings.filter(({ type, forMs }) => type === "blacklisted" || forMs > 20_000)).toEqual([]);
});
