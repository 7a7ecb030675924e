import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Hypercube } from "../../hypercube/hypercube.ts";
import { MultiTree } from "../../multitree/multitree.ts";
import { TopologyHarness } from "../../testing/topology-harness.ts";
import { LanTopology } from "./lan-topology.ts";

const RUNS = { seed: 20130605, numRuns: Number(process.env.PROPERTY_RUNS ?? 60) };
const CLOUD = { nat: "public", lan: "" };

const position = fc.oneof(
  fc.constant({ nat: "cluster", lan: "" }),
  fc.record({ nat: fc.constantFrom("public", "cone", "symmetric"), lan: fc.constantFrom("a", "b", "c") }),
  { weight: 3, arbitrary: fc.record({ nat: fc.constantFrom("public", "cone", "symmetric") }) },
);
const streams = fc.integer({ min: 0, max: 30 }).map((tenths) => tenths / 10);
const index = fc.nat(200);
const step = fc.oneof(
  { weight: 9, arbitrary: fc.record({ join: fc.constant("edge"), streams, position }) },
  { weight: 1, arbitrary: fc.record({ join: fc.constantFrom("angel", "helper"), streams }) },
  { weight: 3, arbitrary: fc.record({ leave: index }) },
  { weight: 2, arbitrary: fc.record({ resize: index, streams }) },
  { weight: 2, arbitrary: fc.record({ avoid: index }) },
  { weight: 1, arbitrary: fc.record({ hops: fc.integer({ min: 2, max: 6 }) }) },
  { weight: 2, arbitrary: fc.record({ waitMs: fc.constantFrom(250, 1000) }) },
);

function take(swarm, action, id) {
  const peers = [...swarm.members.values()].slice(1);
  const chosen = peers[(action.leave ?? action.resize ?? action.avoid) % peers.length];
  const parent = chosen && swarm.parentsOf(chosen.id).find(Boolean);
  if (action.join === "edge") swarm.put(id, "edge", action.streams, { lan: id, ...action.position });
  else if (action.join) swarm.put(id, action.join, 2 * action.streams, CLOUD);
  else if (action.hops) swarm.limitHops(action.hops);
  else if (action.waitMs) swarm.wait(action.waitMs);
  else if (chosen && "leave" in action) swarm.remove(chosen.id);
  else if (chosen && "resize" in action)
    swarm.put(chosen.id, chosen.role, action.streams, { nat: chosen.nat, lan: chosen.lan });
  else if (parent) swarm.topology.avoidLink(chosen.id, parent, swarm.nowMs + 1000);
  swarm.read();
}

function linksOf({ routes, members }) {
  return [...routes].flatMap(([id, own]) =>
    own.map(({ parent, stripes }) => ({ child: members.get(id), parent: members.get(parent), share: 1 / stripes })),
  );
}

/** The broken rules, in words. */
function violations(swarm) {
  const links = linksOf(swarm).filter(({ parent }) => parent);
  const isPossible = ({ child, parent }) =>
    child.lan === parent.lan ||
    [child.nat, parent.nat].includes("public") ||
    `${child.nat} ${parent.nat}` === "cone cone";
  const sentBy = (id) => links.reduce((sum, { parent, share }) => sum + (parent.id === id ? share : 0), 0);
  // A vertex keeps its place with a little less than a stream.
  const isOver = (id) => sentBy(id) > swarm.members.get(id).streams + 0.02;
  return [
    ...links.filter((link) => !isPossible(link)).map(({ child, parent }) => `${child.id} cannot reach ${parent.id}`),
    ...swarm.edges.filter(isOver).map((id) => `${id} is over its upload`),
    ...swarm.pushRound().wrong.map((id) => `${id} does not get each block once`),
  ];
}

/** The copies of the stream that a LAN takes from outside. */
function copiesInto(swarm, lan) {
  const inbound = linksOf(swarm).filter(({ child, parent }) => child.lan === lan && parent?.lan !== lan);
  return inbound.reduce((sum, { share }) => sum + share, 0);
}

describe.for([
  ["multi-tree", MultiTree],
  ["hypercube", Hypercube],
])("in a %s", ([, Topology]) => {
  const newSwarm = (stripes = 4) =>
    new TopologyHarness({ stripes, source: 6, topology: new LanTopology(new Topology(stripes)) });
  const addLan = (swarm, lan, uploads) => {
    for (const [index, upload] of uploads.entries()) swarm.put(`${lan}-${index}`, "edge", upload, { nat: "cone", lan });
    swarm.wait(1000);
  };

  test("after any history, each link can be made, each edge gets each block once, and the overlay comes to rest", () => {
    fc.assert(
      fc.property(fc.constantFrom(1, 2, 4), fc.array(step, { maxLength: 40, size: "max" }), (stripes, steps) => {
        const swarm = newSwarm(stripes);
        for (const [number, action] of steps.entries()) take(swarm, action, `peer-${number}`);
        expect(violations(swarm)).toEqual([]);
        // A cube takes its time to shrink and to grow.
        for (let round = 0; round < 12; round++) {
          swarm.nowMs += 20_000;
          swarm.wait(500);
        }
        expect(swarm.wait(1000)).toBe(0);
        expect(violations(swarm)).toEqual([]);
      }),
      RUNS,
    );
  });

  test("the rules that these tests hold the overlay to can be broken", () => {
    const swarm = newSwarm();
    addLan(swarm, "mall", [1.2, 1.2, 1.2]);
    for (const edge of swarm.members.values()) Object.assign(edge, { streams: 0, nat: "symmetric", lan: edge.id });
    swarm.routes.get("mall-2").pop();
    for (const rule of ["cannot reach", "over its upload", "does not get each block once"])
      expect(violations(swarm)).toContainEqual(expect.stringContaining(rule));
  });

  test("a LAN with upload enough takes one copy, whichever edge goes", () => {
    const swarm = newSwarm();
    addLan(swarm, "depot", [2, 2]);
    addLan(swarm, "mall", [1.2, 1.2, 1.2, 1.2, 1.2]);
    for (const id of ["mall-0", "mall-3", "mall-1", "mall-4"]) {
      expect(copiesInto(swarm, "mall")).toBeCloseTo(1);
      swarm.remove(id);
      swarm.read();
      expect(violations(swarm)).toEqual([]);
    }
  });

  test("a LAN with too little upload takes more copies, and one again when a strong edge comes", () => {
    const swarm = newSwarm();
    addLan(swarm, "mall", Array(6).fill(0.6));
    expect(copiesInto(swarm, "mall")).toBeCloseTo(3);
    swarm.put("server", "edge", 4, { nat: "cone", lan: "mall" });
    swarm.wait(1000);
    expect(copiesInto(swarm, "mall")).toBeCloseTo(1);
    expect(violations(swarm)).toEqual([]);
  });

  test("an edge that comes back under its name is announced again to its children outside", () => {
    const swarm = newSwarm();
    addLan(swarm, "mall", [4, 0, 0]);
    for (const lan of ["a", "b"]) addLan(swarm, lan, [0]);
    const children = ["a-0", "b-0"].filter((id) => swarm.parentsOf(id).includes("mall-0"));
    swarm.topology.remove("mall-0");
    swarm.put("mall-0", "edge", 4, { nat: "cone", lan: "mall" });
    expect(children).not.toEqual([]);
    expect([...swarm.topology.takeChanges().keys()]).toEqual(expect.arrayContaining(children));
  });

  test("a LAN too large for one super-node is fed as two", () => {
    const swarm = newSwarm();
    addLan(swarm, "campus", Array(70).fill(1.1));
    expect(copiesInto(swarm, "campus")).toBeLessThan(2.01);
    expect(violations(swarm)).toEqual([]);
  });

  test("a symmetric edge takes a public parent's slot from an edge that could be punched to", () => {
    const swarm = newSwarm();
    swarm.put("public", "edge", 0.75, { nat: "public", lan: "public" });
    swarm.put("leech", "edge", 0, { nat: "cone", lan: "leech" });
    swarm.wait(1000);
    swarm.put("symmetric", "edge", 0, { nat: "symmetric", lan: "symmetric" });
    swarm.wait(1000);
    const slotsOf = (id) => swarm.parentsOf(id).filter((parent) => parent === "public").length;
    expect([slotsOf("leech"), slotsOf("symmetric")]).toEqual([2, 1]);
    for (const id of ["a", "b", "c"]) swarm.put(id, "edge", 2, { nat: "cone", lan: id });
    swarm.wait(2000);
    expect(slotsOf("leech")).toBe(0);
    expect(slotsOf("symmetric")).toBeGreaterThan(1);
  });
});
