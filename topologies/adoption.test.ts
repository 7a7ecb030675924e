import { describe, expect, test } from "vitest";
import { seededRandom, shuffled } from "../common/base/random.ts";
import { Contribution } from "../common/model/contribution.ts";
import { canLink, IN_CLUSTER } from "../common/model/reachability.ts";
import { TOPOLOGIES } from "./index.ts";
import { TopologyHarness } from "./placed/testing/topology-harness.ts";

const SEEDS = Array.from({ length: Number(process.env.PROPERTY_RUNS ?? 6) }, (_, index) => index + 1);
const CLOUD = { nat: "public", lan: "" };

const pick = (random, items) => items[Math.floor(random() * items.length)];

/** A swarm of mixed edges and pods that has had some churn, and then `restMs` of quiet. */
function settled(name, seed, restMs = 15_000) {
  const random = seededRandom(seed);
  const [stripes, maxHops] = [pick(random, [2, 4, 8, 16]), pick(random, [4, 6, 12])];
  const topology = TOPOLOGIES.get(name).create(stripes);
  const zones = pick(random, [[""], ["a", "b", "c"]]);
  const swarm = new TopologyHarness({ stripes, maxHops, zones, topology, source: pick(random, [1.5, 3, 6]) });
  const uploads = pick(random, [
    [0, 0.3, 0.7, 1.1, 1.6],
    [0.4, 1.2, 2, 4],
  ]);
  const outside = pick(random, [0, 0, 0.5, 1]);
  for (const role of ["angel", "angel", "helper"]) if (random() < 0.4) swarm.put(`${role}-${random()}`, role, 4, CLOUD);
  for (let index = 0; index < 36; index++) {
    const position = {
      nat: pick(random, ["public", "cone", "cone", "symmetric"]),
      lan: `lan-${pick(random, [0, 1, index, index])}`,
    };
    swarm.put(`edge-${index}`, "edge", pick(random, uploads), random() < outside ? position : IN_CLUSTER);
    if (index % 6 === 5) swarm.remove(pick(random, swarm.edges));
    if (index % 6 === 5) swarm.wait(250);
  }
  for (const id of swarm.edges) if (random() < 0.2) topology.setFallbacks?.(id, [0, 1]);
  swarm.wait(restMs);
  return Object.assign(swarm, { name, maxHops, random });
}

/** The swarm of a new registrar, which the peers join in another order. */
function successor(old, { reports = old.routes, gone = [] } = {}) {
  const { name, stripes, maxHops, random, nowMs } = old;
  const [source, ...peers] = old.members.values();
  const topology = TOPOLOGIES.get(name).create(stripes);
  const swarm = Object.assign(new TopologyHarness({ stripes, maxHops, topology, source: source.streams }), { nowMs });
  for (const peer of shuffled(peers, random)) {
    if (gone.includes(peer.id)) continue;
    swarm.members.set(peer.id, { ...peer, joinedAtMs: nowMs });
    topology.put(swarm.members.get(peer.id));
  }
  // Reading the shape places the peers, which the adoption must then undo.
  if (random() < 0.2) topology.shape();
  topology.adopt(
    new Map([...reports].map(([id, routes]) => [id, routes.map((route) => ({ ...route, reportRoute: undefined }))])),
  );
  swarm.read();
  return swarm;
}

function linksOf({ routes }) {
  const describeRoute = (id, { stripe, stripes, parent, urgent, turn, place, isFallback }) =>
    [id, stripe, stripes, parent, urgent, turn, place, isFallback].join();
  return [...routes].flatMap(([id, own]) => own.map((route) => describeRoute(id, route))).sort();
}

/** Reports of which a third are false in some way, and some are missing or doubled. */
function lies({ routes, members, random }) {
  const ids = [...members.keys(), "stranger", undefined];
  const numbers = [0, 1, 2, 3, 4, 5, 7, 16, 32, 31, -1, 0.5, NaN, 2 ** 31, 2 ** 31 + 1, 2 ** 32 - 1, 2 ** 53];
  const lie = (route) =>
    pick(random, [
      { ...route, parent: pick(random, ids) },
      { ...route, parent: pick(random, ids.slice(0, 6)) },
      { ...route, [pick(random, ["stripe", "stripes", "place", "turn"])]: pick(random, numbers) },
      { ...route, urgent: random() < 0.5, isFallback: random() < 0.5 },
    ]);
  const all = [...routes.values()];
  const falsify = (own) =>
    [...own, ...(random() < 0.2 ? pick(random, all) : [])].map((one) => (random() < 0.33 ? lie(one) : one));
  return new Map(
    [...routes].flatMap(([id, own]) =>
      random() < 0.1 ? [] : [[id, falsify(random() < 0.1 ? pick(random, all) : own)]],
    ),
  );
}

/** The broken rules on links and uploads, in words. */
function violations({ routes, members }) {
  const sent = new Map();
  const found = [...members.keys()]
    .filter((id) => id !== "source" && !routes.has(id))
    .map((id) => `${id} was told nothing`);
  for (const [id, own] of routes) {
    for (const { parent, stripes } of own.filter(({ parent }) => parent)) {
      if (!canLink(members.get(id), members.get(parent))) found.push(`${id} cannot reach ${parent}`);
      sent.set(parent, (sent.get(parent) ?? 0) + 1 / stripes);
    }
  }
  for (const [id, streams] of sent)
    if (streams > members.get(id).streams + 0.02) found.push(`${id} is over its upload`);
  return found;
}

describe.each([...TOPOLOGIES])("%s", (name, { edgesChooseParents }) => {
  const seeds = edgesChooseParents ? SEEDS.slice(0, SEEDS.length / 3) : SEEDS;

  test.each(seeds)("swarm %i keeps its routes, and its invariants when peers lie", (seed) => {
    const old = settled(name, seed);
    const [adopted, deceived] = [successor(old), successor(old, { reports: lies(old) })];
    const before = linksOf(old);
    expect(linksOf(adopted)).toEqual(before);
    adopted.wait(10_000);
    if (old.wait(10_000) === 0) expect(linksOf(adopted)).toEqual(before);

    for (const waitMs of [0, 1000]) {
      deceived.wait(waitMs);
      expect(violations(deceived)).toEqual([]);
      if (edgesChooseParents) continue;
      const { wrong, depth } = deceived.pushRound();
      expect(wrong).toEqual([]);
      const hasLans = [...old.members.values()].some(({ nat, role }) => role === "edge" && nat !== "cluster");
      if (name === "MultiTree" && !hasLans) expect(depth).toBeLessThanOrEqual(old.maxHops);
    }
  });
});

/** A settled swarm in the cluster, with upload to spare. */
function roomy(name, count, restMs = 12_000) {
  const swarm = new TopologyHarness({ stripes: 4, topology: TOPOLOGIES.get(name).create(4) });
  for (const streams of [1.5, 3]) swarm.addEdges(count / 2, streams);
  swarm.wait(restMs);
  return Object.assign(swarm, { name, maxHops: 16, random: seededRandom(1) });
}

const movedOf = (old, swarm) => swarm.edges.filter((id) => swarm.parentsOf(id).join() !== old.parentsOf(id).join());

test("in a multi-tree only the children of the edges that have gone move", () => {
  const old = roomy("MultiTree", 60);
  for (let run = 0; run < 5; run++) {
    const gone = [0, 1, 2].map(() => pick(old.random, old.edges));
    const swarm = successor(old, { gone });
    const children = swarm.edges.filter((id) => old.parentsOf(id).some((parent) => gone.includes(parent)));
    expect([movedOf(old, swarm), swarm.pushRound().wrong]).toEqual([children, []]);
  }
});

test("in a cube one edge fills the hole of an edge that has gone, and a silent edge keeps its vertex", () => {
  const old = roomy("Hypercube", 50);
  const placeOf = (swarm, id) => swarm.routes.get(id)[0].place;
  const [gone, silent] = [1, 2].map((vertex) => old.edges.find((id) => placeOf(old, id) === vertex));
  const swarm = successor(old, { gone: [gone], reports: [...old.routes].filter(([id]) => id !== silent) });
  const moved = swarm.edges.filter((id) => placeOf(swarm, id) !== placeOf(old, id));
  expect([moved.map((id) => placeOf(swarm, id)), swarm.pushRound().wrong]).toEqual([[1], []]);
});

test("the bootstrap trees are adopted while they stand, and built again when few edges report", () => {
  const young = roomy("Mesh", 20, 1000);
  expect(linksOf(successor(young))).toEqual(linksOf(young));
  const old = roomy("Mesh", 20);
  expect(successor(old, { reports: [...old.routes].slice(0, 8) }).pushRound().wrong).toEqual([]);
});

test("a root that earned its place keeps it while contributions are measured again", () => {
  const old = roomy("Alliance", 20);
  const idle = old.edges.filter((id) => old.routes.get(id).length === 0);
  for (const peer of old.members.values())
    Object.assign(peer, { contribution: new Contribution(), streams: idle.includes(peer.id) ? 9 : peer.streams });
  const swarm = successor(old);
  swarm.wait(10_000);
  expect(linksOf(swarm)).toEqual(linksOf(old));
});
