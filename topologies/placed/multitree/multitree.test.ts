import fc from "fast-check";
import { expect, test } from "vitest";
import { TreeHarness } from "../testing/tree-harness.ts";

const RUNS = { seed: 20130501, numRuns: Number(process.env.PROPERTY_RUNS ?? 300) };

const slots = fc.oneof(fc.integer({ min: 0, max: 12 }), fc.integer({ min: 0, max: 70 }));
const parts = fc.nat(7);
const index = fc.nat(200);
const step = fc.oneof(
  { weight: 8, arbitrary: fc.record({ join: fc.constant("edge"), slots, parts, zone: fc.constantFrom("", "a", "b") }) },
  { weight: 2, arbitrary: fc.record({ join: fc.constantFrom("angel", "helper"), slots }) },
  { weight: 3, arbitrary: fc.record({ leave: index }) },
  { weight: 2, arbitrary: fc.record({ resize: index, slots, parts }) },
  { weight: 2, arbitrary: fc.record({ avoid: index }) },
  { weight: 1, arbitrary: fc.record({ hops: fc.integer({ min: 1, max: 6 }) }) },
  { weight: 2, arbitrary: fc.record({ improve: fc.constant(true) }) },
);
const history = fc.record({
  stripes: fc.integer({ min: 1, max: 8 }),
  spare: fc.nat(12),
  steps: fc.array(step, { maxLength: 70, size: "max" }),
});

function take(harness, action, number) {
  const peers = [...harness.members.values()].slice(1);
  const chosen = peers[(action.leave ?? action.resize ?? 0) % peers.length];
  const link = harness.links()[action.avoid % harness.links().length];
  if (action.join) harness.put(`${action.join}-${number}`, action.join, action.slots, action.zone, action.parts);
  else if ("leave" in action && chosen) harness.remove(chosen.id);
  else if ("resize" in action && chosen) harness.put(chosen.id, chosen.role, action.slots, chosen.zone, action.parts);
  else if (link?.parent) harness.topology.avoidLink(link.child, link.parent, harness.nowMs + 1000);
  else if (action.hops) harness.limitHops(action.hops);
  else harness.topology.improve((harness.nowMs += 250));
  harness.read();
}

test("after any history, every tree is whole, within slots and hop limit, and comes to rest", () => {
  fc.assert(
    fc.property(history, ({ stripes, spare, steps }) => {
      const harness = new TreeHarness({ stripes, sourceSlots: 2 * stripes + spare });
      for (const [number, action] of steps.entries()) {
        take(harness, action, number);
        expect(harness.violations()).toEqual([]);
      }
      expect(harness.rest()).toBe(true);
      expect(harness.violations()).toEqual([]);
    }),
    RUNS,
  );
});

test("when depth is no object, the cloud sends only what the edges' slots cannot", () => {
  fc.assert(
    fc.property(history, ({ stripes, steps }) => {
      const harness = new TreeHarness({ stripes, maxHops: 100, sourceSlots: 10_000 });
      for (const [number, action] of steps.entries()) if (!action.hops) take(harness, { ...action, parts: 0 }, number);
      harness.nowMs += 1000;
      harness.rest();
      const edges = [...harness.members.values()].filter(({ role }) => role === "edge");
      const deficit = edges.length * stripes - edges.reduce((sum, edge) => sum + edge.slots, 0);
      const floor = Math.max(edges.length > 0 ? stripes : 0, deficit);
      expect(harness.cloudLinks().length).toBe(floor);
    }),
    RUNS,
  );
});

test("an edge's slots are packed into the fewest trees", () => {
  const harness = new TreeHarness({ stripes: 8, sourceSlots: 1000 });
  harness.addEdges(64, 6);
  harness.rest();
  for (const id of [...harness.members.keys()].slice(1)) {
    expect(new Set(harness.childrenOf(id).map(({ stripe }) => stripe)).size).toBe(1);
  }
});

test("a newcomer goes to the closest adopter", () => {
  const harness = new TreeHarness({ stripes: 1 });
  for (const id of ["a", "b", "c", "d"]) harness.put(id, "edge", 2);
  harness.remove("c");
  harness.put("e", "edge", 2);
  expect(["a", "b", "d", "e"].map((id) => harness.parentOf(id, 0))).toEqual(["source", "a", "b", "a"]);
});

test("a strong newcomer intercepts a leaf and adopts it", () => {
  const harness = new TreeHarness({ stripes: 1 });
  harness.put("weak", "edge", 0);
  harness.put("strong", "edge", 4);
  expect([harness.parentOf("strong", 0), harness.parentOf("weak", 0)]).toEqual(["source", "strong"]);
});

test("an edge prefers a parent in its own zone to a closer one", () => {
  const harness = new TreeHarness({ stripes: 1 });
  harness.put("paris-1", "edge", 4, "paris");
  harness.put("oslo-1", "edge", 4, "oslo");
  harness.put("oslo-2", "edge", 4, "oslo");
  harness.rest();
  expect(harness.parentOf("oslo-2", 0)).toBe("oslo-1");
});

test("a child that reports its parent keeps its subtree, and stays away from that parent", () => {
  const harness = new TreeHarness({ stripes: 1 });
  for (const id of ["a", "b", "c", "d"]) harness.put(id, "edge", 2);
  harness.topology.avoidLink("b", "a", 60_000);
  harness.read();
  expect([harness.parentOf("b", 0), harness.parentOf("d", 0)]).toEqual(["c", "b"]);
  harness.rest();
  expect(harness.parentOf("b", 0)).not.toBe("a");
});

test("an angel takes the fewest stripes that fill its uplink", () => {
  const harness = new TreeHarness({ stripes: 8 });
  harness.addEdges(40, 4);
  harness.put("angel", "angel", 15);
  harness.rest();
  expect(harness.routes.get("angel")).toHaveLength(1);
  expect(harness.childrenOf("angel")).toHaveLength(15);
});

test("an angel that is not needed takes nothing", () => {
  const harness = new TreeHarness({ stripes: 8 });
  harness.addEdges(10, 12);
  harness.put("angel", "angel", 80);
  harness.rest();
  expect(harness.routes.get("angel")).toEqual([]);
});

test("helpers feed one another, and push to the strongest edges", () => {
  const harness = new TreeHarness({ stripes: 2, maxHops: 2 });
  harness.addEdges(30, 0);
  harness.addEdges(5, 16);
  harness.put("first", "helper", 6);
  harness.put("second", "helper", 6);
  harness.rest();
  expect(harness.childrenOf("source").filter(({ child }) => harness.roleOf(child) === "helper")).toHaveLength(2);
  expect(harness.topology.shape().unparented).toBe(0);
  expect(harness.cloudLinks().map(({ child }) => harness.members.get(child).slots)).toEqual(Array(8).fill(16));
});

test("trees are logarithmic, and a join moves few peers", () => {
  const harness = new TreeHarness({ stripes: 4 });
  harness.addEdges(2000, 6);
  harness.rest();
  expect(harness.topology.shape().depth).toBeLessThanOrEqual(Math.ceil(Math.log(2000) / Math.log(6)) + 1);
  expect(harness.put("late", "edge", 6)).toBeLessThanOrEqual(4);
});

test("the rules that these tests hold the trees to can be broken", () => {
  const harness = new TreeHarness({ stripes: 2 });
  harness.addEdges(12, 3);
  expect(harness.violations()).toEqual([]);
  for (const member of harness.members.values()) member.slots = 0;
  harness.routes.get("edge-12").pop();
  harness.members.delete("edge-1");
  harness.routes.delete("edge-1");
  harness.maxHops = 1;
  for (const rule of ["over its slots", "lacks a stripe", "does not reach the source", "hops down"])
    expect(harness.violations()).toContainEqual(expect.stringContaining(rule));
});

test.each([1, 3, 7])("remainders of %i eighths of a slot take that much off the cloud", (eighths) => {
  const harness = new TreeHarness({ stripes: 8, sourceSlots: 1000 });
  harness.addEdges(48, 4, "", eighths);
  harness.rest();
  expect(harness.cloudLinks()).toHaveLength(48 * (8 - 4 - eighths / 8));
  expect(harness.violations()).toEqual([]);
});

test("sub-stripes give way to whole slots when those are free", () => {
  const harness = new TreeHarness({ stripes: 8, sourceSlots: 1000 });
  harness.addEdges(16, 6, "", 4);
  harness.rest();
  expect(harness.topology.shape().subStriped).toBe(8);
  harness.addEdges(16, 16);
  harness.rest();
  expect([harness.topology.shape().subStriped, harness.cloudLinks().length]).toEqual([0, 8]);
});

test("of the closest adopters the quickest is chosen, even if it is deeper", () => {
  const harness = new TreeHarness({ stripes: 1 });
  for (const id of ["root", "slow", "quick"]) harness.put(id, "edge", 2);
  harness.topology.rate("slow", 200);
  for (const id of ["a", "b", "c"]) harness.put(id, "edge", 2);
  harness.rest();
  expect(["a", "b", "c"].map((id) => harness.parentOf(id, 0))).toEqual(["quick", "quick", "a"]);
});
