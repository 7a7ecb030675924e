import fc from "fast-check";
import { expect, test } from "vitest";
import { IN_CLUSTER } from "../../../../common/model/reachability.ts";
import { slotsIn } from "../../../../common/model/slots.ts";
import { Roots } from "./roots.ts";

const STRIPES = 4;
const ALL = [0, 1, 2, 3];

/** Roots, as the peers know it from the changes that they are sent. */
class Swarm {
  roots = new Roots(STRIPES, ({ streams }) => streams);
  members = new Map();
  routes = new Map();
  nowMs = 0;

  constructor(sourceStreams) {
    this.put("source", "source", sourceStreams);
  }

  put(id, role, streams) {
    this.members.set(id, { id, role, streams, zone: "", offeredShare: 1, joinedAtMs: 0, ...IN_CLUSTER });
    this.roots.put(this.members.get(id));
    return this.settle();
  }

  remove(id) {
    for (const known of [this.members, this.routes]) known.delete(id);
    this.roots.remove(id);
    return this.settle();
  }

  setFallbacks(id, stripes) {
    this.roots.setFallbacks(id, stripes);
    return this.settle();
  }

  settle() {
    for (const step of [() => undefined, () => this.roots.improve((this.nowMs += 5000))]) {
      step();
      for (const [id, routes] of this.roots.takeChanges()) this.routes.set(id, routes);
    }
    return this;
  }

  parentsOf(id) {
    return this.routes.get(id).map(({ parent }) => parent ?? "store");
  }

  rootOf(stripe) {
    return [...this.routes].flatMap(([id, routes]) =>
      this.members.get(id).role === "edge" && routes.some((route) => route.urgent && route.stripe === stripe) ? id : [],
    );
  }
}

test("the cloud sends one copy, shared among the edges with the best scores, until some edge asks for more", () => {
  const swarm = new Swarm(5);
  for (const [index, streams] of [1, 3, 3, 0.1, 3, 3].entries()) swarm.put(`edge-${index}`, "edge", streams);
  for (const id of swarm.members.keys()) swarm.setFallbacks(id, []);
  expect(ALL.flatMap((stripe) => swarm.rootOf(stripe)).sort()).toEqual(["edge-1", "edge-2", "edge-4", "edge-5"]);
  expect([...swarm.routes.values()].flat()).toHaveLength(STRIPES);
});

test("a root that is replaced keeps its feed as a fallback feed, until it gives it back", () => {
  const swarm = new Swarm(5).put("weak", "edge", 0.1).put("strong", "edge", 9);
  expect(swarm.routes.get("weak").map(({ isFallback }) => isFallback)).toEqual([true, true, true, true]);
  expect(swarm.setFallbacks("weak", []).routes.get("weak")).toEqual([]);
});

test("a full cloud serves the edge with the better score, and leaves the other to the store until an angel comes", () => {
  const swarm = new Swarm(3).put("root", "edge", 99).put("weak", "edge", 1).put("strong", "edge", 2);
  swarm.setFallbacks("weak", ALL).setFallbacks("strong", ALL);
  expect([...swarm.parentsOf("strong"), ...swarm.parentsOf("weak")].join()).toBe(
    "source,".repeat(4) + "store,store,store,store",
  );
  expect(swarm.roots.shape().unparented).toBe(4);
  expect(swarm.put("angel", "angel", 5).roots.shape().unparented).toBe(0);
  expect(swarm.setFallbacks("weak", []).setFallbacks("strong", []).routes.get("angel")).toEqual([]);
});

test("through any changes no pod is overbooked, each has what it passes on, and each stripe has one root", () => {
  const id = fc.nat(7);
  const step = fc.oneof(
    fc.tuple(fc.constant("put"), fc.constantFrom("edge", "edge", "angel", "helper"), id, fc.nat(12)),
    fc.tuple(fc.constant("remove"), fc.constantFrom("edge", "angel", "helper"), id),
    fc.tuple(fc.constant("setFallbacks"), fc.constant("edge"), id, fc.subarray(ALL)),
  );
  const property = fc.property(fc.integer({ min: 1, max: 4 }), fc.array(step, { size: "large" }), (streams, steps) => {
    const swarm = new Swarm(streams);
    for (const [kind, role, number, more] of steps) {
      if (kind === "put") swarm.put(`${role}-${number}`, role, more / 4);
      else swarm[kind](`${role}-${number}`, more);
    }
    const all = [...swarm.routes.values()].flat();
    for (const { id, role, streams } of swarm.members.values()) {
      const slots = role === "edge" ? 0 : slotsIn(streams, STRIPES) - (role === "source" ? STRIPES : 0);
      expect(all.filter(({ parent }) => parent === id).length).toBeLessThanOrEqual(slots);
    }
    for (const { stripe, parent } of all) {
      let hops = 0;
      for (let above = parent; above !== undefined && above !== "source"; expect(++hops).toBeLessThan(20))
        above = swarm.routes.get(above).find((route) => route.stripe === stripe).parent;
    }
    const hasEdge = [...swarm.members.values()].some(({ role }) => role === "edge");
    for (const stripe of ALL) expect(swarm.rootOf(stripe)).toHaveLength(Number(hasEdge));
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});
