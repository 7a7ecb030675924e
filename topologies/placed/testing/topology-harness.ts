import { Hypercube } from "../hypercube/hypercube.ts";
import { IN_CLUSTER } from "../../../common/model/reachability.ts";

/** A topology (by default a hypercube), seen only through the routes that it hands out. Uploads are in streams. */
export class TopologyHarness {
  members = new Map();
  routes = new Map();
  nowMs = 0;
  #joined = 0;

  constructor({ stripes = 4, maxHops = 16, source = 3, zones = [""], topology = new Hypercube(stripes) } = {}) {
    this.stripes = stripes;
    this.topology = topology;
    this.zones = zones;
    this.limitHops(maxHops);
    this.put("source", "source", source, { nat: "public", lan: "" });
  }

  get edges() {
    return [...this.members.values()].filter(({ role }) => role === "edge").map(({ id }) => id);
  }

  get cube() {
    return this.topology.shape().cube;
  }

  put(id, role, streams, position = IN_CLUSTER) {
    const nextZone = role === "edge" ? this.zones[this.members.size % this.zones.length] : "";
    const { joinedAtMs = this.nowMs, zone = nextZone } = this.members.get(id) ?? {};
    this.members.set(id, { id, role, zone, ...position, streams, offeredShare: 1, joinedAtMs });
    this.topology.put(this.members.get(id));
    return id;
  }

  addEdges(count, streams = 1) {
    return Array.from({ length: count }, () => this.put(`edge-${++this.#joined}`, "edge", streams));
  }

  remove(id) {
    this.members.delete(id);
    this.routes.delete(id);
    this.topology.remove(id);
  }

  limitHops(maxHops) {
    this.topology.limitHops({ inTrees: maxHops, inTurn: maxHops, latencyMs: 100 * maxHops });
  }

  /** Returns the peers that got a new parent. */
  read() {
    const links = (routes = []) => routes.map(({ parent, stripe, stripes }) => `${parent} ${stripe}/${stripes}`).join();
    const changes = [...this.topology.takeChanges()];
    const moved = changes.filter(([id, routes]) => links(routes) !== links(this.routes.get(id)));
    for (const [id, routes] of changes) this.routes.set(id, routes);
    return moved.map(([id]) => id);
  }

  /** Lets time pass, and returns how many new parents were given meanwhile. */
  wait(durationMs) {
    let moved = this.read().length;
    for (const endMs = this.nowMs + durationMs; this.nowMs < endMs; moved += this.read().length)
      this.topology.improve((this.nowMs += 250));
    return moved;
  }

  isVertex(id) {
    return this.routes.get(id).some(({ turn }) => turn);
  }

  parentsOf(id) {
    return this.routes.get(id).map(({ parent }) => parent);
  }

  /**
   * Pushes some blocks from the source and the store down the routes. Returns the edges that did not get each just
   * once, the most hops from the cloud, and the streams that each peer sent.
   */
  push(blocks) {
    const sent = new Map();
    const wrong = new Set();
    const { edges } = this;
    let depth = 0;
    for (let sequence = 0; sequence < blocks; sequence++) {
      const children = new Map();
      for (const [child, routes] of this.routes) {
        for (const { parent = "store", stripe, stripes } of routes) {
          if (sequence % stripes !== stripe) continue;
          if (!children.has(parent)) children.set(parent, []);
          children.get(parent).push(child);
        }
      }
      const copies = new Map();
      const send = (parent, hops) => {
        for (const child of children.get(parent) ?? []) {
          sent.set(parent, (sent.get(parent) ?? 0) + 1);
          copies.set(child, (copies.get(child) ?? 0) + 1);
          const next = this.members.get(child).role === "edge" ? hops + 1 : hops;
          depth = Math.max(depth, next);
          if (copies.get(child) === 1) send(child, next);
        }
      };
      for (const origin of ["source", "store"]) send(origin, 0);
      for (const id of edges) if (copies.get(id) !== 1) wrong.add(id);
    }
    return { wrong: [...wrong], depth, sent: new Map([...sent].map(([id, count]) => [id, count / blocks])) };
  }

  /** Pushes enough blocks to use every route equally. */
  pushRound() {
    const gcd = (a, b) => (b === 0 ? a : gcd(b, a % b));
    const counts = new Set([...this.routes.values()].flat().map(({ stripes }) => stripes));
    return this.push([...counts].reduce((a, b) => (a * b) / gcd(a, b), 1));
  }
}
