import type { Shape } from "../../../../proto/generated/halocast/v1/report.ts";
import { quotasFor, slotsIn } from "../../../../common/model/slots.ts";
import type { Participant, RootScore, Route, Topology } from "../../../contract/topology.ts";
import { Pods, type Berth, type Pod } from "./pods.ts";

/** A change of root shakes a whole tree, so it is made only for a clear gain, and not often. */
const ELECTION = { gain: 1.3, everyMs: 2000 };
/** Of the berths that wait, so many are tried at each turn. */
const TRIED_A_TURN = 64;
/** Above any worth. */
const ROOTS_MONEY = 1e12;

interface Edge {
  participant: Participant;
  readonly berths: Map<number, Berth>;
  /** The pods that it cannot reach, each with when to try again. */
  readonly avoided: Map<string, number>;
}

/**
 * The registrar's part in a topology that organises itself. It gives each stripe to the worthiest edge, and lends the
 * cloud's other slots to the edges that ask. It links no edge to another.
 */
export class Roots implements Topology {
  readonly stripes: number;
  readonly handsOver = false;
  readonly #rootScore: RootScore;
  readonly #pods: Pods;
  readonly #edges = new Map<string, Edge>();
  /** By stripe. */
  readonly #roots = new Map<number, Berth>();
  readonly #changed = new Set<string>();
  #electedAtMs = -Infinity;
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

  restripe(): boolean {
    return false;
  }

  put(participant: Participant): void {
    const { id, role } = participant;
    const known = this.#edges.get(id);
    if (!known) this.#changed.add(id);
    if (known && participant.streams < known.participant.streams / 2) this.#electedAtMs = -Infinity;
    if (role !== "edge") this.#pods.put(participant);
    else if (known) known.participant = participant;
    else this.#edges.set(id, { participant, berths: new Map(), avoided: new Map() });
  }

  remove(id: string): void {
    const pod = this.#pods.get(id);
    if (pod) this.#pods.remove(pod);
    for (const berth of this.#edges.get(id)?.berths.values() ?? []) {
      if (this.#isRoot(berth)) this.#roots.delete(berth.stripe);
      this.#pods.vacate(berth);
    }
    this.#edges.delete(id);
    this.#changed.delete(id);
  }

  setFallbacks(id: string, stripes: readonly number[]): void {
    const edge = this.#edges.get(id);
    for (let stripe = 0; edge && stripe < this.stripes; stripe++) {
      const berth = edge.berths.get(stripe);
      if (!berth && stripes.includes(stripe)) this.#pods.seat(this.#berthFor(edge, stripe));
      if (!berth || stripes.includes(stripe) || this.#isRoot(berth)) continue;
      edge.berths.delete(stripe);
      this.#pods.vacate(berth);
    }
  }

  avoidLink(child: string, parent: string, untilMs: number): void {
    const edge = this.#edges.get(child);
    if (!edge || !this.#pods.get(parent)) return;
    edge.avoided.set(parent, untilMs);
    for (const berth of edge.berths.values()) if (berth.parent?.participant.id === parent) this.#pods.reseat(berth);
  }

  clearAvoidance(parent: string): void {
    if (this.#pods.get(parent)) for (const { avoided } of this.#edges.values()) avoided.delete(parent);
  }

  /** The edges weigh delays and hops for themselves. */
  rate(): void {}
  limitHops(): void {}

  improve(nowMs: number): void {
    this.#nowMs = nowMs;
    if (nowMs - this.#electedAtMs >= ELECTION.everyMs) {
      this.#electedAtMs = nowMs;
      for (let stripe = 0; stripe < this.stripes; stripe++) this.#elect(stripe);
    }
    const { waiting } = this.#pods;
    let failures = 0;
    for (const berth of [...waiting]) {
      waiting.delete(berth);
      if (!this.#pods.seat(berth) && ++failures >= TRIED_A_TURN) break;
    }
    this.#pods.tidy();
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
    return [...(holder?.berths.values() ?? [])].map((berth) => {
      const urgent = berth.money >= ROOTS_MONEY;
      return {
        stripes: this.stripes,
        stripe: berth.stripe,
        parent: berth.parent?.participant.id,
        urgent,
        isFallback: !urgent,
      };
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
      unparented: [...this.#pods.waiting].filter(({ money }) => money < ROOTS_MONEY).length,
      depth: Math.min(1, this.#edges.size),
      levels: [],
      subStriped: 0,
      cube: undefined,
      unreachable: 0,
    };
  }

  /** The root that it replaces keeps its slot as a loan, until it has found a parent. */
  #elect(stripe: number): void {
    const held = new Map<unknown, number>();
    for (const root of this.#roots.values())
      if (root.stripe !== stripe) held.set(root.owner, (held.get(root.owner) ?? 0) + 1);
    const rootScoreOf = (edge: Berth["owner"]): number =>
      this.#rootScore(edge.participant, stripe, this.stripes) / (1 + (held.get(edge) ?? 0));
    const sitting = this.#roots.get(stripe);
    let best: { edge: Edge | undefined; rootScore: number } = {
      edge: undefined,
      rootScore: sitting ? ELECTION.gain * rootScoreOf(sitting.owner) : -1,
    };
    for (const edge of this.#edges.values()) {
      const rootScore = rootScoreOf(edge);
      if (rootScore > best.rootScore) best = { edge, rootScore };
    }
    if (!best.edge) return;
    if (sitting) sitting.money = this.#rootScore(sitting.owner.participant, stripe, this.stripes);
    const root = best.edge.berths.get(stripe) ?? this.#berthFor(best.edge, stripe);
    root.money = ROOTS_MONEY;
    this.#roots.set(stripe, root);
    if (!root.parent) this.#pods.seat(root);
    for (const berth of [root, sitting]) if (berth) this.#changed.add(berth.owner.participant.id);
  }

  #berthFor(edge: Edge, stripe: number): Berth {
    const berth = {
      owner: edge,
      stripe,
      parent: undefined,
      money: this.#rootScore(edge.participant, stripe, this.stripes),
    };
    edge.berths.set(stripe, berth);
    this.#changed.add(edge.participant.id);
    return berth;
  }

  #isRoot(berth: Berth): boolean {
    return this.#roots.get(berth.stripe) === berth;
  }
}
