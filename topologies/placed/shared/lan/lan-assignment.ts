import type { Stripe } from "../../../../common/model/block.ts";
import { FAN_OUT } from "../../../../common/model/slots.ts";
import { LEAST_PARTS } from "../../../../common/model/lan.ts";

const EPSILON = 1e-9;

/** What a LAN has to do with its members' upload. */
export interface LanDemand {
  /** Each member's upload, in streams. */
  readonly streams: ReadonlyMap<string, number>;
  /** The stripes that come in from outside. */
  readonly inbound: readonly Stripe[];
  /** The links to children outside, by a key of each. */
  readonly outbound: ReadonlyMap<string, Stripe>;
  avoids(child: string, parent: string): boolean;
}

/** Who does what. A duty that nobody has room for is left out, and falls to the store. */
export interface LanAssignment {
  /** The member that takes each inlet, by its name. */
  readonly gateways: Map<string, string>;
  readonly servers: Map<string, string>;
  /** For each part of an inlet, by its name: the other members' parents. */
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

/** Keeps all that it can of the last deal, since each change is a new subscription; unless a fresh one does better. */
export function assign(demand: LanDemand, last: LanAssignment): LanAssignment {
  const kept = new Assigner(demand, last);
  if (kept.unmet === 0) return kept.assignment;
  const fresh = new Assigner(demand, emptyAssignment());
  return fresh.unmet < kept.unmet ? fresh.assignment : kept.assignment;
}

/** Deals the large duties first, to the members with the most room. The small ones fill what is left. */
class Assigner {
  readonly assignment = emptyAssignment();
  unmet = 0;
  readonly #demand: LanDemand;
  readonly #free: Map<string, number>;
  /** The inlets for whose first copy no member had room. Their gateways pass on only the parts that they can. */
  readonly #unreserved = new Set<string>();

  constructor(demand: LanDemand, last: LanAssignment) {
    const { inbound, outbound, streams } = demand;
    this.#demand = demand;
    this.#free = new Map(streams);
    const avoided = [...streams.keys()].filter((one) => [...streams.keys()].some((other) => demand.avoids(other, one)));
    this.#share(
      new Map(inbound.map((stripeIn) => [nameOf(stripeIn), stripeIn])),
      last.gateways,
      this.assignment.gateways,
      avoided,
    );
    this.#share(outbound, last.servers, this.assignment.servers, []);
    const trees = inbound.flatMap((stripeIn) =>
      partsOf(stripeIn).map((part) => ({ part, gateway: this.#gatewayOf(stripeIn) })),
    );
    for (const { part, gateway } of trees) this.#keepTree(part, gateway, last.parents.get(nameOf(part)));
    for (const { part, gateway } of trees) this.#finishTree(part, gateway);
  }

  /** A gateway's share pays for its first copy, without which nobody else on the LAN could pass the stripe on. */
  #share(
    demand: ReadonlyMap<string, Stripe>,
    before: Map<string, string>,
    now: Map<string, string>,
    avoided: string[],
  ): void {
    for (const [key, stripe] of demand) {
      const edge = before.get(key);
      if (edge !== undefined && !avoided.includes(edge) && this.#take(edge, stripe)) now.set(key, edge);
    }
    for (const [key, stripe] of demand) {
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
      // One that the store feeds can pass that on.
      fed.push(child);
    }
  }

  /** The first link of a tree is the gateway's, and has been paid for. */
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
