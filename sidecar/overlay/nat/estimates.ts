import type { Estimate } from "../../../proto/generated/halocast/v1/nat.ts";
import { sampleOf, type Random } from "../random.ts";

/** The thesis's medium windows, in rounds: α, over which hits are counted, and γ, for which others' estimates are kept. */
const HISTORY = { local: 25, neighbours: 50 };
const SHARED = 10;
const MAX_KEPT = 1024;

interface Kept {
  readonly author: string;
  ratio: number;
  /** The round in which its author made it, by this peer's count. */
  round: number;
}

/** Croupier's estimate of the share of peers that are public (algorithms 12 and 13). */
export class Estimates {
  readonly #owner: string;
  readonly #random: Random;
  readonly #byAuthor = new Map<string, Kept>();
  #kept: Kept[] = [];
  /** A count for each recent round. Only a public peer gets any hits. */
  readonly #history: { fromPublic: number; all: number }[] = [];
  #hits = { fromPublic: 0, all: 0 };
  #own: number | undefined;
  #round = 0;

  constructor(owner: string, random: Random) {
    this.#owner = owner;
    this.#random = random;
  }

  get ratio(): number | undefined {
    const count = this.#kept.length + (this.#own === undefined ? 0 : 1);
    return count === 0 ? undefined : this.#kept.reduce((sum, { ratio }) => sum + ratio, this.#own ?? 0) / count;
  }

  /** Every peer sends one request a round to a random public peer, so they come in the ratio that is sought. */
  hit(isFromPublic: boolean): void {
    this.#hits.all++;
    if (isFromPublic) this.#hits.fromPublic++;
  }

  round(): void {
    const oldest = ++this.#round - HISTORY.neighbours;
    this.#kept = this.#kept.filter(({ author, round }) => round >= oldest || !this.#byAuthor.delete(author));
    if (this.#history.push(this.#hits) > HISTORY.local) this.#history.shift();
    this.#hits = { fromPublic: 0, all: 0 };
    const total = (field: "fromPublic" | "all"): number => this.#history.reduce((sum, hits) => sum + hits[field], 0);
    this.#own = total("all") > 0 ? total("fromPublic") / total("all") : undefined;
  }

  /** Its own, and some of the others'. */
  subset(): Estimate[] {
    const others = sampleOf(this.#kept, SHARED, this.#random);
    const own = this.#own === undefined ? [] : [{ author: this.#owner, ratio: this.#own, age: 0 }];
    return [...own, ...others.map(({ author, ratio, round }) => ({ author, ratio, age: this.#round - round }))];
  }

  merge(estimates: readonly Estimate[]): void {
    for (const { author, ratio, age } of estimates.slice(0, SHARED + 1)) {
      if (author === this.#owner || !(ratio >= 0 && ratio <= 1) || age > HISTORY.neighbours) continue;
      const round = this.#round - age;
      const known = this.#byAuthor.get(author);
      if (known && known.round < round) Object.assign(known, { ratio, round });
      if (known || this.#kept.length >= MAX_KEPT) continue;
      const kept = { author, ratio, round };
      this.#byAuthor.set(author, kept);
      this.#kept.push(kept);
    }
  }
}
