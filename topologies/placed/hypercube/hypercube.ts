import type { Shape } from "../../../proto/generated/halocast/v1/report.ts";
import { OrderedSet } from "../../../common/base/ordered-set.ts";
import { MultiTree } from "../multitree/multitree.ts";
import { slotsIn } from "../../../common/model/slots.ts";
import type { HopLimits, Participant, Route, Topology } from "../../contract/topology.ts";
import { anchorHopsFor, capacityOf, dimensionFor } from "./capacity.ts";
import { Cube } from "./cube.ts";
import { Detours } from "./detours.ts";
import { byMerit, Edge } from "./edge.ts";
import { Family } from "./nat-class.ts";
import { Gathering } from "./relayout.ts";
import { Growth } from "./growth.ts";
import { reportRouteOf } from "./report-route.ts";
import { nextSwap, SWAP_INTERVAL_MS } from "./promotion.ts";
import { childrenOf, hopsOf, parentOf, SOURCE } from "./rule.ts";
import { shapeOf } from "./shape.ts";

/**
 * Pasquale Puzio's hypercube, for the edges that can upload a stream. All others, with the angels and helpers, form a
 * multi-tree, the fringe, in which the vertices are anchors. Changes take effect together, when they are next read.
 */
export class Hypercube implements Topology {
  readonly handsOver = true;
  readonly #cube = new Cube();
  readonly #family = new Family();
  readonly #gathering = new Gathering();
  readonly #growth = new Growth();
  readonly #detours = new Detours((child) => {
    this.#unsettled.add(child);
    this.#rerouted.add(child);
  });
  readonly #edges = new Map<string, Edge>();
  /** Edges that are fit for a vertex and have none. */
  readonly #waiting = new OrderedSet<Edge>();
  /** Edges whose place, in the cube or the fringe, must be looked at; and vertices that may have new routes. */
  readonly #unsettled = new Set<Edge>();
  readonly #rerouted = new Set<Edge>();
  #fringe: MultiTree;
  #source: Participant | undefined;
  /** What the fringe was last told that the source can send. */
  #fringeStreams: number | undefined;
  #limits: HopLimits = { inTrees: Infinity, inTurn: Infinity, latencyMs: 0 };
  #nowMs = 0;
  #swapAtMs = 0;

  /** Takes the stripes of the fringe. The cube has one for each dimension. */
  constructor(stripes: number) {
    this.#fringe = new MultiTree(stripes);
  }

  get stripes(): number {
    return 2 * this.#cube.size > this.#edges.size ? this.#cube.dimension : this.#fringe.stripes;
  }

  restripe(stripes: number): boolean {
    this.#fringe = new MultiTree(stripes);
    this.#fringeStreams = undefined;
    return true;
  }

  put(participant: Participant): void {
    if (participant.role === "source") {
      this.#source = participant;
      this.#cube.touchRoots();
      return this.#shareSource();
    }
    if (participant.role !== "edge") return this.#fringe.put(participant);
    if (!this.#edges.has(participant.id)) this.#family.count(participant.nat, 1);
    const edge = this.#edges.get(participant.id) ?? new Edge(participant);
    edge.participant = participant;
    this.#edges.set(edge.id, edge);
    this.#unsettled.add(edge);
  }

  remove(id: string): void {
    this.#fringe.remove(id);
    const edge = this.#edges.get(id);
    if (!edge) return;
    this.#family.count(edge.participant.nat, -1);
    this.#cube.vacate(edge);
    this.#detours.forget(edge);
    this.#detours.clearAvoidance(id);
    this.#edges.delete(id);
    for (const edges of [this.#waiting, this.#unsettled, this.#rerouted]) edges.delete(edge);
  }

  avoidLink(child: string, parent: string, untilMs: number): void {
    const edge = this.#edges.get(child);
    if (edge?.vertex === undefined) this.#fringe.avoidLink(child, parent, untilMs);
    else this.#detours.add(edge, parent, untilMs, this.#nowMs);
  }

  clearAvoidance(parent: string): void {
    this.#detours.clearAvoidance(parent);
    this.#fringe.clearAvoidance(parent);
  }

  rate(id: string, delayMs: number): void {
    const edge = this.#edges.get(id);
    if (edge) edge.delayMs = Math.min(delayMs, edge.delayMs ?? Infinity);
    this.#fringe.rate(id, delayMs);
  }

  limitHops(limits: HopLimits): void {
    if (limits.latencyMs !== this.#limits.latencyMs) this.#growth.edited(this.#nowMs);
    this.#limits = limits;
    for (const edge of this.#cube) this.#unsettled.add(edge);
    this.#fringe.limitHops(limits);
  }

  improve(nowMs: number): void {
    this.#nowMs = nowMs;
    this.#detours.review(nowMs);
    this.#settle();
    // Only a few blocks take the last hop, so a cube may stay one over the limit.
    const tolerable = dimensionFor(this.#fitCount, this.#limits.inTurn + 1);
    const reason = this.#fitCount > capacityOf(tolerable) ? "slow" : "empty";
    if (this.#growth.mayShrink(this.#cube.dimension > tolerable ? reason : undefined, nowMs)) {
      if (reason === "slow") this.#growth.cap(tolerable, nowMs);
      this.#growth.shrank(nowMs);
      this.#layOut(tolerable);
    } else if (this.#gathering.isDue(this.#cube, nowMs)) {
      this.#cube.layOut(this.#cube.dimension, byMerit(this.#cube, nowMs));
    } else if (nowMs >= this.#swapAtMs) {
      this.#swapAtMs = nowMs + SWAP_INTERVAL_MS;
      const pair = nextSwap(this.#cube, nowMs);
      if (pair) this.#cube.swap(...pair);
    }
    this.#settle();
    this.#fringe.improve(nowMs);
  }

  takeChanges(): Map<string, Route[]> {
    this.#settle();
    const changes = this.#fringe.takeChanges();
    for (const edge of this.#rerouted)
      if (edge.vertex !== undefined) changes.set(edge.id, this.#routes(edge, edge.vertex));
    this.#rerouted.clear();
    return changes;
  }

  shape(): Shape {
    this.#settle();
    return shapeOf(this.#cube, this.#fringe.shape(), this.#limits.inTurn);
  }

  #settle(): void {
    const cube = this.#cube;
    if (this.#family.review()) for (const edge of this.#edges.values()) this.#unsettled.add(edge);
    for (const edge of this.#unsettled) {
      edge.isKin = this.#family.admits(edge.participant.nat);
      if (!edge.isFit) cube.vacate(edge);
      if (edge.isFit && edge.vertex === undefined) this.#waiting.add(edge);
      else this.#waiting.delete(edge);
    }
    if (cube.mend(this.#nowMs)) this.#growth.shrank(this.#nowMs);
    this.#admit();
    for (const edge of cube.takeTouched()) {
      edge.hops = Array.from({ length: cube.dimension }, (_, stripe) => hopsOf(cube, edge.vertex ?? SOURCE, stripe));
      this.#unsettled.add(edge);
      this.#rerouted.add(edge);
    }
    this.#shareSource();
    // The vertices first, so that the fringe finds what they lend before it turns to the cloud.
    for (const edge of this.#unsettled) if (edge.vertex !== undefined) this.#anchor(edge);
    for (const edge of this.#unsettled) if (edge.vertex === undefined) this.#fringe.put(edge.participant);
    this.#unsettled.clear();
  }

  #admit(): void {
    const cube = this.#cube;
    const mayGrow = this.#growth.mayGrow(this.#nowMs);
    const wanted = Math.min(dimensionFor(this.#fitCount, this.#limits.inTurn), this.#growth.ceiling(this.#nowMs));
    if (mayGrow && wanted > cube.dimension) return this.#layOut(wanted);
    while (cube.hasVacancy || (mayGrow && cube.lastLevel < cube.dimension)) {
      const [edge] = this.#waiting;
      if (!edge) return;
      this.#waiting.delete(edge);
      cube.seat(edge);
    }
  }

  /** A new dimension changes every stripe anyway, so the edges are sorted by merit too. */
  #layOut(dimension: number): void {
    const edges = byMerit([...this.#cube, ...this.#waiting], this.#nowMs);
    this.#cube.layOut(dimension, edges.slice(0, capacityOf(dimension)));
    for (const edge of edges) {
      if (edge.vertex === undefined && edge.isFit) this.#waiting.add(edge);
      else this.#waiting.delete(edge);
      this.#unsettled.add(edge);
    }
  }

  get #fitCount(): number {
    return this.#cube.size + this.#waiting.size;
  }

  /** The cube takes one copy of the stream. */
  #shareSource(): void {
    if (!this.#source) return;
    const streams = Math.max(0, this.#source.streams - (this.#cube.size > 0 ? 1 : 0));
    if (streams !== this.#fringeStreams) this.#fringe.put({ ...this.#source, streams });
    this.#fringeStreams = streams;
  }

  #anchor(edge: Edge): void {
    edge.anchorHops = anchorHopsFor(Math.max(...edge.hops), this.#limits);
    if (edge.anchorHops === undefined) this.#fringe.remove(edge.id);
    else this.#fringe.put({ ...edge.participant, streams: edge.spareStreams, offeredShare: 1 }, edge.anchorHops);
  }

  #routes(edge: Edge, vertex: number): Route[] {
    const cube = this.#cube;
    const stripes = cube.dimension;
    // The store passes on what the source cannot send twice.
    const directStripes = slotsIn((this.#source?.streams ?? 0) - 1, stripes);
    return Array.from({ length: stripes }, (_, stripe): Route => {
      const from = parentOf(cube, vertex, stripe);
      const parent = from !== SOURCE ? cube.at(from)?.id : stripe < directStripes ? this.#source?.id : undefined;
      if (parent === undefined || this.#detours.has(edge, parent))
        return { stripes, stripe, parent: undefined, urgent: true };
      const turn = 1 + childrenOf(cube, from, stripe).indexOf(vertex);
      return {
        stripes,
        stripe,
        parent,
        urgent: from === SOURCE,
        turn,
        reportRoute: reportRouteOf(cube, from, vertex),
      };
    });
  }
}
