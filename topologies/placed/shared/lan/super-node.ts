import type { Stripe } from "../../../../common/model/block.ts";
import { OUTSIDE_NATS } from "../../../../common/model/reachability.ts";
import type { Participant, Route } from "../../../contract/topology.ts";
import { deal, emptyDeal, LEAST_PARTS, nameOf, partsOf } from "./lan-assignment.ts";

/** The streams that some edges have left when they have passed one copy among themselves. */
export function surplusOf(members: readonly Pick<Participant, "streams">[]): number {
  const leftOver = members.length > 1 ? members.length / LEAST_PARTS : 0;
  return members.reduce((sum, { streams }) => sum + streams, 1 - members.length - leftOver);
}

/** Edges of one LAN that stand in a topology as one. Each stripe enters at one of them, and is passed round inside. */
export class Site {
  readonly id: string;
  readonly lan: string;
  readonly members = new Map<string, Participant>();
  /** As the topology has it, and the routes that it was given there. */
  placed: Participant | undefined;
  routes: readonly Route[] = [];
  /** By child and stripe. */
  readonly outlets = new Map<string, Stripe & { child: string }>();
  /** Pairs of members that are kept apart, and until when. */
  readonly #parentBackoff = new Map<string, { parent: string; untilMs: number }>();
  #deal = emptyDeal();
  /** Its only member at the last deal, if it had just one. */
  #dealtTo: string | undefined;

  constructor(id: string, lan: string) {
    this.id = id;
    this.lan = lan;
  }

  /** Its member, if it has just one. */
  get only(): string | undefined {
    return this.members.size === 1 ? [...this.members.keys()][0] : undefined;
  }

  /** Any member may be the one that a link ends at, so the site is as hard to reach as the hardest. */
  get participant(): Participant | undefined {
    const members = [...this.members.values()];
    const [first] = members;
    const nat = OUTSIDE_NATS.findLast((one) => members.some((member) => member.nat === one));
    return (
      first &&
      nat && { ...first, id: this.id, zone: first.zone || this.lan, nat, streams: Math.max(0, surplusOf(members)) }
    );
  }

  avoidLink(child: string, parent: string, untilMs: number): void {
    this.#parentBackoff.set(`${child} ${parent}`, { parent, untilMs });
  }

  /** Returns whether any separation ended. */
  forgive(isOver: (parent: string, untilMs: number) => boolean): boolean {
    const before = this.#parentBackoff.size;
    for (const [pair, { parent, untilMs }] of this.#parentBackoff)
      if (isOver(parent, untilMs)) this.#parentBackoff.delete(pair);
    return this.#parentBackoff.size < before;
  }

  /** One that comes back under the same name is another peer to its children. */
  remove(id: string): void {
    this.members.delete(id);
    for (const [key, server] of this.#deal.servers) if (server === id) this.#deal.servers.delete(key);
    if (this.#dealtTo === id) this.#dealtTo = "";
  }

  /** Returns those whose routes may have changed: the site itself, and children outside. */
  redeal(): string[] {
    const [{ only }, wasOnly, before] = [this, this.#dealtTo, this.#deal];
    if (only !== undefined && only === wasOnly) return [];
    const streams = new Map([...this.members].map(([id, member]) => [id, member.streams]));
    const shuns = (child: string, parent: string): boolean =>
      this.#parentBackoff.size > 0 && this.#parentBackoff.has(`${child} ${parent}`);
    this.#dealtTo = only;
    this.#deal =
      only === undefined ? deal({ streams, inlets: this.routes, outlets: this.outlets, shuns }, before) : emptyDeal();
    const isKept = (key: string): boolean =>
      only === wasOnly && before.servers.has(key) && before.servers.get(key) === this.#deal.servers.get(key);
    return [this.id, ...[...this.outlets].flatMap(([key, { child }]) => (isKept(key) ? [] : child))];
  }

  /** The member that sends a stripe to a child outside, unless none has room. */
  serverOf(child: string, stripe: Stripe): string | undefined {
    return this.only ?? this.#deal.servers.get(outletKey(child, stripe));
  }

  /** `enter` gives the real route for one that the site has in the topology. */
  routesOf(member: string, enter: (route: Route) => Route): Route[] {
    const { gateways, parents } = this.#deal;
    return this.routes.flatMap((route): Route | Route[] =>
      (this.only ?? gateways.get(nameOf(route))) === member
        ? enter(route)
        : partsOf(route).map((part) => ({ ...part, parent: parents.get(nameOf(part))?.get(member), urgent: false })),
    );
  }
}

export function outletKey(child: string, stripe: Stripe): string {
  return `${child} ${nameOf(stripe)}`;
}
