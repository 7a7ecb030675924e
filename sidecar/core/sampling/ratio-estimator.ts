import type { Estimate } from "../../../proto/generated/halocast/v1/nat.ts";
import { sampleOf, type Random } from "../../../common/base/random.ts";
import { OutlierFilter } from "./outlier-filter.ts";
import { forSending, PartialView } from "./partial-view.ts";

/** The thesis's medium windows, in rounds: α for counting hits, and γ for keeping other peers' estimates. */
const HISTORY = { local: 25, neighbours: 50 };
/**
 * The fewest rounds of hits that make an estimate. A swarm's first estimates spread furthest, so they must be sound.
 */
const LEAST_HISTORY = 5;
/** The most estimates of other peers in one message. */
const SHARED = 10;
const MAX_KEPT = 1024;

/** The shuffle requests of one round. */
interface Hits {
  fromPublic: number;
  all: number;
}

/**
 * Croupier's estimate of the share of peers that are public (algorithms 12 and 13). Every peer sends one request a
 * round to a random public peer, so a public peer's hits come in that ratio. Each peer averages the estimates that
 * gossip brings it.
 */
export class RatioEstimator {
  readonly #selfId: string;
  readonly #random: Random;
  readonly #outliers = new OutlierFilter(HISTORY.neighbours);
  /** The thesis's neighbour history: other peers' estimates, each under the id of its author. */
  readonly #others = new PartialView<{ id: string; ratio: number }>({ size: MAX_KEPT, maxAge: HISTORY.neighbours });
  /** The thesis's local history: the hits of each recent round. Only a public peer gets any. */
  readonly #history: Hits[] = [];
  #hits: Hits = { fromPublic: 0, all: 0 };
  #own: number | undefined;

  constructor(selfId: string, random: Random) {
    this.#selfId = selfId;
    this.#random = random;
  }

  get ratio(): number | undefined {
    const others = this.#others.descriptors;
    const count = others.length + (this.#own === undefined ? 0 : 1);
    if (count === 0) return undefined;
    return this.#outliers.clamp(others.reduce((sum, { item }) => sum + item.ratio, this.#own ?? 0) / count);
  }

  /** Whether a private peer called in the round that has just ended. */
  get hadPrivateHit(): boolean {
    const { all = 0, fromPublic = 0 } = this.#history.at(-1) ?? {};
    return all > fromPublic;
  }

  countHit(isFromPublic: boolean): void {
    this.#hits.all++;
    if (isFromPublic) this.#hits.fromPublic++;
  }

  nextRound(): void {
    this.#others.nextRound();
    this.#outliers.nextRound();
    if (this.#history.push(this.#hits) > HISTORY.local) this.#history.shift();
    this.#hits = { fromPublic: 0, all: 0 };
    const counted = this.#history.filter(({ all }) => all > 0);
    const total = (field: keyof Hits): number => counted.reduce((sum, hits) => sum + hits[field], 0);
    this.#own = counted.length >= LEAST_HISTORY ? total("fromPublic") / total("all") : undefined;
  }

  /** The estimates to send: this peer's own first, and then some of the others. */
  subset(): Estimate[] {
    const drawn = forSending(sampleOf(this.#others.descriptors, SHARED, this.#random));
    const others = drawn.map(({ item, age }) => ({ author: item.id, ratio: item.ratio, age }));
    return this.#own === undefined ? others : [{ author: this.#selfId, ratio: this.#own, age: 0 }, ...others];
  }

  /** Merges a message's estimates. `croupier` is the sender if this peer chose it, as liars can call at will. */
  merge(estimates: readonly Estimate[], croupier?: string): void {
    const [first] = estimates;
    if (first && first.author === croupier && isShare(first.ratio)) this.#outliers.addFirstHand(first.ratio);
    const sound = estimates
      .slice(0, SHARED + 1)
      .filter(({ author, ratio }) => author !== this.#selfId && isShare(ratio) && this.#outliers.allows(ratio));
    this.#others.merge(sound.map(({ author, ratio, age }) => ({ item: { id: author, ratio }, age })));
  }
}

function isShare(ratio: number): boolean {
  return ratio >= 0 && ratio <= 1;
}
