// Brings the stream into each outside LAN once, under any placed topology. The edges of a LAN form as few super-nodes
// as their upload allows, and the inner topology sees each super-node as one edge. Peers in the cluster pass straight
// through. super-node.ts holds one super-node, and lan-assignment.ts shares its work among its edges.
// lan-reports.ts finds both in the routes that edges report to a new registrar.
import type { Shape } from "../../../../proto/generated/halocast/v1/report.ts";
import type { Participant, Route, Topology } from "../../../contract/topology.ts";
import { TopologyWrapper } from "../topology-wrapper.ts";
import { reportedPlaces, splitReports } from "./lan-reports.ts";
import { FIRST_LAN_PLACE, outboundKey, SuperNode } from "./super-node.ts";
import { surplusOf, MAX_SUPER_NODE_EDGES } from "../../../../common/model/lan.ts";
import { reachOf } from "../../../../common/model/reachability.ts";
import { SetMap } from "../../../../common/base/set-map.ts";

/** Two super-nodes merge only with this many streams to spare, so that a wavering bitrate does not split them again. */
const MIN_MERGE_SURPLUS = 0.1;

/**
 * Wraps a topology, and translates between real edges and the super-nodes that stand for them.
 *
 * Invariant: each edge on an outside LAN is in exactly one super-node, and no super-node is empty.
 * Invariant: a super-node of several edges has the upload to pass one copy of the stream among them.
 */
export class LanTopology extends TopologyWrapper implements Topology {
  readonly #nodes = new Map<string, SuperNode>();
  readonly #byLan = new SetMap<string, SuperNode>();
  readonly #byEdge = new Map<string, SuperNode>();
  /** The routes of each child of a super-node, as the inner topology gave them. */
  readonly #childRoutes = new Map<string, readonly Route[]>();
  /** The super-nodes to put into the inner topology again. */
  readonly #unplaced = new Set<SuperNode>();
  /** The super-nodes whose work must be assigned again. */
  readonly #unassigned = new Set<SuperNode>();
  #nextId = 1;

  put(participant: Participant): void {
    if (participant.lan === "") return this.inner.put(participant);
    const node = this.#byEdge.get(participant.id) ?? this.#nodeFor(participant);
    this.#add(node, participant);
    this.#split(node);
  }

  remove(id: string): void {
    const node = this.#byEdge.get(id);
    if (!node) return this.#removeFromInner(id);
    this.#take(node, id);
    this.#split(node);
  }

  adopt(routes: ReadonlyMap<string, readonly Route[]>): void {
    this.#regroup(routes);
    this.#place();
    const { inner, assignments } = splitReports(this.#byEdge, routes);
    this.inner.adopt?.(inner);
    for (const [node, assignment] of assignments) node.adopt(assignment);
  }

  avoidLink(child: string, parent: string, untilMs: number): void {
    const node = this.#byEdge.get(child);
    if (!node?.edges.has(parent)) return this.inner.avoidLink(this.#innerId(child), this.#innerId(parent), untilMs);
    node.avoidLink(child, parent, untilMs);
    this.#unassigned.add(node);
  }

  clearAvoidance(parent: string): void {
    const node = this.#byEdge.get(parent);
    if (node?.endAvoidance((other) => other === parent)) this.#unassigned.add(node);
    this.inner.clearAvoidance(this.#innerId(parent));
  }

  rate(id: string, delayMs: number): void {
    this.inner.rate(this.#innerId(id), delayMs);
  }

  improve(nowMs: number): void {
    for (const node of this.#nodes.values())
      if (node.endAvoidance((_, untilMs) => untilMs <= nowMs)) this.#unassigned.add(node);
    for (const lan of this.#byLan.keys) if (this.#byLan.get(lan).size > 1) this.#merge([...this.#byLan.get(lan)]);
    this.#place();
    this.inner.improve(nowMs);
  }

  takeChanges(): Map<string, Route[]> {
    this.#place();
    const changes = this.inner.takeChanges();
    if (this.#nodes.size === 0 && this.#childRoutes.size === 0) return changes;
    for (const [id, routes] of changes) this.#recordRoutes(id, routes);
    const changed = new Map<string, readonly Route[]>(changes);
    for (const node of this.#unassigned)
      for (const id of node.reassign())
        changed.set(id, id === node.id ? node.routes : (this.#childRoutes.get(id) ?? []));
    this.#unassigned.clear();
    return new Map([...changed].flatMap(([id, routes]) => this.#realRoutes(id, routes)));
  }

  /** The inner topology's shape, with the real edges. A hop within a LAN takes almost no time, so it counts as none. */
  shape(): Shape {
    this.#place();
    const shape = this.inner.shape();
    const within = (this.#byEdge.size - this.#nodes.size) * shape.stripes;
    const levels = shape.levels.map((count, index) => count + (index === shape.levels.length - 1 ? within : 0));
    return { ...shape, levels, subStriped: shape.subStriped + within };
  }

  /** The id by which the inner topology knows a peer. */
  #innerId(id: string): string {
    return this.#byEdge.get(id)?.id ?? id;
  }

  #nodeFor(participant: Participant): SuperNode {
    const { lan } = participant;
    const withRoom = [...this.#byLan.get(lan)].find(({ edges }) => canShare([...edges.values(), participant], 0));
    return withRoom ?? this.#newNode(lan);
  }

  #newNode(lan: string, place = this.#freePlace(lan)): SuperNode {
    const node = new SuperNode(`super-node ${this.#nextId++}`, lan, place);
    this.#byLan.add(lan, node);
    this.#nodes.set(node.id, node);
    return node;
  }

  #freePlace(lan: string): number {
    const taken = new Set([...this.#byLan.get(lan)].map(({ place }) => place));
    let place = FIRST_LAN_PLACE;
    while (taken.has(place)) place++;
    return place;
  }

  /** Forms the super-nodes that the reports show. An edge that reports no route within a super-node was alone. */
  #regroup(reports: ReadonlyMap<string, readonly Route[]>): void {
    const edges = new Map([...this.#nodes.values()].flatMap((node) => [...node.edges]));
    for (const [id, node] of [...this.#byEdge]) this.#take(node, id);
    const places = reportedPlaces(edges, reports);
    for (const [id, place] of places) {
      const edge = edges.get(id) as Participant;
      const node = [...this.#byLan.get(edge.lan)].find((one) => one.place === place) ?? this.#newNode(edge.lan, place);
      if (node.edges.size < MAX_SUPER_NODE_EDGES) this.#add(node, edge);
    }
    for (const node of [...this.#nodes.values()]) this.#split(node);
    for (const [id, edge] of edges)
      if (!this.#byEdge.has(id) && reports.get(id)?.length) this.#add(this.#newNode(edge.lan), edge);
    for (const [id, edge] of edges) if (!this.#byEdge.has(id)) this.put(edge);
  }

  #add(node: SuperNode, participant: Participant): void {
    node.edges.set(participant.id, participant);
    this.#byEdge.set(participant.id, node);
    this.#unplaced.add(node);
  }

  #take(node: SuperNode, id: string): void {
    node.remove(id);
    this.#byEdge.delete(id);
    if (node.edges.size > 0) return void this.#unplaced.add(node);
    this.#nodes.delete(node.id);
    this.#byLan.delete(node.lan, node);
    for (const nodes of [this.#unplaced, this.#unassigned]) nodes.delete(node);
    this.#removeFromInner(node.id);
  }

  #removeFromInner(id: string): void {
    this.inner.remove(id);
    this.#recordRoutes(id, []);
  }

  /** Moves the weakest edges out of a super-node until it can feed itself again. */
  #split(node: SuperNode): void {
    while (node.edges.size > 1 && surplusOf([...node.edges.values()]) < 0) {
      const weakest = [...node.edges.values()].reduce((a, b) => (b.streams <= a.streams ? b : a));
      this.#take(node, weakest.id);
      this.#add(this.#nodeFor(weakest), weakest);
    }
  }

  /** Moves the edges of a LAN's smallest super-node into another that can take them all. */
  #merge(nodes: SuperNode[]): void {
    const [smallest, ...others] = nodes.sort((a, b) => a.edges.size - b.edges.size);
    const moving = [...(smallest?.edges.values() ?? [])];
    const target = others.find(({ edges }) => canShare([...edges.values(), ...moving], MIN_MERGE_SURPLUS));
    if (!smallest || !target) return;
    for (const edge of moving) {
      this.#take(smallest, edge.id);
      this.#add(target, edge);
    }
  }

  /** Tells the inner topology of the super-nodes that have changed. */
  #place(): void {
    for (const node of this.#unplaced) {
      const { participant, placed = participant } = node;
      if (!participant) continue;
      const isInPlace = placed && reachOf(placed) === reachOf(participant) && placed.zone === participant.zone;
      if (!isInPlace) this.inner.remove(node.id);
      this.inner.put((node.placed = participant));
      this.#unassigned.add(node);
    }
    this.#unplaced.clear();
  }

  /** Records the routes that the inner topology gave, as the inbound and outbound links of the super-nodes. */
  #recordRoutes(id: string, routes: readonly Route[]): void {
    const own = this.#nodes.get(id);
    if (own) this.#unassigned.add(Object.assign(own, { routes }));
    const fromNodes = (some: readonly Route[] = []): [Route, SuperNode][] =>
      some.flatMap((route): [Route, SuperNode][] => {
        const node = this.#nodes.get(route.parent ?? "");
        if (node) this.#unassigned.add(node);
        return node ? [[route, node]] : [];
      });
    for (const [route, node] of fromNodes(this.#childRoutes.get(id))) node.outbound.delete(outboundKey(id, route));
    const outbound = fromNodes(routes);
    for (const [route, node] of outbound) node.outbound.set(outboundKey(id, route), { ...route, child: id });
    if (outbound.length > 0) this.#childRoutes.set(id, routes);
    else this.#childRoutes.delete(id);
  }

  /** Translates the inner topology's routes for one peer into routes for real edges. */
  #realRoutes(id: string, routes: readonly Route[]): [string, Route[]][] {
    const node = this.#nodes.get(id);
    const enter = (route: Route): Route => this.#realRoute(id, route);
    if (!node) return [[id, routes.map(enter)]];
    return [...node.edges.keys()].map((edge) => [edge, node.routesOf(edge, enter)]);
  }

  /**
   * Translates one route. It keeps its report route only if no super-node on it has several edges; otherwise the
   * registrar judges the parent.
   */
  #realRoute(child: string, route: Route): Route {
    const { reportRoute } = route;
    const real = (id: string | undefined): string | undefined => {
      const node = this.#nodes.get(id ?? "");
      return node ? node.soleEdge : id;
    };
    const node = this.#nodes.get(route.parent ?? "");
    const parent = node ? node.serverOf(child, route) : route.parent;
    const leader = real(route.parent) && real(child) && real(reportRoute?.leader);
    return { ...route, parent, reportRoute: leader ? { leader, router: real(reportRoute?.router) } : undefined };
  }
}

function canShare(edges: readonly Participant[], surplus: number): boolean {
  return edges.length <= MAX_SUPER_NODE_EDGES && surplusOf(edges) >= surplus;
}
