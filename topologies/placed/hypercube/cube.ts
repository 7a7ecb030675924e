import { OrderedSet } from "../../../common/base/ordered-set.ts";
import { arrange } from "./zone-subcubes.ts";
import type { CubePeer } from "./cube-peer.ts";
import { replacementsFor } from "./replacements.ts";
import { childrenOf, leaderOf, levelOf, parentOf, SOURCE, verticesOf, type Layout } from "./rule.ts";

/**
 * Who occupies which vertex (Puzio, chapter 4). Edges join and leave in the last level, so that no other edge moves
 * for them. This class alone writes `CubePeer.vertex`.
 *
 * Invariant: `at(vertex)` is an edge exactly if that edge's `vertex` is the same.
 * Invariant: each vertex above the last level is occupied or is a hole, each vertex of the last level is occupied or is
 * a vacancy, and no vertex below it is occupied.
 */
export class Cube implements Layout {
  readonly #edges = new Map<number, CubePeer>();
  /** The vertices above the last level whose edge has gone. `fillHoles` empties it. */
  readonly #holes = new Set<number>();
  #dimension = 1;
  #lastLevel = 0;
  /** The edges of the last level. */
  #last = new OrderedSet<CubePeer>();
  /** The free vertices of the last level. They are taken from the end. */
  #vacancies: number[] = [];
  #touched: Set<number> | "all" = new Set();
  #changes = 0;

  get dimension(): number {
    return this.#dimension;
  }

  get lastLevel(): number {
    return this.#lastLevel;
  }

  get size(): number {
    return this.#edges.size;
  }

  /** The number of times that an edge has taken or left a vertex. */
  get changes(): number {
    return this.#changes;
  }

  get hasVacancy(): boolean {
    return this.#vacancies.length > 0;
  }

  has(vertex: number): boolean {
    return this.#edges.has(vertex);
  }

  at(vertex: number): CubePeer | undefined {
    return this.#edges.get(vertex);
  }

  [Symbol.iterator](): Iterator<CubePeer> {
    return this.#edges.values();
  }

  /** Lays the cube out afresh, with the first edges of each zone at the top. The edges must fit. */
  layOut(dimension: number, edges: readonly CubePeer[]): void {
    for (const edge of this.#edges.values()) edge.vertex = undefined;
    this.#edges.clear();
    this.#dimension = dimension;
    this.#setLastLevel(0);
    for (const [vertex, edge] of arrange(dimension, edges)) {
      if (levelOf(vertex) > this.#lastLevel) this.#setLastLevel(levelOf(vertex));
      this.#vacancies.pop();
      this.#occupy(vertex, edge);
    }
  }

  /** Puts edges at the given vertices, none below `lastLevel`. Each empty vertex above that level is a hole. */
  restore(dimension: number, lastLevel: number, occupants: ReadonlyMap<number, CubePeer>): void {
    this.layOut(dimension, []);
    for (const [vertex, edge] of occupants) this.#occupy(vertex, edge);
    this.#holes.clear();
    for (let vertex = 1; vertex < 2 ** dimension; vertex++)
      if (levelOf(vertex) < lastLevel && !this.has(vertex)) this.#holes.add(vertex);
    this.#setLastLevel(lastLevel);
  }

  /** Gives an edge a vertex in the last level, or opens the next level if that is full. */
  insert(edge: CubePeer): void {
    if (!this.hasVacancy) this.#setLastLevel(this.#lastLevel + 1);
    const vertex = this.#vacancies.pop();
    if (vertex === undefined) throw new Error(`a cube of dimension ${this.#dimension} has no room for ${edge.id}`);
    this.#occupy(vertex, edge);
  }

  vacate(edge: CubePeer): void {
    const { vertex } = edge;
    if (vertex === undefined) return;
    this.#touchAround(vertex);
    this.#edges.delete(vertex);
    this.#changes++;
    edge.vertex = undefined;
    if (this.#last.delete(edge)) this.#vacancies.push(vertex);
    else this.#holes.add(vertex);
  }

  /**
   * Fills each hole with the best of a few edges from the last level that suit its zone. Holes are filled together and
   * from the top, so however many edges go at once, none moves twice. Returns whether a level emptied.
   */
  fillHoles(nowMs: number): boolean {
    const before = this.#lastLevel;
    for (const hole of [...this.#holes].sort((a, b) => levelOf(a) - levelOf(b))) {
      while (this.#holes.has(hole) && this.#last.size === 0) this.#setLastLevel(this.#lastLevel - 1);
      if (!this.#holes.delete(hole)) continue;
      const best = replacementsFor(this, hole, this.#last).reduce((a, b) => (b.score(nowMs) > a.score(nowMs) ? b : a));
      this.vacate(best);
      this.#occupy(hole, best);
    }
    return this.#lastLevel < before;
  }

  swap(a: CubePeer, b: CubePeer): void {
    const [vertexOfA, vertexOfB] = [a.vertex, b.vertex];
    if (vertexOfA === undefined || vertexOfB === undefined) return;
    for (const edge of [a, b]) this.#last.delete(edge);
    this.#occupy(vertexOfA, b);
    this.#occupy(vertexOfB, a);
  }

  /** Marks a vertex whose routes may have changed. */
  touch(vertex: number): void {
    if (this.#touched !== "all") this.#touched.add(vertex);
  }

  touchRoots(): void {
    for (const root of this.#childrenOf(SOURCE)) this.touch(root);
  }

  /** Returns the edges whose parents, hops or report routes may have changed since the last call. */
  takeTouched(): CubePeer[] {
    const touched = this.#touched;
    this.#touched = new Set();
    return touched === "all" ? [...this] : [...touched].flatMap((vertex) => this.at(vertex) ?? []);
  }

  #occupy(vertex: number, edge: CubePeer): void {
    this.#edges.set(vertex, edge);
    this.#changes++;
    edge.vertex = vertex;
    if (levelOf(vertex) === this.#lastLevel) this.#last.add(edge);
    this.#touchAround(vertex);
  }

  #setLastLevel(level: number): void {
    this.#lastLevel = level;
    this.#touched = "all";
    this.#last = new OrderedSet();
    this.#vacancies = [];
    for (const vertex of verticesOf(this.#dimension, level).reverse()) {
      const edge = this.at(vertex);
      if (edge) this.#last.add(edge);
      else this.#vacancies.push(vertex);
      this.#holes.delete(vertex);
    }
  }

  /**
   * Marks the vertices whose routes depend on this one: its parents, which may route reports through it, its children,
   * the rest of its descendant lists, and the witnesses that report to it.
   */
  #touchAround(vertex: number): void {
    if (this.#touched === "all") return;
    this.touch(vertex);
    const isLast = levelOf(vertex) === this.#lastLevel;
    for (let stripe = 0; stripe < this.#dimension; stripe++) {
      this.touch(parentOf(this, vertex, stripe));
      const children = childrenOf(this, vertex, stripe);
      for (const child of children) {
        this.touch(child);
        if (isLast && levelOf(child) === this.#lastLevel) children.push(...childrenOf(this, child, stripe));
      }
      const led = vertex | (1 << stripe);
      if (this.has(led) && leaderOf(led) === vertex) for (const witness of this.#childrenOf(led)) this.touch(witness);
    }
  }

  #childrenOf(vertex: number): number[] {
    return Array.from({ length: this.#dimension }, (_, stripe) => childrenOf(this, vertex, stripe)).flat();
  }
}
