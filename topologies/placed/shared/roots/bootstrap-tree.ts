import type { Shape } from "../../../../proto/generated/halocast/v1/report.ts";
import type { HopLimits, Participant, Route, Topology, Transition } from "../../../contract/topology.ts";
import type { Roots } from "./roots.ts";

const GRADUALLY: Transition = { meetingMs: 2000, dismantlingMs: 6000 };

/**
 * Starts a distributed topology. Its edges cannot all find parents at once in the middle of a stream, so they begin in
 * placed trees, which are then taken away stripe by stripe. Meanwhile an edge knows that it is a root by its urgent feed.
 */
export class BootstrapTree implements Topology {
  readonly #roots: Roots;
  readonly #transition: Transition;
  readonly #pods = new Set<string>();
  readonly #edges = new Set<string>();
  /** The placed trees, until the last stripe has been released. */
  #trees: Topology | undefined;
  /** The latest routes in those trees. */
  readonly #placed = new Map<string, Route[]>();
  #beganAtMs: number | undefined;
  /** The count of stripes that have passed to the edges, and whether it has risen since the last `takeChanges`. */
  #released = 0;
  #isStale = false;
  #isHandingOver = false;

  constructor(roots: Roots, trees: Topology, transition = GRADUALLY) {
    this.#transition = transition;
    this.#roots = roots;
    this.#trees = trees;
  }

  get stripes(): number {
    return this.#roots.stripes;
  }

  get handsOver(): boolean {
    return this.#isHandingOver;
  }

  put(participant: Participant): void {
    for (const topology of this.#both) topology.put(participant);
    (participant.role === "edge" ? this.#edges : this.#pods).add(participant.id);
  }

  remove(id: string): void {
    for (const topology of this.#both) topology.remove(id);
    this.#placed.delete(id);
    this.#pods.delete(id);
    this.#edges.delete(id);
  }

  /** Skips the trees if most edges report, and most of those have no route in a tree. Their own links then go on. */
  adopt(routes: ReadonlyMap<string, readonly Route[]>): void {
    const reporting = [...this.#edges].filter((id) => routes.has(id));
    const isInTree = ({ isFallback, urgent, parent = "" }: Route): boolean =>
      !isFallback && (!urgent || this.#edges.has(parent));
    const inTrees = reporting.filter((id) => routes.get(id)?.some(isInTree));
    this.#roots.adopt(routes);
    if (2 * reporting.length > this.#edges.size && 2 * inTrees.length < reporting.length) this.#trees = undefined;
    this.#trees?.adopt?.(new Map([...routes].map(([id, own]) => [id, own.filter(({ isFallback }) => !isFallback)])));
  }

  setFallbacks(id: string, stripes: readonly number[]): void {
    this.#roots.setFallbacks(id, stripes);
  }

  avoidLink(child: string, parent: string, untilMs: number): void {
    for (const topology of this.#both) topology.avoidLink(child, parent, untilMs);
  }

  clearAvoidance(parent: string): void {
    for (const topology of this.#both) topology.clearAvoidance(parent);
  }

  rate(id: string, delayMs: number): void {
    this.#trees?.rate(id, delayMs);
  }

  limitHops(limits: HopLimits): void {
    this.#trees?.limitHops(limits);
  }

  improve(nowMs: number): void {
    for (const topology of this.#both) topology.improve(nowMs);
    if (!this.#trees) return;
    const { meetingMs, dismantlingMs } = this.#transition;
    const share = (nowMs - (this.#beganAtMs ??= nowMs) - meetingMs) / dismantlingMs;
    const released = Math.min(this.stripes, Math.max(0, Math.ceil(share * this.stripes)));
    this.#isStale ||= released !== this.#released;
    this.#released = released;
  }

  takeChanges(): Map<string, Route[]> {
    const changes = this.#roots.takeChanges();
    this.#isHandingOver = this.#isStale;
    if (!this.#trees) return changes;
    const replaced = this.#trees.takeChanges();
    for (const [id, routes] of replaced) this.#placed.set(id, routes);
    for (const id of new Set([...changes.keys(), ...(this.#isStale ? this.#placed : replaced).keys()]))
      changes.set(id, this.#routesOf(id));
    this.#isStale = false;
    if (this.#released < this.stripes) return changes;
    this.#trees = undefined;
    this.#placed.clear();
    return changes;
  }

  shape(): Shape {
    return (this.#trees ?? this.#roots).shape();
  }

  get #both(): (Roots | Topology)[] {
    return this.#trees ? [this.#roots, this.#trees] : [this.#roots];
  }

  #routesOf(id: string): Route[] {
    const own = this.#roots.routesOf(id);
    const isRoot = (stripe: number): boolean =>
      own.some((route) => route.urgent && route.stripe === stripe % this.stripes);
    const placed = (this.#placed.get(id) ?? [])
      .filter(({ stripe }) => !this.#isReleased(stripe))
      .map((route) => (this.#pods.has(id) ? route : { ...route, urgent: isRoot(route.stripe) }));
    return [...own.filter(({ stripe }) => this.#isReleased(stripe)), ...placed];
  }

  /** Whether a stripe has passed to the edges. A sub-stripe passes with its whole stripe. */
  #isReleased(stripe: number): boolean {
    return stripe % this.stripes < this.#released;
  }
}
