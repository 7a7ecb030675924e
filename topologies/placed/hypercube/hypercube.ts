// Pasquale Puzio's hypercube (University of Bologna, 2012, chapters 3 to 5). Each edge that can upload one stream occupies
// a vertex of an n-cube whose vertex 0 is the source. The cube has n stripes, and a fixed rule says who sends each to
// whom, so every block arrives within n + 1 hops. All other edges, with the angels and helpers, form a multi-tree, the
// overflow trees, in which the vertices are seeders.
//
// - The rule: rule.ts. The way of a fault report to a leader: report-route.ts.
// - Who occupies which vertex: cube.ts, which uses replacements.ts and zone-subcubes.ts.
// - Who may occupy one: cube-peer.ts, nat-class.ts and broken-links.ts.
// - When the cube changes of its own accord: resize-policy.ts, relayout.ts and promotion.ts.
// - How many edges a cube holds: capacity.ts. Figures for the operator: shape.ts and cube-model.ts.
// - Taking over the cube of an earlier registrar: reported-cube.ts.
import type { Shape } from "../../../proto/generated/halocast/v1/report.ts";
import { OrderedSet } from "../../../common/base/ordered-set.ts";
import { MultiTree } from "../multitree/multitree.ts";
import { slotsIn } from "../../../common/model/slots.ts";
import type { HopLimits, Participant, PlacedTopology, Route, Topology } from "../../contract/topology.ts";
import { seederHopsFor, capacityOf, dimensionFor } from "./capacity.ts";
import { CUBE_MODEL } from "./cube-model.ts";
import { Cube } from "./cube.ts";
import { BrokenLinks } from "./broken-links.ts";
import { byScore, canHoldVertex, CubePeer } from "./cube-peer.ts";
import { NatClass } from "./nat-class.ts";
import { RelayoutSchedule } from "./relayout.ts";
import { ResizePolicy } from "./resize-policy.ts";
import { reportRouteOf } from "./report-route.ts";
import { reportedCube, type ReportedCube } from "./reported-cube.ts";
import { nextSwap, SWAP_INTERVAL_MS } from "./promotion.ts";
import { childrenOf, hopsOf, parentOf, SOURCE } from "./rule.ts";
import { shapeOf } from "./shape.ts";

export const HYPERCUBE: PlacedTopology = { place: (stripes) => new Hypercube(stripes), cubeModel: CUBE_MODEL };

/** The registrar's hypercube with its overflow trees. Changes take effect together, when they are next read. */
export class Hypercube implements Topology {
  readonly handsOver = true;
  readonly #cube = new Cube();
  readonly #natClass = new NatClass();
  readonly #relayout = new RelayoutSchedule();
  #resizing = new ResizePolicy();
  readonly #brokenLinks = new BrokenLinks((child) => {
    this.#dirty.add(child);
    this.#rerouted.add(child);
  });
  readonly #edges = new Map<string, CubePeer>();
  /** The edges that are eligible for a vertex and have none. */
  readonly #waiting = new OrderedSet<CubePeer>();
  /** The edges whose place, in the cube or in the overflow trees, must be reviewed. */
  readonly #dirty = new Set<CubePeer>();
  /** The edges that may have new routes in the cube. */
  readonly #rerouted = new Set<CubePeer>();
  #overflow: MultiTree;
  #source: Participant | undefined;
  /** The upload of the source that the overflow trees were last given. */
  #overflowStreams: number | undefined;
  #limits: HopLimits = { inTrees: Infinity, inTurn: Infinity, latencyMs: 0 };
  #nowMs = 0;
  #swapAtMs = 0;

  /** `stripes` is for the overflow trees. The cube has one stripe for each dimension. */
  constructor(stripes: number) {
    this.#overflow = new MultiTree(stripes);
  }

  get stripes(): number {
    return 2 * this.#cube.size > this.#edges.size ? this.#cube.dimension : this.#overflow.stripes;
  }

  restripe(stripes: number): boolean {
    this.#overflow = new MultiTree(stripes);
    this.#overflowStreams = undefined;
    return true;
  }

  put(participant: Participant): void {
    if (participant.role === "source") {
      this.#source = participant;
      this.#cube.touchRoots();
      return this.#shareSource();
    }
    if (participant.role !== "edge") return this.#overflow.put(participant);
    if (!this.#edges.has(participant.id)) this.#natClass.count(participant, 1);
    const edge = this.#edges.get(participant.id) ?? new CubePeer(participant);
    edge.participant = participant;
    this.#edges.set(edge.id, edge);
    this.#dirty.add(edge);
  }

  remove(id: string): void {
    this.#overflow.remove(id);
    const edge = this.#edges.get(id);
    if (!edge) return;
    this.#natClass.count(edge.participant, -1);
    this.#cube.vacate(edge);
    this.#brokenLinks.forget(edge);
    this.#brokenLinks.clearAvoidance(id);
    this.#edges.delete(id);
    for (const edges of [this.#waiting, this.#dirty, this.#rerouted]) edges.delete(edge);
  }

  adopt(routes: ReadonlyMap<string, readonly Route[]>): void {
    const inTrees = new Map([...routes].filter(([, own]) => !own.some(({ place }) => place)));
    const reported = reportedCube(this.#edges, routes);
    if (reported) this.#restore(reported, inTrees);
    this.#applyChanges();
    if (reported) this.#relayout.accept(this.#cube);
    this.#overflow.adopt(inTrees);
  }

  avoidLink(child: string, parent: string, untilMs: number): void {
    const edge = this.#edges.get(child);
    if (edge?.vertex === undefined) this.#overflow.avoidLink(child, parent, untilMs);
    else this.#brokenLinks.add(edge, parent, untilMs, this.#nowMs);
  }

  clearAvoidance(parent: string): void {
    this.#brokenLinks.clearAvoidance(parent);
    this.#overflow.clearAvoidance(parent);
  }

  rate(id: string, delayMs: number): void {
    const edge = this.#edges.get(id);
    if (edge) edge.delayMs = Math.min(delayMs, edge.delayMs ?? Infinity);
    this.#overflow.rate(id, delayMs);
  }

  limitHops(limits: HopLimits): void {
    if (limits.latencyMs !== this.#limits.latencyMs) this.#resizing.latencyChanged(this.#nowMs);
    this.#limits = limits;
    for (const edge of this.#cube) this.#dirty.add(edge);
    this.#overflow.limitHops(limits);
  }

  improve(nowMs: number): void {
    this.#nowMs = nowMs;
    this.#brokenLinks.review(nowMs);
    this.#applyChanges();
    // Only a few blocks take the last hop, so a cube may stay one over the limit.
    const tolerable = dimensionFor(this.#eligibleCount, this.#limits.inTurn + 1);
    const reason = this.#eligibleCount > capacityOf(tolerable) ? "slow" : "sparse";
    if (this.#resizing.review(this.#cube.dimension > tolerable ? reason : undefined, nowMs)) {
      if (reason === "slow") this.#resizing.cap(tolerable, nowMs);
      this.#resizing.shrank(nowMs);
      this.#layOut(tolerable);
    } else if (this.#relayout.review(this.#cube, nowMs)) {
      this.#cube.layOut(this.#cube.dimension, byScore(this.#cube, nowMs));
    } else if (nowMs >= this.#swapAtMs) {
      this.#swapAtMs = nowMs + SWAP_INTERVAL_MS;
      const pair = nextSwap(this.#cube, nowMs);
      if (pair) this.#cube.swap(...pair);
    }
    this.#applyChanges();
    this.#overflow.improve(nowMs);
  }

  takeChanges(): Map<string, Route[]> {
    this.#applyChanges();
    const changes = this.#overflow.takeChanges();
    for (const edge of this.#rerouted)
      if (edge.vertex !== undefined) changes.set(edge.id, this.#routes(edge, edge.vertex));
    this.#rerouted.clear();
    return changes;
  }

  shape(): Shape {
    this.#applyChanges();
    return shapeOf(this.#cube, this.#overflow.shape(), this.#limits.inTurn);
  }

  /** Restores a reported cube, and what it shows of the earlier registrar's choices of NAT class and size. */
  #restore({ dimension, lastLevel, occupants }: ReportedCube, inTrees: ReadonlyMap<string, readonly Route[]>): void {
    this.#cube.restore(dimension, lastLevel, occupants);
    for (const edge of this.#edges.values()) {
      this.#dirty.add(edge);
      // The edges have just joined, so this is the time until `improve` tells it.
      this.#nowMs = Math.max(this.#nowMs, edge.participant.joinedAtMs);
    }
    const inside = [...occupants.values()].map(({ participant }) => participant);
    const outside = [...this.#edges.values()]
      .filter(({ id, participant }) => inTrees.get(id)?.length && canHoldVertex(participant.streams))
      .map(({ participant }) => participant);
    this.#natClass.adopt(inside, outside);
    this.#resizing = new ResizePolicy();
    // If able edges were left outside a full cube, a larger one had proved too slow.
    const eligible = inside.length + outside.filter((edge) => this.#natClass.admits(edge)).length;
    if (eligible > capacityOf(dimension) && dimensionFor(eligible, this.#limits.inTurn) > dimension)
      this.#resizing.cap(dimension, this.#nowMs);
  }

  /** Applies the pending changes. Afterwards the cube has no holes, and each edge is in it or in the trees. */
  #applyChanges(): void {
    const cube = this.#cube;
    if (this.#natClass.review()) for (const edge of this.#edges.values()) this.#dirty.add(edge);
    for (const edge of this.#dirty) {
      edge.isInNatClass = this.#natClass.admits(edge.participant);
      if (!edge.isEligible) cube.vacate(edge);
      if (edge.isEligible && edge.vertex === undefined) this.#waiting.add(edge);
      else this.#waiting.delete(edge);
    }
    if (cube.fillHoles(this.#nowMs)) this.#resizing.shrank(this.#nowMs);
    this.#admit();
    for (const edge of cube.takeTouched()) {
      edge.hops = Array.from({ length: cube.dimension }, (_, stripe) => hopsOf(cube, edge.vertex ?? SOURCE, stripe));
      this.#dirty.add(edge);
      this.#rerouted.add(edge);
    }
    this.#shareSource();
    // The vertices go first, so that the overflow trees find their spare slots before turning to the cloud.
    for (const edge of this.#dirty) if (edge.vertex !== undefined) this.#seedOverflow(edge);
    for (const edge of this.#dirty) if (edge.vertex === undefined) this.#overflow.put(edge.participant);
    this.#dirty.clear();
  }

  /** Gives waiting edges a vertex, in a larger cube if they need one and it may grow. */
  #admit(): void {
    const cube = this.#cube;
    const mayGrow = this.#resizing.mayGrow(this.#nowMs);
    const needed = dimensionFor(this.#eligibleCount, this.#limits.inTurn);
    const wanted = Math.min(needed, this.#resizing.ceiling(this.#nowMs));
    if (mayGrow && wanted > cube.dimension) return this.#layOut(wanted);
    while (cube.hasVacancy || (mayGrow && cube.lastLevel < cube.dimension)) {
      const [edge] = this.#waiting;
      if (!edge) return;
      this.#waiting.delete(edge);
      cube.insert(edge);
    }
  }

  /** Lays the cube out in a new dimension. That changes every stripe anyway, so the edges are sorted by score too. */
  #layOut(dimension: number): void {
    const edges = byScore([...this.#cube, ...this.#waiting], this.#nowMs);
    this.#cube.layOut(dimension, edges.slice(0, capacityOf(dimension)));
    for (const edge of edges) {
      if (edge.vertex === undefined && edge.isEligible) this.#waiting.add(edge);
      else this.#waiting.delete(edge);
      this.#dirty.add(edge);
    }
  }

  get #eligibleCount(): number {
    return this.#cube.size + this.#waiting.size;
  }

  /** Gives the overflow trees the source's upload, less the one copy of the stream that the cube takes. */
  #shareSource(): void {
    if (!this.#source) return;
    const streams = Math.max(0, this.#source.streams - (this.#cube.size > 0 ? 1 : 0));
    if (streams !== this.#overflowStreams) this.#overflow.put({ ...this.#source, streams });
    this.#overflowStreams = streams;
  }

  /** Offers a vertex's spare upload to the overflow trees, if it is near enough to the cloud. */
  #seedOverflow(edge: CubePeer): void {
    edge.seederHops = seederHopsFor(Math.max(...edge.hops), this.#limits);
    if (edge.seederHops === undefined) this.#overflow.remove(edge.id);
    else this.#overflow.put({ ...edge.participant, streams: edge.spareStreams, offeredShare: 1 }, edge.seederHops);
  }

  #routes(edge: CubePeer, vertex: number): Route[] {
    const cube = this.#cube;
    const stripes = cube.dimension;
    // The store passes on what the source cannot send twice.
    const directStripes = slotsIn((this.#source?.streams ?? 0) - 1, stripes);
    return Array.from({ length: stripes }, (_, stripe): Route => {
      const from = parentOf(cube, vertex, stripe);
      const parent = from !== SOURCE ? cube.at(from)?.id : stripe < directStripes ? this.#source?.id : undefined;
      if (parent === undefined || this.#brokenLinks.has(edge, parent))
        return { stripes, stripe, parent: undefined, urgent: true, place: vertex };
      const turn = 1 + childrenOf(cube, from, stripe).indexOf(vertex);
      const reportRoute = reportRouteOf(cube, from, vertex);
      return { stripes, stripe, parent, urgent: from === SOURCE, turn, reportRoute, place: vertex };
    });
  }
}
