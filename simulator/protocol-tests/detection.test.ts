import { describe, expect, test } from "vitest";
import { hmacOf } from "../../sidecar/core/protocol/report-hmac.ts";
import { strike } from "../scenario/faults.ts";
import { FAULTS, trial, wideSwarm } from "../testing/failure-trial.ts";
import { mostSubscribed, expectFlawless, settled } from "../testing/test-swarm.ts";

const CUBE = { topology: "Hypercube", stripes: 0 };
const TRICKLE = { kind: "Throttle", link: "400k" };

const childrenOf = (swarm, { contact }) =>
  swarm.edges.filter(({ feeds }) => feeds.some(({ parent }) => parent.id === contact.id));
const leaderOf = (swarm, { contact }) =>
  swarm.nodes.get(swarm.edges.flatMap(({ feeds }) => feeds).find(({ parent }) => parent.id === contact.id).leader);

/** In a cube of 40, whose last level is the third. */
function atLevel(swarm, level) {
  const levelOf = (edge) => (edge ? 1 + levelOf(leaderOf(swarm, edge)) : 0);
  return swarm.edges.find((edge) => levelOf(edge) === level);
}

describe.each(Object.entries(FAULTS))("%s", (name, fault) => {
  test.each([1, 2, 3])("at level %i costs no block, and only that edge its place", (level) => {
    const swarm = wideSwarm(level, 40);
    const outcome = trial(swarm, atLevel(swarm, level), fault);
    expect(outcome).toMatchObject({ wronglyDemoted: 0, missed: 0 });
    expect(outcome.sinceEvidenceMs).toBeLessThan(fault.kind === "Throttle" ? 1500 : 1000);
  });

  test("in a multi-tree is caught as quickly", () => {
    const swarm = wideSwarm(1, 24, { topology: "MultiTree" });
    const outcome = trial(swarm, mostSubscribed(swarm), fault);
    expect(outcome).toMatchObject({ wronglyDemoted: 0, missed: 0 });
    expect(outcome.sinceEvidenceMs).toBeLessThan(1000);
  });
});

test("reports ride on deliveries round a silent vertex to its leader, who has it demoted", () => {
  const swarm = wideSwarm(1, 63);
  const victim = atLevel(swarm, 3);
  const leader = leaderOf(swarm, victim);
  expect(trial(swarm, victim, { kind: "Freeze" }).judge).toBe("leader");
  expect(leader.leaderVerdicts).toBeGreaterThan(0);
  expect(swarm.edges.filter(({ reports }) => reports > 0).length).toBeGreaterThan(4);
});

test("a vertex and its leader that freeze together are both demoted, and nobody below them", () => {
  const swarm = wideSwarm(2, 40);
  const victim = atLevel(swarm, 3);
  const frozen = [victim, leaderOf(swarm, victim)];
  for (const edge of frozen) edge.freeze();
  swarm.run(2000);
  expect(swarm.demoted.toSorted()).toEqual(frozen.map(({ contact }) => contact.id).sort());
  swarm.run(3000);
  expectFlawless(swarm);
});

test("the findings name a trickling parent's slow links, and it still gets the stream", () => {
  const swarm = settled(1, 16, { stripes: 0 });
  const parent = mostSubscribed(swarm);
  const children = childrenOf(swarm, parent).map(({ contact }) => contact.id);
  const { badLinks } = trial(swarm, parent, TRICKLE);
  expect(badLinks.length).toBeGreaterThan(1);
  for (const link of badLinks)
    expect(link).toMatchObject({ parent: parent.contact.id, child: expect.toBeOneOf(children), fault: "slow" });
  expectFlawless(swarm);
});

test("an edge that keeps failing is tried ever less often, even if it joins again", () => {
  const swarm = settled(1, 20, CUBE);
  const { id } = swarm.edges[0].contact;
  strike(swarm.edges[0], { kind: "Mute" }, swarm.random);
  swarm.run(2500);
  swarm.nodes.get(id).kill();
  const returned = swarm.add(id, "edge");
  strike(returned, { kind: "Mute" }, swarm.random);
  swarm.run(2000);
  expect([returned.played.length > 0, swarm.isReliedOn(returned), swarm.report().demotedEdges]).toEqual([
    true,
    false,
    1,
  ]);
  swarm.run(70_000);
  const demotions = swarm.findings.filter(({ type }) => type === "demoted");
  expect(demotions.map(({ id, forMs }) => [id, forMs])).toEqual([5, 10, 20, 40].map((seconds) => [id, 1000 * seconds]));
  expectFlawless(swarm);
});

test.each([4, 12])("one of %i that is mute from its first link on is demoted each time that it returns", (count) => {
  const swarm = settled(1, count, CUBE);
  const mute = swarm.edges[0];
  strike(mute, { kind: "Mute" }, swarm.random);
  const secondsReliedOn = Array.from({ length: 60 }, () => (swarm.run(1000), swarm.isReliedOn(mute)));
  expect([new Set(swarm.demoted), swarm.demoted.length > 2]).toEqual([new Set([mute.contact.id]), true]);
  expect(secondsReliedOn.filter(Boolean).length).toBeLessThan(15);
  expectFlawless(swarm);
});

test.each(["Hypercube", "MultiTree"])(
  "in a %s, an edge that keeps stalling loses its children with no penalty, but not for one stall",
  (topology) => {
    const swarm = settled(1, 12, { topology, stripes: 16, latencyMs: 6000 });
    const edge = mostSubscribed(swarm);
    const stall = (runMs) => (edge.freeze(), swarm.run(600), edge.thaw(), swarm.run(runMs));
    stall(5000);
    expect(swarm.findings).toEqual([]);
    expect(swarm.isReliedOn(edge)).toBe(true);
    for (let round = 0; round < 5; round++) stall(100);
    expect(swarm.findings).toMatchObject([{ type: "shed", id: edge.contact.id }]);
    expect(swarm.isReliedOn(edge)).toBe(false);
    expectFlawless(swarm);
  },
);

test("a pause of the source gets nobody demoted", () => {
  const swarm = wideSwarm(1, 20);
  const source = swarm.nodes.get("source");
  source.freeze();
  swarm.run(5500);
  source.thaw();
  swarm.run(4000);
  expect([swarm.demoted, swarm.report().edges]).toEqual([[], 20]);
});

test("an edge that has recovered returns to the cube after its backoff", () => {
  const swarm = settled(1, 20, CUBE);
  const undo = strike(swarm.edges[0], TRICKLE, swarm.random);
  swarm.run(3000);
  undo();
  expect(swarm.report().shape.cube.vertices).toBe(19);
  swarm.run(6000);
  expect([swarm.report().shape.cube.vertices, swarm.demoted.length]).toEqual([20, 1]);
  expectFlawless(swarm);
});

test("a vertex with a dead downlink gets none of its parents demoted, and loses its own place", () => {
  const swarm = settled(1, 20, CUBE);
  const deaf = swarm.edges[6];
  for (const { contact } of swarm.edges) swarm.blackHoles.add(`${contact.id}>${deaf.contact.id}`);
  swarm.run(3500);
  expect([swarm.demoted, swarm.report().shape.cube.vertices]).toEqual([[], 19]);
  expectFlawless(swarm);
});

test("one dead link between two sound vertices is gone round, and nobody is demoted", () => {
  const swarm = settled(1, 20, CUBE);
  const [child] = childrenOf(swarm, swarm.edges[0]);
  expect(child.parents).toContain(swarm.edges[0]);
  swarm.blackHoles.add(`${swarm.edges[0].contact.id}>${child.contact.id}`);
  swarm.run(2500);
  expect(child.parents).not.toContain(swarm.edges[0]);
  expect(swarm.measure(30_000).cloud).toBeLessThan(1.3);
  expect(swarm.demoted).toEqual([]);
  expectFlawless(swarm);
});

test("when every uplink fails at once, at most a quarter of the edges are demoted", () => {
  const swarm = settled(1, 22, CUBE);
  for (const edge of swarm.edges) strike(edge, { kind: "Mute", loss: 30 }, swarm.random);
  const demoted = Array.from({ length: 10 }, () => (swarm.run(500), swarm.report().demotedEdges));
  expect(Math.max(...demoted)).toBe(5);
});

test("a verdict counts only from the leader, and only of real links under their witnesses' HMAC tags", () => {
  const swarm = settled(1, 40, CUBE);
  const victim = atLevel(swarm, 2);
  const leader = leaderOf(swarm, victim);
  const links = childrenOf(swarm, victim).map(({ contact, feeds, hmacKey }) => {
    const { stripe } = feeds.find(({ parent }) => parent.id === victim.contact.id);
    const report = {
      suspect: victim.contact.id,
      witness: contact.id,
      stripe,
      throughput: 0,
      losses: 0,
      atMs: swarm.nowMs,
    };
    return { ...report, hmac: hmacOf(report, hmacKey) };
  });
  const accuse = (accuser, accusing) => {
    swarm.say(accuser, { $case: "leaderVerdict", value: { links: accusing } });
    return swarm.demoted;
  };
  const invented = links.map((link) => ({ ...link, witness: victim.contact.id }));
  const forged = links.map((link) => ({ ...link, hmac: hmacOf(link, leader.hmacKey) }));
  expect([accuse(atLevel(swarm, 3), links), accuse(leader, invented), accuse(leader, forged)]).toEqual([[], [], []]);
  expect(accuse(leader, links)).toEqual([victim.contact.id]);
});
