import { afterEach, describe, expect, test, vi } from "vitest";
import { ALLIANCE } from "../../topologies/distributed/alliance/alliance.ts";
import { Ally } from "../../topologies/distributed/alliance/ally.ts";
import { OPEN, PORTFOLIOS } from "../../topologies/distributed/alliance/scope.ts";
import { MOST_MEMBERS, MOST_SEATS } from "../../topologies/distributed/alliance/membership.ts";
import { expectFlawless, TestSwarm } from "../testing/test-swarm.ts";

const OUTSIDE = { outsideAddresses: { source: "registrar:7400", store: "cloud:7401" } };

/** A swarm of alliances, with a way into each edge's organiser. Without an input, alliances form all the same. */
function allied(seed, { inputUp = false, ...settings } = {}) {
  const parts = new Map();
  vi.spyOn(ALLIANCE, "createStrategy").mockImplementation((member) => {
    parts.set(member.record.id, { member, ally: new Ally(member) });
    return parts.get(member.record.id).ally;
  });
  const swarm = new TestSwarm(seed, { topology: "Alliance", latencyMs: 3000, stripes: 8, ...settings });
  const allyOf = ({ contact }) => parts.get(contact.id).ally;
  return Object.assign(swarm, {
    inputUp,
    allyOf,
    memberOf: ({ contact }) => parts.get(contact.id).member,
    awake: () => swarm.edges.filter(({ isFrozen }) => !isFrozen),
    alliesOf: (edge) => allyOf(edge).parents.map(({ id }) => swarm.nodes.get(id)),
  });
}

const idsOf = (records) => records.map(({ id }) => id);

/** The most hops from one edge to any other, or Infinity. */
function radiusOf(swarm, [first, ...others]) {
  const hops = new Map([[first, 0]]);
  for (const [edge, count] of hops)
    for (const ally of swarm.alliesOf(edge)) if (!hops.has(ally) && others.includes(ally)) hops.set(ally, count + 1);
  return Math.max(...others.map((edge) => hops.get(edge) ?? Infinity));
}

/** Alliances keep to h and k, and every member of one is alive and has the same list of it. */
function expectSound(swarm) {
  const lists = (edge) => new Map(swarm.allyOf(edge).seats.all.map((seat) => [seat.alliance, idsOf(seat.members)]));
  const all = new Map(swarm.awake().map((edge) => [edge.contact.id, lists(edge)]));
  for (const own of all.values()) {
    expect(own.size).toBeGreaterThan(0);
    expect(own.size).toBeLessThanOrEqual(MOST_SEATS);
    for (const [alliance, members] of own) {
      expect(members.length).toBeLessThanOrEqual(MOST_MEMBERS);
      expect(members.map((id) => all.get(id)?.get(alliance))).toEqual(members.map(() => members));
    }
  }
}

afterEach(() => vi.restoreAllMocks());

describe("alliances", () => {
  test("form in a flash crowd, and mend after crashes, departures and silent deaths", () => {
    const swarm = allied(1);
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
    expect(Math.min(...swarm.awake().map((edge) => swarm.alliesOf(edge).length))).toBeGreaterThanOrEqual(4);
  });

  test("take in edges that come one by one without forming a chain", () => {
    const swarm = allied(2);
    for (let count = 0; count < 60; count++) {
      swarm.addEdges(1);
      swarm.run(200);
    }
    expect(radiusOf(swarm, swarm.edges.slice(0, -5))).toBeLessThanOrEqual(3);
  });

  test.for([2, 3, 5])("of %i edges merge into one", (count) => {
    const swarm = allied(count);
    const edges = swarm.addEdges(count);
    swarm.run(15_000);
    expectSound(swarm);
    for (const edge of edges) expect(swarm.alliesOf(edge)).toHaveLength(count - 1);
    expect(swarm.allyOf(edges[0]).seats.all).toHaveLength(1);
  });

  test("give edges behind symmetric NATs the one public edge", () => {
    const swarm = allied(3, OUTSIDE);
    swarm.addEdges(12, { nat: "cone" });
    const [open] = swarm.addEdges(1, { nat: "public" });
    const hidden = swarm.addEdges(6, { nat: "symmetric" });
    swarm.run(12_000);
    for (const edge of hidden) expect(idsOf(swarm.allyOf(edge).parents)).toEqual([open.contact.id]);
  });

  test("learn that members are behind cones, once those have found it out", () => {
    const swarm = allied(8, OUTSIDE);
    swarm.addEdges(1, { nat: "public" });
    const cones = swarm.addEdges(4, { nat: "cone" });
    swarm.run(8000);
    for (const edge of cones) expect(swarm.alliesOf(edge)).toHaveLength(4);
  });

  test("expel a member on the word of two others, and not of one", () => {
    const swarm = allied(4);
    swarm.addEdges(5);
    swarm.run(12_000);
    const [{ alliance, members }] = swarm.allyOf(swarm.edges[0]).seats.all;
    const [convener, accused, ...others] = members.map(({ id }) => swarm.nodes.get(id));
    const isSeatedAfterWordOf = (edge) => {
      swarm.allyOf(edge).onAuditResult(accused.contact.id, true);
      swarm.run(60);
      const seat = swarm.allyOf(convener).seats.all.find((one) => one.alliance === alliance);
      return idsOf(seat.members).includes(accused.contact.id);
    };
    expect(others.slice(0, 2).map(isSeatedAfterWordOf)).toEqual([true, false]);
  });

  test("ignore a list of members from an edge that has no say", () => {
    const swarm = allied(5);
    swarm.addEdges(5);
    swarm.run(12_000);
    const [{ alliance, members }] = swarm.allyOf(swarm.edges[0]).seats.all;
    const [victim, liar] = members.slice(3);
    for (const value of [{ alliance }, { alliance: 7 }, { alliance: 8, splitFrom: alliance }]) {
      const note = { $case: "alliance", value: { body: { $case: "muster", value: { scope: OPEN, ...value } } } };
      swarm.memberOf(swarm.nodes.get(liar.id)).send(victim, note, [liar, victim]);
    }
    swarm.run(200);
    expect(swarm.allyOf(swarm.nodes.get(victim.id)).seats.all).toMatchObject([{ alliance, members }]);
  });
});

test("a zone has one envoy for each portfolio, also after its envoys have died, and few others have allies abroad", () => {
  const swarm = allied(6);
  const zones = ["a", "b"];
  for (const zone of zones) swarm.addEdges(30, { zone });
  const edgesOf = (zone) => swarm.edges.filter(({ place }) => place.zone === zone);
  const portfoliosOf = (edge) => swarm.allyOf(edge).envoys.own;
  const all = Array.from({ length: PORTFOLIOS }, (_, portfolio) => portfolio);
  swarm.run(6000);
  for (const zone of zones) expect(edgesOf(zone).flatMap(portfoliosOf).sort()).toEqual(all);
  for (const edge of edgesOf("a")) if (portfoliosOf(edge).length > 0) edge.kill();
  swarm.run(13_000);
  for (const zone of zones) {
    const abroad = edgesOf(zone).filter((edge) => swarm.alliesOf(edge).some(({ place }) => place.zone !== zone));
    expect(edgesOf(zone).flatMap(portfoliosOf).sort()).toEqual(all);
    expect(abroad.flatMap(portfoliosOf).sort()).toEqual(all);
    const isRoot = ({ feeds }) => feeds.some(({ urgent }) => urgent);
    expect(abroad.filter((edge) => portfoliosOf(edge).length === 0 && !isRoot(edge)).length).toBeLessThanOrEqual(2);
    expect(radiusOf(swarm, edgesOf(zone))).toBeLessThanOrEqual(3);
  }
});

test("edges with and without upload carry the stream between them, through a pause in the input", () => {
  const swarm = allied(7, { inputUp: true });
  swarm.addEdges(4, { uploadBps: 10e6 });
  swarm.addEdges(8, { uploadBps: 0 });
  swarm.run(10_000);
  swarm.inputUp = false;
  swarm.run(6000);
  swarm.inputUp = true;
  expect(swarm.measure(4000).cloud).toBeLessThan(1.2);
  expectFlawless(swarm);
});
