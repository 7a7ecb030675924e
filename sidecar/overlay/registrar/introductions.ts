import { Allowance } from "../allowance.ts";
import { canMeet, type Card } from "../organising/card.ts";
import { sampleOf, type Random } from "../random.ts";
import type { Cards } from "./cards.ts";
import type { Entry } from "./roster.ts";
import type { Tell } from "./seating.ts";

/** How many of each kind an edge is told of. */
const LIST = { near: 10, any: 20 };
/** Purandare's smart tracker (7.2.1.2): an edge cannot harvest the swarm's addresses by asking again and again. */
const REQUESTS = { burst: 3, perSecond: 0.1 };

/** Gives each edge that organises itself some others to begin with. */
export class Introductions {
  readonly #cards: Cards;
  readonly #tell: Tell;
  readonly #random: Random;
  readonly #groups = new Map<string, Entry[]>();
  readonly #listed = new Map<Entry, { groups: string[]; requests: Allowance }>();

  constructor(cards: Cards, tell: Tell, random: Random) {
    this.#cards = cards;
    this.#tell = tell;
    this.#random = random;
  }

  /** Lists an edge, or lists it anew where its card has changed. Returns whether either happened. */
  put(edge: Entry): boolean {
    const groups = groupsOf(this.#cards.of(edge));
    const known = this.#listed.get(edge);
    if (known?.groups.join() === groups.join()) return false;
    this.remove(edge);
    this.#listed.set(edge, { groups, requests: known?.requests ?? new Allowance() });
    for (const group of groups) this.#groups.set(group, [...(this.#groups.get(group) ?? []), edge]);
    return true;
  }

  remove(edge: Entry): void {
    for (const group of this.#listed.get(edge)?.groups ?? []) {
      const others = this.#groups.get(group)?.filter((other) => other !== edge) ?? [];
      if (others.length > 0) this.#groups.set(group, others);
      else this.#groups.delete(group);
    }
    this.#listed.delete(edge);
  }

  clear(): void {
    this.#groups.clear();
    this.#listed.clear();
  }

  /** Returns false if the edge has asked too often. */
  asked(edge: Entry, nowMs: number): boolean {
    const isAllowed = this.#listed.get(edge)?.requests.take(REQUESTS, nowMs);
    if (isAllowed) this.introduce(edge);
    return isAllowed ?? true;
  }

  introduce(edge: Entry): void {
    const own = this.#cards.of(edge);
    const [any = "", near = ""] = groupsOf(own);
    const some = (group: string, count: number): Entry[] =>
      sampleOf(this.#groups.get(group) ?? [], count, this.#random);
    const others = new Set([...some(any, LIST.any), ...some(near, LIST.near)]);
    const cards = [...others].map((other) => this.#cards.of(other)).filter((card) => canMeet(own, card));
    this.#tell(edge, { $case: "introductions", value: { cards } });
  }
}

function groupsOf({ zone, traits }: Card): string[] {
  return ["any", `near ${zone || traits.lan}`, `nat ${traits.nat}`];
}
