import type { Stripe } from "../../../../common/model/block.ts";
import { OUTSIDE_NATS } from "../../../../common/model/reachability.ts";
import type { Participant, Route } from "../../../contract/topology.ts";
import { assign, emptyAssignment, nameOf, partsOf } from "./lan-assignment.ts";
import { surplusOf } from "../../../../common/model/lan.ts";

/** Edges of one LAN that stand in a topology as one. Each stripe enters at one of them, and is passed round inside. */
export class SuperNode {
  readonly id: string;
  readonly lan: string;
  readonly edges = new Map<string, Participant>();
  /** As the topology has it, and the routes that it was given there. */
  placed: Participant | undefined;
  routes: readonly Route[] = [];
  /** By child and stripe. */
  readonly outbound = new Map<string, Stripe & { child: string }>();
  /** Pairs of members that are kept apart, and until when. */
  readonly #avoided = new Map<string, { parent: string; untilMs: number }>();
  #assignment = emptyAssignment();
  /** Its only member at the last deal, if it had just one. */
  #assignedTo: string | undefined;

  constructor(id: string, lan: string) {
    this.id = id;
    this.lan = lan;
  }

  /** Its member, if it has just one. */
  get soleEdge(): string | undefined {
    return this.edges.size === 1 ? [...this.edges.keys()][0] : undefined;
  }

  /** Any member may be the one that a link ends at, so the site is as hard to reach as the hardest. */
  get participant(): Participant | undefined {
    const edges = [...this.edges.values()];
    const [first] = edges;
    const nat = OUTSIDE_NATS.findLast((one) => edges.some((edge) => edge.nat === one));
    return (
      first &&
      nat && { ...first, id: this.id, zone: first.zone || this.lan, nat, streams: Math.max(0, surplusOf(edges)) }
    );
  }

  avoidLink(child: string, parent: string, untilMs: number): void {
    this.#avoided.set(`${child} ${parent}`, { parent, untilMs });
  }

  /** Returns whether any separation ended. */
  endAvoidance(isOver: (parent: string, untilMs: number) => boolean): boolean {
    const before = this.#avoided.size;
    for (const [pair, { parent, untilMs }] of this.#avoided) if (isOver(parent, untilMs)) this.#avoided.delete(pair);
    return this.#avoided.size < before;
  }

  /** One that comes back under the same name is another peer to its children. */
  remove(id: string): void {
    this.edges.delete(id);
    for (const [key, server] of this.#assignment.servers) if (server === id) this.#assignment.servers.delete(key);
    if (this.#assignedTo === id) this.#assignedTo = "";
  }

  /** Returns those whose routes may have changed: the site itself, and children outside. */
  reassign(): string[] {
    const [{ soleEdge }, wasSole, before] = [this, this.#assignedTo, this.#assignment];
    if (soleEdge !== undefined && soleEdge === wasSole) return [];
    const streams = new Map([...this.edges].map(([id, edge]) => [id, edge.streams]));
    const avoids = (child: string, parent: string): boolean =>
      this.#avoided.size > 0 && this.#avoided.has(`${child} ${parent}`);
    this.#assignedTo = soleEdge;
    this.#assignment =
      soleEdge === undefined
        ? assign({ streams, inbound: this.routes, outbound: this.outbound, avoids }, before)
        : emptyAssignment();
    const isKept = (key: string): boolean =>
      soleEdge === wasSole && before.servers.has(key) && before.servers.get(key) === this.#assignment.servers.get(key);
    return [this.id, ...[...this.outbound].flatMap(([key, { child }]) => (isKept(key) ? [] : child))];
  }

  /** The member that sends a stripe to a child outside, unless none has room. */
  serverOf(child: string, stripe: Stripe): string | undefined {
    return this.soleEdge ?? this.#assignment.servers.get(outboundKey(child, stripe));
  }

  /** `enter` gives the real route for one that the site has in the topology. */
  routesOf(edge: string, enter: (route: Route) => Route): Route[] {
    const { gateways, parents } = this.#assignment;
    return this.routes.flatMap((route): Route | Route[] =>
      (this.soleEdge ?? gateways.get(nameOf(route))) === edge
        ? enter(route)
        : partsOf(route).map((part) => ({ ...part, parent: parents.get(nameOf(part))?.get(edge), urgent: false })),
    );
  }
}

export function outboundKey(child: string, stripe: Stripe): string {
  return `${child} ${nameOf(stripe)}`;
}
