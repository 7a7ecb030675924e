import { afterEach, describe, expect, test, vi } from "vitest";
import { ALLIANCE, AllianceStrategy } from "../../topologies/distributed/alliance/alliance.ts";
import {
  MAX_MEMBERS,
  MAX_MEMBERSHIPS,
  OPEN,
  STRIPE_CLASSES,
} from "../../topologies/distributed/alliance/membership.ts";
import { expectFlawless, TestSwarm } from "../testing/test-swarm.ts";

const OUTSIDE = { outsideAddresses: { source: "registrar:7400", store: "cloud:7401" } };

/** A swarm of alliances, with a way into each edge's strategy. Without an input, alliances form all the same. */
function allianceSwarm(seed, { inputUp = false, ...settings } = {}) {
  const parts = new Map();
  vi.spyOn(ALLIANCE, "createStrategy").mockImplementation((context) => {
    parts.set(context.record.id, { context, strategy: new AllianceStrategy(context) });
    return parts.get(context.record.id).strategy;
  });
  const swarm = new TestSwarm(seed, { topology: "Alliance", latencyMs: 3000, stripes: 8, ...settings });
  const strategyOf = ({ contact }) => parts.get(contact.id).strategy;
  return Object.assign(swarm, {
    inputUp,
    strategyOf,
    contextOf: ({ contact }) => parts.get(contact.id).context,
    awake: () => swarm.edges.filter(({ isFrozen }) => !isFrozen),
    neighboursOf: (edge) => strategyOf(edge).parents.map(({ id }) => swarm.nodes.get(id)),
  });
}

const idsOf = (records) => records.map(({ id }) => id);

/** The most hops from one edge to any other, or Infinity. */
function radiusOf(swarm, [first, ...others]) {
  const hops = new Map([[first, 0]]);
  for (const [edge, count] of hops)
    for (const neighbour of swarm.neighboursOf(edge))
      if (!hops.has(neighbour) && others.includes(neighbour)) hops.set(neighbour, count + 1);
  return Math.max(...others.map((edge) => hops.get(edge) ?? Infinity));
}

/** Alliances keep to h and k, and every member of one is alive and has the same list of it. */
function expectSound(swarm) {
  const lists = (edge) =>
    new Map(
      swarm.strategyOf(edge).memberships.all.map((membership) => [membership.alliance, idsOf(membership.members)]),
    );
  const all = new Map(swarm.awake().map((edge) => [edge.contact.id, lists(edge)]));
  for (const own of all.values()) {
    expect(own.size).toBeGreaterThan(0);
    expect(own.size).toBeLessThanOrEqual(MAX_MEMBERSHIPS);
    for (const [alliance, members] of own) {
      expect(members.length).toBeLessThanOrEqual(MAX_MEMBERS);
      expect(members.map((id) => all.get(id)?.get(alliance))).toEqual(members.map(() => members));
    }
  }
}

afterEach(() => vi.restoreAllMocks());

describe("alliances", () => {
  test("form in a flash crowd, and mend after crashes, departures and silent deaths", () => {
    const swarm = allianceSwarm(1);
    const edges = swarm.addEdges(60);
    swarm.run(5000);
    expectSound(swarm);
    expect(radiusOf(swarm, edges)).toBeLessThanOrEqual(3);
    for (const edge of edges.slice(0, 15)) edge.kill();
    for (const edge of edges.slice(15, 22)) edge.leave();
    for (const edge of edges.slice(22, 30)) edge.freeze();
    swarm.run(17_000);
    expectSound(swarm);
    expect(radiusOf(swarm, swarm.awake())).toBeLessThanOrEqual(3);
    expect(Math.min(...swarm.awake().map((edge) => swarm.neighboursOf(edge).length))).toBeGreaterThanOrEqual(4);
  });

  test("take in edges that come one by one without forming a chain", () => {
    const swarm = allianceSwarm(2);
    for (let count = 0; count < 60; count++) {
      swarm.addEdges(1);
      swarm.run(200);
    }
    expect(radiusOf(swarm, swarm.edges.slice(0, -5))).toBeLessThanOrEqual(3);
  });

  test.for([2, 3, 5])("of %i edges merge into one", (count) => {
    const swarm = allianceSwarm(count);
    const edges = swarm.addEdges(count);
    swarm.run(15_000);
    expectSound(swarm);
    for (const edge of edges) expect(swarm.neighboursOf(edge)).toHaveLength(count - 1);
    expect(swarm.strategyOf(edges[0]).memberships.all).toHaveLength(1);
  });

  test("give edges behind symmetric NATs the one public edge", () => {
    const swarm = allianceSwarm(3, OUTSIDE);
    swarm.addEdges(12, { nat: "cone" });
    const [open] = swarm.addEdges(1, { nat: "public" });
    const hidden = swarm.addEdges(6, { nat: "symmetric" });
    swarm.run(12_000);
    for (const edge of hidden) expect(idsOf(swarm.strategyOf(edge).parents)).toEqual([open.contact.id]);
  });

  test("learn that members are behind cones, once those have found it out", () => {
    const swarm = allianceSwarm(8, OUTSIDE);
    swarm.addEdges(1, { nat: "public" });
    const cones = swarm.addEdges(4, { nat: "cone" });
    swarm.run(8000);
    for (const edge of cones) expect(swarm.neighboursOf(edge)).toHaveLength(4);
  });

  test("remove a member on the votes of two others, and not of one", () => {
    const swarm = allianceSwarm(4);
    swarm.addEdges(5);
    swarm.run(12_000);
    const [{ alliance, members }] = swarm.strategyOf(swarm.edges[0]).memberships.all;
    const [coordinator, accused, ...others] = members.map(({ id }) => swarm.nodes.get(id));
    const isMemberAfterVoteOf = (edge) => {
      swarm.strategyOf(edge).onAuditResult(accused.contact.id, true);
      swarm.run(60);
      const membership = swarm.strategyOf(coordinator).memberships.all.find((one) => one.alliance === alliance);
      return idsOf(membership.members).includes(accused.contact.id);
    };
    expect(others.slice(0, 2).map(isMemberAfterVoteOf)).toEqual([true, false]);
  });

  test("ignore a list of members from an edge that is not the coordinator", () => {
    const swarm = allianceSwarm(5);
    swarm.addEdges(5);
    swarm.run(12_000);
    const [{ alliance, members }] = swarm.strategyOf(swarm.edges[0]).memberships.all;
    const [victim, liar] = members.slice(3);
    for (const value of [{ alliance }, { alliance: 7 }, { alliance: 8, splitFrom: alliance }]) {
      const message = { $case: "alliance", value: { body: { $case: "memberList", value: { scope: OPEN, ...value } } } };
      swarm.contextOf(swarm.nodes.get(liar.id)).send(victim, message, [liar, victim]);
    }
    swarm.run(200);
    expect(swarm.strategyOf(swarm.nodes.get(victim.id)).memberships.all).toMatchObject([{ alliance, members }]);
  });
});

test("a zone has one gateway for each stripe class, also after they have died, and few others have neighbours outside", () => {
  const swarm = allianceSwarm(6);
  const zones = ["a", "b"];
  for (const zone of zones) swarm.addEdges(30, { zone });
  const edgesOf = (zone) => swarm.edges.filter(({ place }) => place.zone === zone);
  const stripeClassesOf = (edge) => swarm.strategyOf(edge).gateways.own;
  const all = Array.from({ length: STRIPE_CLASSES }, (_, stripeClass) => stripeClass);
  swarm.run(6000);
  for (const zone of zones) expect(edgesOf(zone).flatMap(stripeClassesOf).sort()).toEqual(all);
  for (const edge of edgesOf("a")) if (stripeClassesOf(edge).length > 0) edge.kill();
  swarm.run(13_000);
  for (const zone of zones) {
    const remote = edgesOf(zone).filter((edge) => swarm.neighboursOf(edge).some(({ place }) => place.zone !== zone));
    expect(edgesOf(zone).flatMap(stripeClassesOf).sort()).toEqual(all);
    expect(remote.flatMap(stripeClassesOf).sort()).toEqual(all);
    const isRoot = ({ feeds }) => feeds.some(({ urgent }) => urgent);
    expect(remote.filter((edge) => stripeClassesOf(edge).length === 0 && !isRoot(edge)).length).toBeLessThanOrEqual(2);
    expect(radiusOf(swarm, edgesOf(zone))).toBeLessThanOrEqual(3);
  }
});

test("edges with and without upload carry the stream between them, through a pause in the input", () => {
  const swarm = allianceSwarm(7, { inputUp: true });
  swarm.addEdges(4, { uploadBps: 10e6 });
  swarm.addEdges(8, { uploadBps: 0 });
  swarm.run(10_000);
  swarm.inputUp = false;
  swarm.run(6000);
  swarm.inputUp = true;
  expect(swarm.measure(4000).cloud).toBeLessThan(1.2);
  expectFlawless(swarm);
});
