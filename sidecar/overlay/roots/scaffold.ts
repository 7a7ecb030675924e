import type { Shape } from "../../../proto/generated/halocast/v1/report.ts";
import type { HopLimits, Participant, Route, Topology } from "../topology.ts";
import type { Roots } from "./roots.ts";

/** The edges get this long to meet, and then this long in all to take the stripes over. */
const MEETING_MS = 2000;
const DISMANTLING_MS = 6000;

/**
 * Bootstraps edges that are to organise themselves. They cannot all do so at once in the middle of a stream, so they
 * begin in placed trees, which are taken away a stripe at a time.
 */
export class Scaffold implements Topology {
  readonly #roots: Roots;
  #trees: Topology | undefined;
  /** The latest routes in those trees. */
  readonly #placed = new Map<string, Route[]>();
  #beganAtMs: number | undefined;
  #released = 0;
  #isStale = false;

  constructor(roots: Roots, trees: Topology) {
    this.#roots = roots;
    this.#trees = trees;
  }

  get stripes(): number {
    return this.#roots.stripes;
  }

  get handsOver(): boolean {
    return false;
  }

  restripe(): boolean {
    return false;
  }

  put(participant: Participant): void {
    for (const topology of this.#both) topology.put(participant);
  }

  remove(id: string): void {
    for (const topology of this.#both) topology.remove(id);
    this.#placed.delete(id);
  }

  want(id: string, stripes: readonly number[]): void {
    this.#roots.want(
      id,
      stripes.filter((stripe) => this.#isReleased(stripe)),
    );
  }

  separate(child: string, parent: string, untilMs: number): void {
    for (const topology of this.#both) topology.separate(child, parent, untilMs);
  }

  pardon(parent: string): void {
    for (const topology of this.#both) topology.pardon(parent);
  }

  rate(id: string, delayMs: number): void {
    this.#trees?.rate(id, delayMs);
  }

  limitHops(limits: HopLimits): void {
    this.#trees?.limitHops(limits);
  }

  improve(nowMs: number): void {
    for (const topology of this.#both) topology.improve(nowMs);
    const share = (nowMs - (this.#beganAtMs ??= nowMs) - MEETING_MS) / DISMANTLING_MS;
    const released = Math.min(this.stripes, Math.max(0, Math.ceil(share * this.stripes)));
    this.#isStale ||= released !== this.#released;
    this.#released = released;
  }

  takeChanges(): Map<string, Route[]> {
    const changes = this.#roots.takeChanges();
    if (!this.#trees) return changes;
    const replaced = this.#trees.takeChanges();
    for (const [id, routes] of replaced) this.#placed.set(id, routes);
    for (const id of new Set([...changes.keys(), ...(this.#isStale ? this.#placed : replaced).keys()])) {
      const placed = this.#placed.get(id)?.filter(({ stripe }) => !this.#isReleased(stripe)) ?? [];
      changes.set(id, [...this.#roots.routesOf(id).filter(({ stripe }) => this.#isReleased(stripe)), ...placed]);
    }
    this.#isStale = false;
    if (this.#released < this.stripes) return changes;
    this.#trees = undefined;
    this.#placed.clear();
    return changes;
  }

  shape(): Shape {
    return (this.#trees ?? this.#roots).shape();
  }

  get #both(): Topology[] {
    return this.#trees ? [this.#roots, this.#trees] : [this.#roots];
  }

  /** A part of a stripe goes with the whole. */
  #isReleased(stripe: number): boolean {
    return stripe % this.stripes < this.#released;
  }
}
