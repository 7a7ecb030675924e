import type { Stripe } from "../../../../common/model/block.ts";
import { FAN_OUT } from "../../../../common/model/slots.ts";

/** Within a LAN the stream is split at least this finely, so that little of each upload is left over. */
export const LEAST_PARTS = 16;
const EPSILON = 1e-9;

/** What a LAN has to do with its members' upload. */
export interface Duties {
  /** Each member's upload, in streams. */
  readonly streams: ReadonlyMap<string, number>;
  /** The stripes that come in from outside. */
  readonly inlets: readonly Stripe[];
  /** The links to children outside, by a key of each. */
  readonly outlets: ReadonlyMap<string, Stripe>;
  shuns(child: string, parent: string): boolean;
}

/** Who does what. A duty that nobody has room for is left out, and falls to the store. */
export interface Deal {
  /** The member that takes each inlet, by its name. */
  readonly gateways: Map<string, string>;
  readonly servers: Map<string, string>;
  /** For each part of an inlet, by its name: the other members' parents. */
  readonly parents: Map<string, Map<string, string>>;
}

export function emptyDeal(): Deal {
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
export function deal(duties: Duties, last: Deal): Deal {
  const kept = new Dealer(duties, last);
  if (kept.undone === 0) return kept.deal;
  const fresh = new Dealer(duties, emptyDeal());
  return fresh.undone < kept.undone ? fresh.deal : kept.deal;
}

/** Deals the large duties first, to the members with the most room. The small ones fill what is left. */
class Dealer {
  readonly deal = emptyDeal();
  undone = 0;
  readonly #duties: Duties;
  readonly #free: Map<string, number>;
  /** The inlets for whose first copy no member had room. Their gateways pass on only the parts that they can. */
  readonly #unpaid = new Set<string>();

  constructor(duties: Duties, last: Deal) {
    const { inlets, outlets, streams } = duties;
    this.#duties = duties;
    this.#free = new Map(streams);
    const avoided = [...streams.keys()].filter((one) => [...streams.keys()].some((other) => duties.shuns(other, one)));
    this.#share(new Map(inlets.map((inlet) => [nameOf(inlet), inlet])), last.gateways, this.deal.gateways, avoided);
    this.#share(outlets, last.servers, this.deal.servers, []);
    const trees = inlets.flatMap((inlet) => partsOf(inlet).map((part) => ({ part, gateway: this.#gatewayOf(inlet) })));
    for (const { part, gateway } of trees) this.#keepTree(part, gateway, last.parents.get(nameOf(part)));
    for (const { part, gateway } of trees) this.#finishTree(part, gateway);
  }

  /** A gateway's share pays for its first copy, without which nobody else on the LAN could pass the stripe on. */
  #share(
    duties: ReadonlyMap<string, Stripe>,
    before: Map<string, string>,
    now: Map<string, string>,
    avoided: string[],
  ): void {
    for (const [key, stripe] of duties) {
      const member = before.get(key);
      if (member !== undefined && !avoided.includes(member) && this.#take(member, stripe)) now.set(key, member);
    }
    for (const [key, stripe] of duties) {
      if (now.has(key)) continue;
      const ranked = this.#byRoom(this.#free.keys());
      const preferred = ranked.filter((one) => !avoided.includes(one));
      const member = [...preferred, ...ranked].find((one) => this.#take(one, stripe));
      if (member === undefined) this.undone++;
      else now.set(key, member);
    }
  }

  #gatewayOf(inlet: Stripe): string {
    const gateway = this.deal.gateways.get(nameOf(inlet)) ?? this.#byRoom(this.#free.keys())[0] ?? "";
    if (!this.deal.gateways.has(nameOf(inlet))) this.#unpaid.add(nameOf(inlet));
    this.deal.gateways.set(nameOf(inlet), gateway);
    return gateway;
  }

  #keepTree(part: Stripe, gateway: string, before: ReadonlyMap<string, string> = new Map()): void {
    const parents = new Map<string, string>();
    // A parent is always listed before its children.
    for (const [child, parent] of before) {
      const isFed = parent === gateway || parents.has(parent);
      if (isFed && child !== gateway && this.#free.has(child)) this.#link(parents, child, parent, part);
    }
    this.deal.parents.set(nameOf(part), parents);
  }

  #finishTree(part: Stripe, gateway: string): void {
    const parents = this.deal.parents.get(nameOf(part)) ?? new Map<string, string>();
    const fed = [gateway, ...parents.keys()];
    const children = new Map<string, number>();
    for (const child of this.#byRoom([...this.#free.keys()].filter((one) => one !== gateway && !parents.has(one)))) {
      const narrow = fed.filter((one) => (children.get(one) ?? 0) < FAN_OUT);
      const parent = [...narrow, ...fed].find((one) => this.#link(parents, child, one, part));
      if (parent === undefined) this.undone++;
      else children.set(parent, (children.get(parent) ?? 0) + 1);
      // One that the store feeds can pass that on.
      fed.push(child);
    }
  }

  /** The first link of a tree is the gateway's, and has been paid for. */
  #link(parents: Map<string, string>, child: string, parent: string, part: Stripe): boolean {
    const inlet = this.#inletOf(part);
    const isPaid = parents.size === 0 && this.deal.gateways.get(inlet) === parent && !this.#unpaid.has(inlet);
    if (this.#duties.shuns(child, parent) || !(isPaid || this.#take(parent, part))) return false;
    parents.set(child, parent);
    return true;
  }

  #inletOf({ stripe }: Stripe): string {
    const inlet = this.#duties.inlets.find((one) => stripe % one.stripes === one.stripe);
    return inlet ? nameOf(inlet) : "";
  }

  #take(member: string, { stripes }: Stripe): boolean {
    const left = (this.#free.get(member) ?? 0) - 1 / stripes;
    if (left > -EPSILON) this.#free.set(member, left);
    return left > -EPSILON;
  }

  #byRoom(members: Iterable<string>): string[] {
    return [...members].sort((a, b) => (this.#free.get(b) ?? 0) - (this.#free.get(a) ?? 0));
  }
}
