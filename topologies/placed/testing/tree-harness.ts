import { IN_CLUSTER } from "../../../common/model/reachability.ts";
import { MultiTree } from "../multitree/multitree.ts";

/** A multi-tree, seen only through the routes that it hands out. */
export class TreeHarness {
  members = new Map();
  routes = new Map();
  nowMs = 0;

  constructor({ stripes, maxHops = 16, sourceSlots = 2 * stripes }) {
    this.stripes = stripes;
    this.topology = new MultiTree(stripes);
    this.limitHops(maxHops);
    this.put("source", "source", sourceSlots);
  }

  put(id, role, slots, zone = "", parts = 0, position = IN_CLUSTER) {
    this.members.set(id, { id, role, slots, zone, ...position, parts: role === "edge" ? parts : 0 });
    const streams = (slots + this.members.get(id).parts / 8) / this.stripes;
    this.topology.put({ id, role, zone, ...position, streams, offeredShare: 1 });
    return this.read();
  }

  addEdges(count, slots, zone, parts) {
    for (let added = 0; added < count; added++) this.put(`edge-${this.members.size}`, "edge", slots, zone, parts);
  }

  remove(id) {
    this.members.delete(id);
    this.routes.delete(id);
    this.topology.remove(id);
    return this.read();
  }

  limitHops(maxHops) {
    this.maxHops = maxHops;
    this.topology.limitHops({ inTrees: maxHops, inTurn: maxHops });
    return this.read();
  }

  /** Returns how many peers got a new parent. */
  read() {
    let moved = 0;
    for (const [id, routes] of this.topology.takeChanges()) {
      if (JSON.stringify(routes) !== JSON.stringify(this.routes.get(id))) moved++;
      this.routes.set(id, routes);
    }
    return moved;
  }

  /** Improves until nothing moves, and says whether that happened. */
  rest() {
    for (let round = 0, still = 0; round < 40; round++) {
      this.topology.improve((this.nowMs += 250));
      still = this.read() === 0 ? still + 1 : 0;
      if (still === 3) return true;
    }
    return false;
  }

  links() {
    return [...this.routes].flatMap(([child, routes]) =>
      routes.map(({ parent, stripe, stripes }) => ({ child, parent, stripe, share: this.stripes / stripes })),
    );
  }

  roleOf(id) {
    return this.members.get(id)?.role ?? "store";
  }

  parentOf(id, sequence) {
    return this.routes.get(id).find((route) => sequence % route.stripes === route.stripe)?.parent;
  }

  childrenOf(id) {
    return this.links().filter(({ parent }) => parent === id);
  }

  /** Links from cloud pods or the store to edges. */
  cloudLinks() {
    return this.links().filter(({ child, parent }) => this.roleOf(child) === "edge" && this.roleOf(parent) !== "edge");
  }

  /** The broken rules, in words. */
  violations() {
    const found = [];
    const links = this.links();
    const sequences = Array.from({ length: 8 * this.stripes }, (_, sequence) => sequence);
    const used = new Map();
    for (const { parent, share } of links) used.set(parent, (used.get(parent) ?? 0) + share);
    for (const { id, role, slots, parts } of this.members.values()) {
      if ((used.get(id) ?? 0) > (role === "source" ? slots - this.stripes : slots + parts / 8))
        found.push(`${id} is over its slots`);
      const carriers = (sequence) => this.routes.get(id).filter(({ stripe, stripes }) => sequence % stripes === stripe);
      if (role === "edge" && sequences.some((sequence) => carriers(sequence).length !== 1))
        found.push(`${id} lacks a stripe`);
    }
    for (const { child, parent, stripe } of links) {
      if (parent === undefined && this.roleOf(child) === "edge") continue;
      let [at, hops, steps] = [child, 0, 0];
      for (; at !== "source" && this.members.has(at) && steps <= this.members.size; steps++) {
        if (this.roleOf(at) === "edge") hops++;
        at = this.parentOf(at, stripe);
      }
      if (at !== "source") found.push(`${child} does not reach the source on stripe ${stripe}`);
      if (hops > this.maxHops) found.push(`${child} is ${hops} hops down on stripe ${stripe}`);
    }
    return found;
  }
}
