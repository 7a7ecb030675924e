import { describe, expect, test } from "vitest";
import { check } from "../../operator/api/check.ts";
import { Contact_Approach } from "../../proto/generated/halocast/v1/contact.ts";
import { scenarioSchema } from "../scenario/schema.ts";
import { Simulation } from "../simulation.ts";
import { expectFlawless, TestSwarm } from "../testing/test-swarm.ts";
import { tripsToOpen } from "../world/nat.ts";

const OPEN = { outsideAddresses: { source: "registrar:7400", store: "cloud:7401" }, stripes: 8 };

function simulate(topology, fields) {
  const source = { url: "sample:", bitrate: "500k", upload: "1.5M" };
  const channel = { source, overlay: { topology }, edge: { upload: "800k" }, angels: { upload: "2.5M" } };
  const { value, problems } = check(scenarioSchema, { kind: "Scenario", podStartup: "2s", channel, ...fields });
  expect(problems).toBeUndefined();
  const simulation = new Simulation(value);
  while (!simulation.isOver) simulation.step();
  return simulation.outcome();
}

function linksOf(swarm) {
  return swarm.edges.flatMap((child) =>
    child.feeds.map(({ parent: { id, approach }, stripes }) => ({
      child,
      parent: swarm.nodes.get(id),
      approach,
      share: 1 / stripes,
    })),
  );
}

/** The copies of the stream that a LAN's members are to take from outside it, and those that they fetch besides. */
function copiesInto(swarm, zone, durationMs) {
  const fetches = () => swarm.edges.reduce((sum, edge) => sum + (edge.place.zone === zone ? edge.fetches : 0), 0);
  const before = fetches();
  swarm.run(durationMs);
  const isInbound = ({ child, parent }) => !child.isFrozen && child.place.zone === zone && parent.place.zone !== zone;
  const pushed = linksOf(swarm).reduce((sum, link) => sum + (isInbound(link) ? link.share : 0), 0);
  return { pushed: Number(pushed.toFixed(3)), fetches: fetches() - before };
}

describe.for(["MultiTree", "Hypercube"])("in a %s", (topology) => {
  test("the registrar assigns only links that the NATs let through, and uses each way of opening one", () => {
    const swarm = new TestSwarm(2, { ...OPEN, topology, uploadBps: { edge: 3.2e6 } });
    const used = new Set();
    for (const nat of ["cone", "public", undefined, "symmetric", "cone", "cone", "public", undefined, "cone", "cone"]) {
      swarm.addEdges(1, { nat });
      for (let step = 0; step < 6; step++) {
        swarm.run(200);
        for (const { child, parent, approach } of linksOf(swarm)) {
          const pair = `${child.position.nat} from ${parent.position.nat}`;
          expect(tripsToOpen(child.position, parent.position, approach), pair).toBeDefined();
          if (parent.contact.role === "edge") used.add(Contact_Approach[approach]);
        }
      }
    }
    expect([...used].sort()).toEqual(["DIRECT", "PUNCH", "REVERSAL"]);
    expectFlawless(swarm);
  });

  test("a site of five pulls one copy, and loses no block when a member crashes or another loses power", () => {
    const swarm = new TestSwarm(3, { ...OPEN, topology, uploadBps: { edge: 3.2e6 } });
    swarm.addEdges(1, { nat: "public" });
    swarm.addEdges(2, { nat: "cone" });
    const [first, second] = swarm.addEdges(5, { nat: "cone", zone: "mall" });
    for (const fault of [() => undefined, () => first.kill(), () => second.freeze()]) {
      fault();
      swarm.run(4000);
      expect(copiesInto(swarm, "mall", 1000)).toEqual({ pushed: 1, fetches: 0 });
    }
    expectFlawless(swarm);
  });

  test("on a slow network, the blocks that pass while a punch is made are not held against the new parent", () => {
    const swarm = new TestSwarm(4, { ...OPEN, topology, delayMs: 50, latencyMs: 3000, uploadBps: { edge: 3e6 } });
    const edges = swarm.addEdges(12, { nat: "cone" });
    swarm.run(8000);
    for (const edge of edges.slice(0, 4)) {
      edge.kill();
      swarm.addEdges(1, { nat: "cone" });
      swarm.run(2000);
    }
    expect(swarm.findings.filter(({ type }) => type !== "badLink")).toEqual([]);
    // A parent that is itself catching up may still lose a child.
    expect(swarm.findings.length).toBeLessThan(3);
    expectFlawless(swarm);
  });

  test("angels are rented for symmetric edges, whose upload could not reach one another, and not for cones", () => {
    const lastOf = (nat) => simulate(topology, { duration: "20s", edges: [{ count: 10, nat }] }).timeline.at(-1);
    expect(lastOf("Cone")).toMatchObject({ angels: 0, continuity: 100, cloudBps: { store: 0 } });
    expect(lastOf("Symmetric")).toMatchObject({ angels: 2, continuity: 100 });
  });
});
