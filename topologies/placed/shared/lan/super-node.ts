import type { Stripe } from "../../../../common/model/block.ts";
import { reachOf } from "../../../../common/model/reachability.ts";
import type { Participant, Route } from "../../../contract/topology.ts";
import { assign, emptyAssignment, nameOf, partsOf, type LanAssignment } from "./lan-assignment.ts";
import { surplusOf } from "../../../../common/model/lan.ts";

/** The places from this one on mark the routes within a super-node. The inner topology's places must be lower. */
export const FIRST_LAN_PLACE = 2 ** 31;

/**
 * Edges of one LAN that act as one edge in a topology. Each stripe enters at one of them, and is passed round inside.
 * `LanTopology` writes the public fields.
 */
export class SuperNode {
  readonly id: string;
  readonly lan: string;
  /** The place on its inner routes, unique on its LAN. Without it they would look like links between super-nodes. */
  readonly place: number;
  readonly edges = new Map<string, Participant>();
  /** The participant that the inner topology was last given. */
  placed: Participant | undefined;
  /** Its inbound routes, as the inner topology gave them. */
  routes: readonly Route[] = [];
  /** Its links to children outside, by `outboundKey`. */
  readonly outbound = new Map<string, Stripe & { child: string }>();
  /** The links between two of its edges that are avoided, and until when. */
  readonly #avoided = new Map<string, { parent: string; untilMs: number }>();
  #assignment = emptyAssignment();
  /** The edge that was alone in it at the last assignment, if one was. */
  #assignedTo: string | undefined;

  constructor(id: string, lan: string, place: number) {
    this.place = place;
    this.id = id;
    this.lan = lan;
  }

  get soleEdge(): string | undefined {
    return this.edges.size === 1 ? [...this.edges.keys()][0] : undefined;
  }

  /** The super-node as one participant. A link may end at any of its edges, so it reaches only what all of them reach. */
  get participant(): Participant | undefined {
    const edges = [...this.edges.values()];
    const [first] = edges;
    if (!first) return undefined;
    const hidden = edges.filter(({ nat }) => nat !== "public");
    const [typical = first] = hidden;
    const isAlike = hidden.every((edge) => reachOf(edge) === reachOf(typical));
    const { nat, network } = isAlike ? typical : { nat: "symmetric" as const, network: undefined };
    const isConfined = edges.some((edge) => edge.isConfined) || undefined;
    const streams = Math.max(0, surplusOf(edges));
    return { ...first, id: this.id, zone: first.zone || this.lan, nat, network, isConfined, streams };
  }

  avoidLink(child: string, parent: string, untilMs: number): void {
    this.#avoided.set(`${child} ${parent}`, { parent, untilMs });
  }

  /** Stops avoiding the links that match, and returns whether there were any. */
  endAvoidance(isOver: (parent: string, untilMs: number) => boolean): boolean {
    const before = this.#avoided.size;
    for (const [pair, { parent, untilMs }] of this.#avoided) if (isOver(parent, untilMs)) this.#avoided.delete(pair);
    return this.#avoided.size < before;
  }

  /** Removes an edge and forgets its work. If it returns under the same name, its children must subscribe again. */
  remove(id: string): void {
    this.edges.delete(id);
    for (const [key, server] of this.#assignment.servers) if (server === id) this.#assignment.servers.delete(key);
    if (this.#assignedTo === id) this.#assignedTo = "";
  }

  /** Takes the assignment that its edges report. The next `reassign` keeps as much of it as is valid. */
  adopt(assignment: LanAssignment): void {
    this.#assignment = assignment;
  }

  /** Assigns the work again, and returns the ids whose routes may have changed: its own and its children's. */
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

  /** The edge that sends a stripe to a child outside, unless no edge has room. */
  serverOf(child: string, stripe: Stripe): string | undefined {
    return this.soleEdge ?? this.#assignment.servers.get(outboundKey(child, stripe));
  }

  /** The routes of one of its edges. `enter` translates an inbound route into one with a real parent. */
  routesOf(edge: string, enter: (route: Route) => Route): Route[] {
    const { gateways, parents } = this.#assignment;
    return this.routes.flatMap((route): Route | Route[] =>
      (this.soleEdge ?? gateways.get(nameOf(route))) === edge
        ? enter(route)
        : partsOf(route).map((part) => ({
            ...part,
            parent: parents.get(nameOf(part))?.get(edge),
            urgent: false,
            place: this.place,
          })),
    );
  }
}

export function outboundKey(child: string, stripe: Stripe): string {
  return `${child} ${nameOf(stripe)}`;
}
