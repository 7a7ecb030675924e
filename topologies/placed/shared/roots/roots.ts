import type { Shape } from "../../../../proto/generated/halocast/v1/report.ts";
import { quotasFor, slotsIn } from "../../../../common/model/slots.ts";
import type { Participant, RootScore, Route } from "../../../contract/topology.ts";
import { isWholeStripe, Pods, type CloudFeed, type Pod } from "./pods.ts";

/** The least gain and the pace of a change of root, which moves a whole tree. */
const ELECTION = { gain: 1.3, everyMs: 2000 };
/**
 * The least gain for a while after an adoption, since a score may rest on a contribution that must be measured again.
 * It is finite, so that an edge cannot hold a stripe up by falsely reporting that it is the root.
 */
const ADOPTED = { gain: 4, forMs: 15_000 };
/** One call of `improve` stops trying the waiting feeds after this many have failed. */
const MOST_FAILURES = 64;
/** The priority of a root's feed, which is above any root score. A fallback feed has its edge's score. */
const ROOT_PRIORITY = 1e12;

interface Edge {
  participant: Participant;
  readonly feeds: Map<number, CloudFeed>;
  /** The pods that the edge cannot reach, each with when to try again. */
  readonly avoided: Map<string, number>;
}

/**
 * The registrar's part of a distributed topology. It gives each stripe to the edge with the best root score, and uses
 * the cloud's other slots as fallback feeds for the edges that ask. It links no edge to another.
 * `BootstrapTree` wraps it as a `Topology`.
 */
export class Roots {
  readonly stripes: number;
  readonly #rootScore: RootScore;
  readonly #pods: Pods;
  readonly #edges = new Map<string, Edge>();
  /** Each stripe's root feed. Invariant: these are the edges' feeds that have `ROOT_PRIORITY`. */
  readonly #roots = new Map<number, CloudFeed>();
  readonly #changed = new Set<string>();
  #electedAtMs = -Infinity;
  /** Until when `ADOPTED.gain` applies. It is absent from an adoption until the next `improve`. */
  #adoptedUntilMs: number | undefined = -Infinity;
  #nowMs = 0;

  constructor(stripes: number, rootScore: RootScore) {
    this.stripes = stripes;
    this.#rootScore = rootScore;
    this.#pods = new Pods(
      stripes,
      ({ owner }) => this.#changed.add(owner.participant.id),
      ({ owner }, pod) => this.#nowMs < (this.#edges.get(owner.participant.id)?.avoided.get(pod.participant.id) ?? 0),
    );
  }

  put(participant: Participant): void {
    const { id, role } = participant;
    const known = this.#edges.get(id);
    if (!known) this.#changed.add(id);
    if (known && participant.streams < known.participant.streams / 2) this.#electedAtMs = -Infinity;
    if (role !== "edge") this.#pods.put(participant);
    else if (known) known.participant = participant;
    else this.#edges.set(id, { participant, feeds: new Map(), avoided: new Map() });
  }

  remove(id: string): void {
    const pod = this.#pods.get(id);
    if (pod) this.#pods.remove(pod);
    for (const feed of this.#edges.get(id)?.feeds.values() ?? []) {
      if (this.#isRoot(feed)) this.#roots.delete(feed.stripe);
      this.#pods.detach(feed);
    }
    this.#edges.delete(id);
    this.#changed.delete(id);
  }

  /** Keeps the reported roots and fallback feeds. Of several edges that claim a stripe, the best is its root. */
  adopt(reports: ReadonlyMap<string, readonly Route[]>): void {
    const parents = new Map<CloudFeed, string | undefined>();
    for (const [id, edge] of this.#edges) {
      for (const route of reports.get(id) ?? []) {
        const { stripe, urgent, isFallback } = route;
        if (!(urgent || isFallback) || !isWholeStripe(route, this.stripes) || edge.feeds.has(stripe)) continue;
        const feed = this.#feedFor(edge, stripe);
        parents.set(feed, route.parent);
        if (urgent && feed.priority > (this.#roots.get(stripe)?.priority ?? -Infinity)) this.#roots.set(stripe, feed);
      }
    }
    for (const root of this.#roots.values()) root.priority = ROOT_PRIORITY;
    if (this.#roots.size > 0) this.#adoptedUntilMs = undefined;
    this.#pods.adopt(reports, parents);
  }

  setFallbacks(id: string, stripes: readonly number[]): void {
    const edge = this.#edges.get(id);
    for (let stripe = 0; edge && stripe < this.stripes; stripe++) {
      const feed = edge.feeds.get(stripe);
      if (!feed && stripes.includes(stripe)) this.#pods.attach(this.#feedFor(edge, stripe));
      if (!feed || stripes.includes(stripe) || this.#isRoot(feed)) continue;
      edge.feeds.delete(stripe);
      this.#pods.detach(feed);
    }
  }

  avoidLink(child: string, parent: string, untilMs: number): void {
    const edge = this.#edges.get(child);
    if (!edge || !this.#pods.get(parent)) return;
    edge.avoided.set(parent, untilMs);
    for (const feed of edge.feeds.values()) if (feed.parent?.participant.id === parent) this.#pods.reattach(feed);
  }

  clearAvoidance(parent: string): void {
    if (this.#pods.get(parent)) for (const { avoided } of this.#edges.values()) avoided.delete(parent);
  }

  improve(nowMs: number): void {
    this.#nowMs = nowMs;
    this.#adoptedUntilMs ??= nowMs + ADOPTED.forMs;
    if (nowMs - this.#electedAtMs >= ELECTION.everyMs) {
      this.#electedAtMs = nowMs;
      for (let stripe = 0; stripe < this.stripes; stripe++) this.#elect(stripe);
    }
    const { waiting } = this.#pods;
    let failures = 0;
    for (const feed of [...waiting]) {
      waiting.delete(feed);
      if (!this.#pods.attach(feed) && ++failures >= MOST_FAILURES) break;
    }
    this.#pods.releaseIdleAngels();
  }

  takeChanges(): Map<string, Route[]> {
    for (let stripe = 0; this.#roots.size < this.stripes && this.#edges.size > 0; stripe++)
      if (!this.#roots.has(stripe)) this.#elect(stripe);
    const changes = new Map([...this.#changed].map((id) => [id, this.routesOf(id)]));
    this.#changed.clear();
    return changes;
  }

  routesOf(id: string): Route[] {
    const holder: Edge | Pod | undefined = this.#edges.get(id) ?? this.#pods.get(id);
    return [...(holder?.feeds.values() ?? [])].map(({ stripe, parent, priority }) => {
      const urgent = priority >= ROOT_PRIORITY;
      return { stripes: this.stripes, stripe, parent: parent?.participant.id, urgent, isFallback: !urgent };
    });
  }

  shape(): Shape {
    const counts = new Map<number, number>();
    for (const { participant } of this.#edges.values()) {
      const slots = slotsIn(participant.streams * participant.offeredShare, this.stripes);
      for (const children of quotasFor(slots, this.stripes)) counts.set(children, (counts.get(children) ?? 0) + 1);
    }
    return {
      stripes: this.stripes,
      fanOuts: [...counts].map(([children, count]) => ({ children, count })),
      unparented: [...this.#pods.waiting].filter(({ priority }) => priority < ROOT_PRIORITY).length,
      depth: Math.min(1, this.#edges.size),
      levels: [],
      subStriped: 0,
      cube: undefined,
      unreachable: 0,
    };
  }

  /** Gives a stripe to any clearly better edge. The old root keeps a fallback feed until it finds a parent. */
  #elect(stripe: number): void {
    const held = new Map<unknown, number>();
    for (const root of this.#roots.values())
      if (root.stripe !== stripe) held.set(root.owner, (held.get(root.owner) ?? 0) + 1);
    const rootScoreOf = (edge: CloudFeed["owner"]): number =>
      this.#rootScore(edge.participant, stripe, this.stripes) / (1 + (held.get(edge) ?? 0));
    const current = this.#roots.get(stripe);
    let best: Edge | undefined;
    const { gain } = this.#nowMs < (this.#adoptedUntilMs ?? Infinity) ? ADOPTED : ELECTION;
    let bestScore = current ? gain * rootScoreOf(current.owner) : -1;
    for (const edge of this.#edges.values()) {
      const score = rootScoreOf(edge);
      if (score > bestScore) [best, bestScore] = [edge, score];
    }
    if (!best) return;
    if (current) current.priority = this.#rootScore(current.owner.participant, stripe, this.stripes);
    const root = best.feeds.get(stripe) ?? this.#feedFor(best, stripe);
    root.priority = ROOT_PRIORITY;
    this.#roots.set(stripe, root);
    if (!root.parent) this.#pods.attach(root);
    for (const feed of [root, current]) if (feed) this.#changed.add(feed.owner.participant.id);
  }

  #feedFor(edge: Edge, stripe: number): CloudFeed {
    const priority = this.#rootScore(edge.participant, stripe, this.stripes);
    const feed = { owner: edge, stripe, parent: undefined, priority };
    edge.feeds.set(stripe, feed);
    this.#changed.add(edge.participant.id);
    return feed;
  }

  #isRoot(feed: CloudFeed): boolean {
    return this.#roots.get(feed.stripe) === feed;
  }
}
