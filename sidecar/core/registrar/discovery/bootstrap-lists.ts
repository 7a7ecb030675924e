import { Allowance } from "../../../../common/base/token-bucket.ts";
import type { Random } from "../../../../common/base/random.ts";
import type { Sampling } from "../../sampling/peer-sampler.ts";
import type { Cards } from "./peer-records.ts";
import { PeerLists } from "./tracker.ts";
import type { Entry } from "../membership/member-table.ts";
import type { Tell } from "../placement/placement.ts";

/** Purandare's smart tracker (7.2.1.2): an edge cannot harvest the swarm's addresses by asking again and again. */
const REQUESTS = { burst: 3, perSecond: 0.1 };

/** Gives each edge that organises itself some others to begin with. */
export class Introductions {
  readonly #cards: Cards;
  readonly #tell: Tell;
  readonly #random: Random;
  readonly #lists: PeerLists<Entry>;
  /** Of the edges that are listed. */
  readonly #requests = new Map<Entry, Allowance>();

  constructor(cards: Cards, tell: Tell, random: Random, sampling?: Sampling) {
    this.#lists = new PeerLists(sampling);
    this.#cards = cards;
    this.#tell = tell;
    this.#random = random;
  }

  /** Lists an edge. Returns whether it needs introducing, because it is new or has moved. */
  put(edge: Entry): boolean {
    if (!this.#requests.has(edge)) this.#requests.set(edge, new Allowance());
    return this.#lists.put(edge, this.#cards.of(edge));
  }

  remove(edge: Entry): void {
    this.#lists.remove(edge);
    this.#requests.delete(edge);
  }

  clear(): void {
    this.#lists.clear();
    this.#requests.clear();
  }

  /** Returns false if the edge has asked too often. */
  asked(edge: Entry, nowMs: number): boolean {
    const isAllowed = this.#requests.get(edge)?.take(REQUESTS, nowMs);
    if (isAllowed) this.introduce(edge);
    return isAllowed ?? true;
  }

  introduce(edge: Entry): void {
    const others = this.#lists.listFor(edge, this.#cards.of(edge), this.#random);
    const cards = others.map((other) => this.#cards.for(edge, other));
    this.#tell(edge, { $case: "introductions", value: { cards } });
  }
}
