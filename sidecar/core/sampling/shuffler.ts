import { sampleOf, shuffled, type Random } from "../../../common/base/random.ts";
import {
  byDistance,
  forSending,
  newest,
  PartialView,
  type Descriptor,
  type Named,
  type Ranking,
} from "./partial-view.ts";

/** The sizes of the views, as in Payberah's thesis. */
const VIEW_SIZE = { random: 10, ranked: 15 };
/** The most descriptors in one subset. */
export const SUBSET_SIZE = 5;

export interface ShufflerOptions<Peer> {
  readonly selfId: string;
  readonly random: Random;
  /** The age, in rounds, at which a descriptor is dropped. */
  readonly maxAge: number;
  /** Whether a peer can be dialled. */
  readonly isPublic: (peer: Peer) => boolean;
  /** What the random views keep when they are full. See `ViewOptions`. */
  readonly ranking?: Ranking<Peer>;
}

/**
 * The gossip shuffle by which a peer samples the swarm (Payberah 5.3.2, algorithm 11). In a round, the peer sends a
 * subset of its views to the oldest peer of a view, and both ends merge what they receive. The random sample is split
 * into public and private peers, because NATs would otherwise bias it. Ranked views can be added on top.
 *
 * Two wire forms drive a shuffler: `Croupier` among outside edges, and `PeerSampler` in distributed topologies.
 *
 * Invariant: no view holds the peer itself.
 */
export class Shuffler<Peer extends Named> {
  readonly public: PartialView<Peer>;
  readonly private: PartialView<Peer>;
  readonly #ranked: PartialView<Peer>[] = [];
  readonly #options: ShufflerOptions<Peer>;

  constructor(options: ShufflerOptions<Peer>) {
    const { maxAge, isPublic, ranking } = options;
    this.#options = options;
    this.public = new PartialView({ size: VIEW_SIZE.random, maxAge, ranking, admits: isPublic });
    this.private = new PartialView({ size: VIEW_SIZE.random, maxAge, ranking, admits: (peer) => !isPublic(peer) });
  }

  /** Adds a view that keeps the peers at the least distance. */
  addRankedView(distanceOf: (peer: Peer) => number): PartialView<Peer> {
    const { maxAge } = this.#options;
    const view = new PartialView({ size: VIEW_SIZE.ranked, maxAge, ranking: byDistance(distanceOf) });
    this.#ranked.push(view);
    return view;
  }

  nextRound(): void {
    for (const view of this.#views) view.nextRound();
  }

  /** A subset to send, drawn at random from the peers of these views that the receiver can use. */
  randomSubset(views: PartialView<Peer>[], count: number, isUsable?: (peer: Peer) => boolean): Descriptor<Peer>[] {
    const usable = views.flatMap(({ descriptors }) => descriptors).filter(({ item }) => isUsable?.(item) ?? true);
    return forSending(sampleOf(usable, count, this.#options.random));
  }

  /** A subset to send, of the peers that suit the receiver best, as in T-Man (Jelasity, Montresor and Babaoglu). */
  rankedSubset(distanceOf: (peer: Peer) => number, isUsable: (peer: Peer) => boolean): Descriptor<Peer>[] {
    const usable = this.#views.flatMap(({ descriptors }) => descriptors).filter(({ item }) => isUsable(item));
    const best = byDistance(distanceOf)(newest(usable)).slice(0, VIEW_SIZE.ranked);
    // Ties are broken at random. If the youngest always won, the others would age out of a small swarm's views.
    const drawn = [...shuffled(best, this.#options.random)].sort((a, b) => distanceOf(a.item) - distanceOf(b.item));
    return forSending(drawn.slice(0, SUBSET_SIZE));
  }

  /** Merges a subset received in exchange for `sent`. Only a random one enters the random views, to avoid bias. */
  merge(received: readonly Descriptor<Peer>[], isRandom: boolean, sent?: readonly Descriptor<Peer>[]): void {
    const others = received.filter(({ item }) => item.id !== this.#options.selfId);
    for (const view of isRandom ? this.#views : this.#ranked) view.merge(others, sent);
  }

  /** Removes a peer from every view, and returns whether any held it. */
  remove(id: string): boolean {
    return this.#views.filter((view) => view.remove(id)).length > 0;
  }

  get #views(): PartialView<Peer>[] {
    return [...this.#ranked, this.public, this.private];
  }
}
