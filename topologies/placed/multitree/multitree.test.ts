import fc from "fast-check";
import { expect, test } from "vitest";
import { Placed } from "../testing/placed.ts";

const RUNS = { seed: 20130501, numRuns: Number(process.env.PROPERTY_RUNS ?? 300) };

const slots = fc.oneof(fc.integer({ min: 0, max: 12 }), fc.integer({ min: 0, max: 70 }));
const parts = fc.nat(7);
const index = fc.nat(200);
const step = fc.oneof(
  { weight: 8, arbitrary: fc.record({ join: fc.constant("edge"), slots, parts, zone: fc.constantFrom("", "a", "b") }) },
  { weight: 2, arbitrary: fc.record({ join: fc.constantFrom("angel", "helper"), slots }) },
  { weight: 3, arbitrary: fc.record({ leave: index }) },
  { weight: 2, arbitrary: fc.record({ resize: index, slots, parts }) },
  { weight: 2, arbitrary: fc.record({ complain: index }) },
  { weight: 1, arbitrary: fc.record({ hops: fc.integer({ min: 1, max: 6 }) }) },
  { weight: 2, arbitrary: fc.record({ improve: fc.constant(true) }) },
);
const history = fc.record({
  stripes: fc.integer({ min: 1, max: 8 }),
  spare: fc.nat(12),
  steps: fc.array(step, { maxLength: 70, size: "max" }),
});

function take(placed, action, number) {
  const peers = [...placed.members.values()].slice(1);
  const chosen = peers[(action.leave ?? action.resize ?? 0) % peers.length];
  const link = placed.links()[action.complain % placed.links().length];
  if (action.join) placed.put(`${action.join}-${number}`, action.join, action.slots, action.zone, action.parts);
  else if ("leave" in action && chosen) placed.remove(chosen.id);
  else if ("resize" in action && chosen) placed.put(chosen.id, chosen.role, action.slots, chosen.zone, action.parts);
  else if (link?.parent) placed.topology.avoidLink(link.child, link.parent, placed.nowMs + 1000);
  else if (action.hops) placed.limitHops(action.hops);
  else placed.topology.improve((placed.nowMs += 250));
  placed.read();
}

test("after any history, every tree is whole, within slots and hop limit, and comes to rest", () => {
  fc.assert(
    fc.property(history, ({ stripes, spare, steps }) => {
      const placed = new Placed({ stripes, sourceSlots: 2 * stripes + spare });
      for (const [number, action] of steps.entries()) {
        take(placed, action, number);
        expect(placed.violations()).toEqual([]);
      }
      expect(placed.rest()).toBe(true);
      expect(placed.violations()).toEqual([]);
    }),
    RUNS,
  );
});

test("when depth is no object, the cloud sends only what the edges' slots cannot", () => {
  fc.assert(
    fc.property(history, ({ stripes, steps }) => {
      const placed = new Placed({ stripes, maxHops: 100, sourceSlots: 10_000 });
      for (const [number, action] of steps.entries()) if (!action.hops) take(placed, { ...action, parts: 0 }, number);
      placed.nowMs += 1000;
      placed.rest();
      const edges = [...placed.members.values()].filter(({ role }) => role === "edge");
      const deficit = edges.length * stripes - edges.reduce((sum, edge) => sum + edge.slots, 0);
      const floor = Math.max(edges.length > 0 ? stripes : 0, deficit);
      expect(placed.cloudLinks().length).toBe(floor);
    }),
    RUNS,
  );
});

test("an edge's slots are packed into the fewest trees", () => {
  const placed = new Placed({ stripes: 8, sourceSlots: 1000 });
  placed.addEdges(64, 6);
  placed.rest();
  for (const id of [...placed.members.keys()].slice(1)) {
    expect(new Set(placed.childrenOf(id).map(({ stripe }) => stripe)).size).toBe(1);
  }
});

test("a newcomer goes to the closest adopter", () => {
  const placed = new Placed({ stripes: 1 });
  for (const id of ["a", "b", "c", "d"]) placed.put(id, "edge", 2);
  placed.remove("c");
  placed.put("e", "edge", 2);
  expect(["a", "b", "d", "e"].map((id) => placed.parentOf(id, 0))).toEqual(["source", "a", "b", "a"]);
});

test("a strong newcomer intercepts a leaf and adopts it", () => {
  const placed = new Placed({ stripes: 1 });
  placed.put("weak", "edge", 0);
  placed.put("strong", "edge", 4);
  expect([placed.parentOf("strong", 0), placed.parentOf("weak", 0)]).toEqual(["source", "strong"]);
});

test("an edge prefers a parent in its own zone to a closer one", () => {
  const placed = new Placed({ stripes: 1 });
  placed.put("paris-1", "edge", 4, "paris");
  placed.put("oslo-1", "edge", 4, "oslo");
  placed.put("oslo-2", "edge", 4, "oslo");
  placed.rest();
  expect(placed.parentOf("oslo-2", 0)).toBe("oslo-1");
});

test("a complaining child keeps its subtree, and stays away from that parent", () => {
  const placed = new Placed({ stripes: 1 });
  for (const id of ["a", "b", "c", "d"]) placed.put(id, "edge", 2);
  placed.topology.avoidLink("b", "a", 60_000);
  placed.read();
  expect([placed.parentOf("b", 0), placed.parentOf("d", 0)]).toEqual(["c", "b"]);
  placed.rest();
  expect(placed.parentOf("b", 0)).not.toBe("a");
});

test("an angel takes the fewest stripes that fill its uplink", () => {
  const placed = new Placed({ stripes: 8 });
  placed.addEdges(40, 4);
  placed.put("angel", "angel", 15);
  placed.rest();
  expect(placed.routes.get("angel")).toHaveLength(1);
  expect(placed.childrenOf("angel")).toHaveLength(15);
});

test("an angel that is not needed takes nothing", () => {
  const placed = new Placed({ stripes: 8 });
  placed.addEdges(10, 12);
  placed.put("angel", "angel", 80);
  placed.rest();
  expect(placed.routes.get("angel")).toEqual([]);
});

test("helpers feed one another, and push to the strongest edges", () => {
  const placed = new Placed({ stripes: 2, maxHops: 2 });
  placed.addEdges(30, 0);
  placed.addEdges(5, 16);
  placed.put("first", "helper", 6);
  placed.put("second", "helper", 6);
  placed.rest();
  expect(placed.childrenOf("source").filter(({ child }) => placed.roleOf(child) === "helper")).toHaveLength(2);
  expect(placed.topology.shape().unparented).toBe(0);
  expect(placed.cloudLinks().map(({ child }) => placed.members.get(child).slots)).toEqual(Array(8).fill(16));
});

test("trees are logarithmic, and a join moves few peers", () => {
  const placed = new Placed({ stripes: 4 });
  placed.addEdges(2000, 6);
  placed.rest();
  expect(placed.topology.shape().depth).toBeLessThanOrEqual(Math.ceil(Math.log(2000) / Math.log(6)) + 1);
  expect(placed.put("late", "edge", 6)).toBeLessThanOrEqual(4);
});

test("the rules that these tests hold the trees to can be broken", () => {
  const placed = new Placed({ stripes: 2 });
  placed.addEdges(12, 3);
  expect(placed.violations()).toEqual([]);
  for (const member of placed.members.values()) member.slots = 0;
  placed.routes.get("edge-12").pop();
  placed.members.delete("edge-1");
  placed.routes.delete("edge-1");
  placed.maxHops = 1;
  for (const rule of ["over its slots", "lacks a stripe", "does not reach the source", "hops down"])
    expect(placed.violations()).toContainEqual(expect.stringContaining(rule));
});

test.each([1, 3, 7])("remainders of %i eighths of a slot take that much off the cloud", (eighths) => {
  const placed = new Placed({ stripes: 8, sourceSlots: 1000 });
  placed.addEdges(48, 4, "", eighths);
  placed.rest();
  expect(placed.cloudLinks()).toHaveLength(48 * (8 - 4 - eighths / 8));
  expect(placed.violations()).toEqual([]);
});

test("patches give way to whole slots when those are free", () => {
  const placed = new Placed({ stripes: 8, sourceSlots: 1000 });
  placed.addEdges(16, 6, "", 4);
  placed.rest();
  expect(placed.topology.shape().patched).toBe(8);
  placed.addEdges(16, 16);
  placed.rest();
  expect([placed.topology.shape().patched, placed.cloudLinks().length]).toEqual([0, 8]);
});

test("of the closest adopters the quickest is chosen, even if it is deeper", () => {
  const placed = new Placed({ stripes: 1 });
  for (const id of ["root", "slow", "quick"]) placed.put(id, "edge", 2);
  placed.topology.rate("slow", 200);
  for (const id of ["a", "b", "c"]) placed.put(id, "edge", 2);
  placed.rest();
  expect(["a", "b", "c"].map((id) => placed.parentOf(id, 0))).toEqual(["quick", "quick", "a"]);
});
