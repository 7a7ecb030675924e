import type { Stripe } from "../../../../common/model/block.ts";
import { FAN_OUT } from "../../../../common/model/slots.ts";
import { LEAST_PARTS } from "../../../../common/model/lan.ts";

const EPSILON = 1e-9;

/** The work of a super-node, and the upload that its edges have for it. */
export interface LanDemand {
  /** Each edge's upload, in streams. */
  readonly streams: ReadonlyMap<string, number>;
  /** The stripes that come in from outside. */
  readonly inbound: readonly Stripe[];
  /** The links to children outside, each under a key. */
  readonly outbound: ReadonlyMap<string, Stripe>;
  avoids(child: string, parent: string): boolean;
}

/** Which edge does which part of a super-node's work. The store does the work for which no edge has room. */
export interface LanAssignment {
  /** By the name of each inbound stripe, the edge that takes it in. */
  readonly gateways: Map<string, string>;
  /** By the key of each outbound link, the edge that sends on it. */
  readonly servers: Map<string, string>;
  /** By the name of each part of an inbound stripe, the parent within the LAN of each edge but the gateway. */
  readonly parents: Map<string, Map<string, string>>;
}

export function emptyAssignment(): LanAssignment {
  return { gateways: new Map(), servers: new Map(), parents: new Map() };
}

export function nameOf({ stripe, stripes }: Stripe): string {
  return `${stripe}/${stripes}`;
}

export function partsOf({ stripe, stripes }: Stripe): Stripe[] {
  const count = Math.ceil(LEAST_PARTS / stripes);
  return Array.from({ length: count }, (_, index) => ({ stripes: stripes * count, stripe: stripe + index * stripes }));
}

/**
 * Assigns the work. It keeps what it can of the last assignment, since each change is a new subscription, unless a
 * fresh assignment leaves less to the store.
 */
export function assign(demand: LanDemand, last: LanAssignment): LanAssignment {
  const kept = new Assigner(demand, last);
  if (kept.unmet === 0) return kept.assignment;
  const fresh = new Assigner(demand, emptyAssignment());
  return fresh.unmet < kept.unmet ? fresh.assignment : kept.assignment;
}

/** Makes one assignment. Whole stripes go first, to the edges with the most room, and parts fill what is left. */
class Assigner {
  readonly assignment = emptyAssignment();
  /** The number of links for which no edge had room. */
  unmet = 0;
  readonly #demand: LanDemand;
  readonly #free: Map<string, number>;
  /** The inbound stripes for whose first copy no edge had room. Their gateways pass on only the parts that they can. */
  readonly #unreserved = new Set<string>();

  constructor(demand: LanDemand, last: LanAssignment) {
    const { inbound, outbound, streams } = demand;
    this.#demand = demand;
    this.#free = new Map(streams);
    const avoided = [...streams.keys()].filter((one) => [...streams.keys()].some((other) => demand.avoids(other, one)));
    this.#reserve(
      new Map(inbound.map((stripeIn) => [nameOf(stripeIn), stripeIn])),
      last.gateways,
      this.assignment.gateways,
      avoided,
    );
    this.#reserve(outbound, last.servers, this.assignment.servers, []);
    const trees = inbound.flatMap((stripeIn) =>
      partsOf(stripeIn).map((part) => ({ part, gateway: this.#gatewayOf(stripeIn) })),
    );
    for (const { part, gateway } of trees) this.#keepTree(part, gateway, last.parents.get(nameOf(part)));
    for (const { part, gateway } of trees) this.#finishTree(part, gateway);
  }

  /**
   * Reserves one edge's upload for each stripe, the same edge's as before if possible. For a gateway this reserves the
   * first copy, without which no other edge on the LAN could pass the stripe on.
   */
  #reserve(
    links: ReadonlyMap<string, Stripe>,
    before: Map<string, string>,
    now: Map<string, string>,
    avoided: string[],
  ): void {
    for (const [key, stripe] of links) {
      const edge = before.get(key);
      if (edge !== undefined && !avoided.includes(edge) && this.#take(edge, stripe)) now.set(key, edge);
    }
    for (const [key, stripe] of links) {
      if (now.has(key)) continue;
      const ranked = this.#byRoom(this.#free.keys());
      const preferred = ranked.filter((one) => !avoided.includes(one));
      const edge = [...preferred, ...ranked].find((one) => this.#take(one, stripe));
      if (edge === undefined) this.unmet++;
      else now.set(key, edge);
    }
  }

  #gatewayOf(stripeIn: Stripe): string {
    const gateway = this.assignment.gateways.get(nameOf(stripeIn)) ?? this.#byRoom(this.#free.keys())[0] ?? "";
    if (!this.assignment.gateways.has(nameOf(stripeIn))) this.#unreserved.add(nameOf(stripeIn));
    this.assignment.gateways.set(nameOf(stripeIn), gateway);
    return gateway;
  }

  #keepTree(part: Stripe, gateway: string, before: ReadonlyMap<string, string> = new Map()): void {
    const parents = new Map<string, string>();
    // A parent is always listed before its children.
    for (const [child, parent] of before) {
      const isFed = parent === gateway || parents.has(parent);
      if (isFed && child !== gateway && this.#free.has(child)) this.#link(parents, child, parent, part);
    }
    this.assignment.parents.set(nameOf(part), parents);
  }

  #finishTree(part: Stripe, gateway: string): void {
    const parents = this.assignment.parents.get(nameOf(part)) ?? new Map<string, string>();
    const fed = [gateway, ...parents.keys()];
    const children = new Map<string, number>();
    for (const child of this.#byRoom([...this.#free.keys()].filter((one) => one !== gateway && !parents.has(one)))) {
      const narrow = fed.filter((one) => (children.get(one) ?? 0) < FAN_OUT);
      const parent = [...narrow, ...fed].find((one) => this.#link(parents, child, one, part));
      if (parent === undefined) this.unmet++;
      else children.set(parent, (children.get(parent) ?? 0) + 1);
      // Even an edge that the store feeds can pass the part on.
      fed.push(child);
    }
  }

  /** Links a child if the parent has room. A tree's first link is the gateway's, whose upload is already reserved. */
  #link(parents: Map<string, string>, child: string, parent: string, part: Stripe): boolean {
    const stripeIn = this.#inboundOf(part);
    const isReserved =
      parents.size === 0 && this.assignment.gateways.get(stripeIn) === parent && !this.#unreserved.has(stripeIn);
    if (this.#demand.avoids(child, parent) || !(isReserved || this.#take(parent, part))) return false;
    parents.set(child, parent);
    return true;
  }

  #inboundOf({ stripe }: Stripe): string {
    const stripeIn = this.#demand.inbound.find((one) => stripe % one.stripes === one.stripe);
    return stripeIn ? nameOf(stripeIn) : "";
  }

  #take(edge: string, { stripes }: Stripe): boolean {
    const left = (this.#free.get(edge) ?? 0) - 1 / stripes;
    if (left > -EPSILON) this.#free.set(edge, left);
    return left > -EPSILON;
  }

  #byRoom(edges: Iterable<string>): string[] {
    return [...edges].sort((a, b) => (this.#free.get(b) ?? 0) - (this.#free.get(a) ?? 0));
  }
}
