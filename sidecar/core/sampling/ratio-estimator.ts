import type { Estimate } from "../../../proto/generated/halocast/v1/nat.ts";
import { sampleOf, type Random } from "../../../common/base/random.ts";
import { OutlierFilter } from "./outlier-filter.ts";

/** The thesis's medium windows, in rounds: α, over which hits are counted, and γ, for which others' estimates are kept. */
const HISTORY = { local: 25, neighbours: 50 };
/** The first estimates in a swarm spread furthest, so none is made from fewer rounds of hits than this. */
const LEAST_HISTORY = 5;
const SHARED = 10;
const MAX_KEPT = 1024;

interface Hits {
  fromPublic: number;
  all: number;
}

/** Croupier's estimate of the share of peers that are public (algorithms 12 and 13). */
export class Estimates {
  readonly #owner: string;
  readonly #random: Random;
  readonly #testimony = new OutlierFilter(HISTORY.neighbours);
  /** Others' estimates, in columns, since each round goes through all. A round is when it was made, by this peer's count. */
  readonly #kept = { authors: [] as string[], ratios: [] as number[], rounds: [] as number[] };
  readonly #rows = new Map<string, number>();
  /** A count for each recent round. Only a public peer gets any hits. */
  readonly #history: Hits[] = [];
  #hits: Hits = { fromPublic: 0, all: 0 };
  #own: number | undefined;
  #round = 0;

  constructor(owner: string, random: Random) {
    this.#owner = owner;
    this.#random = random;
  }

  get ratio(): number | undefined {
    const { ratios } = this.#kept;
    const count = ratios.length + (this.#own === undefined ? 0 : 1);
    if (count === 0) return undefined;
    return this.#testimony.bound(ratios.reduce((sum, ratio) => sum + ratio, this.#own ?? 0) / count);
  }

  /** Whether a private peer called in the round that has just ended. */
  get hadPrivateHit(): boolean {
    const { all = 0, fromPublic = 0 } = this.#history.at(-1) ?? {};
    return all > fromPublic;
  }

  /** Every peer sends one request a round to a random public peer, so they come in the ratio that is sought. */
  hit(isFromPublic: boolean): void {
    this.#hits.all++;
    if (isFromPublic) this.#hits.fromPublic++;
  }

  round(): void {
    const oldest = ++this.#round - HISTORY.neighbours;
    const { rounds } = this.#kept;
    for (let row = rounds.length - 1; row >= 0; row--) if ((rounds[row] as number) < oldest) this.#forget(row);
    this.#testimony.round();

    if (this.#history.push(this.#hits) > HISTORY.local) this.#history.shift();
    this.#hits = { fromPublic: 0, all: 0 };
    const counted = this.#history.filter(({ all }) => all > 0);
    const total = (field: keyof Hits): number => counted.reduce((sum, hits) => sum + hits[field], 0);
    this.#own = counted.length >= LEAST_HISTORY ? total("fromPublic") / total("all") : undefined;
  }

  /** Its own, and some of the others'. Those go a round older, or one could dodge every peer's round and last for ever. */
  subset(): Estimate[] {
    const { authors, ratios, rounds } = this.#kept;
    const others = sampleOf(authors, SHARED, this.#random).map((author) => {
      const row = this.#rows.get(author) as number;
      return { author, ratio: ratios[row] as number, age: this.#round - (rounds[row] as number) + 1 };
    });
    return this.#own === undefined ? others : [{ author: this.#owner, ratio: this.#own, age: 0 }, ...others];
  }

  /** `croupier` is the sender, if this peer chose it. Anyone may call, and as often as it can. */
  merge(estimates: readonly Estimate[], croupier?: string): void {
    const [first] = estimates;
    if (first && first.author === croupier && isShare(first.ratio)) this.#testimony.hear(first.ratio);
    for (const { author, ratio, age } of estimates.slice(0, SHARED + 1)) {
      const isSound = isShare(ratio) && age <= HISTORY.neighbours && this.#testimony.allows(ratio);
      if (isSound && author !== this.#owner) this.#keep(author, ratio, this.#round - age);
    }
  }

  #keep(author: string, ratio: number, round: number): void {
    const { authors, ratios, rounds } = this.#kept;
    const row = this.#rows.get(author) ?? authors.length;
    if (row >= MAX_KEPT || round <= (rounds[row] ?? -Infinity)) return;
    if (row === authors.length) this.#rows.set(author, authors.push(author) - 1);
    ratios[row] = ratio;
    rounds[row] = round;
  }

  /** The last row takes its place. */
  #forget(row: number): void {
    const { authors, ratios, rounds } = this.#kept;
    this.#rows.set(authors.at(-1) as string, row);
    this.#rows.delete(authors[row] as string);
    for (const column of [authors, ratios, rounds]) column.copyWithin(row, -1).pop();
  }
}

function isShare(ratio: number): boolean {
  return ratio >= 0 && ratio <= 1;
}
