import { SamplingMessage_View } from "../../../proto/generated/halocast/v1/sampling.ts";
import { canLinkTo, isNear, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { Messenger } from "../../../topologies/contract/strategy.ts";
import { sampleOf, shuffled } from "../../../common/base/random.ts";
import { PartialView, ranked, type Sighting } from "./partial-view.ts";
import type { LevelOf } from "./market-level.ts";

/** Those of the similar view and of Croupier's two are the thesis's. */
const SIZES = { similar: 15, near: 15, random: 10 };
/** The cards in one note. */
export const SENT = 5;

/** The cards that one edge keeps, and which of them it gives to another. */
export class Views {
  readonly similar: PartialView;
  readonly near: PartialView;
  /** Croupier's two views. */
  readonly dialable = new PartialView(SIZES.random, (record) => (isDialable(record) ? 0 : Infinity));
  readonly hidden = new PartialView(SIZES.random, (record) => (isDialable(record) ? Infinity : 0));
  readonly #self: Messenger;
  readonly #ranking: LevelOf;
  /** By level. As in the thesis, one stays until another takes its place, since the highest levels are rarely seen. */
  readonly #fingers = new Map<number, Sighting>();

  constructor(self: Messenger, ranking: LevelOf) {
    this.#self = self;
    this.#ranking = ranking;
    this.similar = new PartialView(SIZES.similar, (record) => this.#dissimilarity(self.record, record));
    this.near = new PartialView(SIZES.near, (record) => (isNear(self.record, record) ? 0 : Infinity));
  }

  /** One edge of each level above, if the similar view does not have it. */
  get fingers(): PeerRecord[] {
    const { records } = this.similar;
    return [...this.#fingers.values()].flatMap(({ record }) =>
      records.some(({ id }) => id === record.id) ? [] : record,
    );
  }

  /** Whom to exchange a view with. Croupier calls only those that can be dialled, as long as there are any. */
  partnerFor(view: SamplingMessage_View): PeerRecord | undefined {
    if (view === SamplingMessage_View.RANDOM) return this.dialable.oldest ?? this.hidden.oldest;
    return (view === SamplingMessage_View.NEAR ? this.near : this.similar).oldest;
  }

  /** A random part of the sample; or, as in T-Man (Jelasity, Montresor and Babaoglu), what suits the other best. */
  partFor(other: PeerRecord, view: SamplingMessage_View): Sighting[] {
    const { random } = this.#self;
    const usable = (entries: readonly Sighting[]): Sighting[] =>
      entries.filter(({ record }) => canLinkTo(other, record));
    if (view === SamplingMessage_View.RANDOM)
      return sampleOf(usable([...this.dialable.entries, ...this.hidden.entries]), SENT, random);
    const known = usable(this.#all.flatMap(({ entries }) => entries));
    const distanceOf = (record: PeerRecord): number =>
      view === SamplingMessage_View.SIMILAR ? this.#dissimilarity(other, record) : isNear(other, record) ? 0 : Infinity;
    // Were it always the youngest, the others would age out of a swarm that is hardly larger than a view.
    const drawn = [...shuffled(ranked(known, distanceOf).slice(0, SIZES.similar), random)];
    return drawn.sort((a, b) => distanceOf(a.record) - distanceOf(b.record)).slice(0, SENT);
  }

  /** Only what was drawn at random may go into the random sample. */
  learn(received: readonly Sighting[], isRandom: boolean): void {
    for (const view of isRandom ? this.#all : [this.similar, this.near]) view.merge(received);
    this.#point([...this.#fingers.values(), ...received]);
  }

  expire(before: number): void {
    for (const view of this.#all) view.drop(({ seenAt }) => seenAt < before);
  }

  /** Returns whether the edge was in a view. */
  forget(id: string): boolean {
    for (const [level, { record }] of this.#fingers) if (record.id === id) this.#fingers.delete(level);
    return this.#all.filter((view) => view.drop(({ record }) => record.id === id)).length > 0;
  }

  get #all(): PartialView[] {
    return [this.similar, this.near, this.dialable, this.hidden];
  }

  /** Levels move with the bitrate and with the cards, so each is reckoned anew. */
  #point(candidates: readonly Sighting[]): void {
    const own = this.#levelOf(this.#self.record);
    this.#fingers.clear();
    for (const entry of ranked(candidates, () => 0)) {
      const level = this.#levelOf(entry.record);
      if (level > own && !this.#fingers.has(level)) this.#fingers.set(level, entry);
    }
  }

  /** The same level and the next above suit best. Others only fill a view that would have room left. */
  #dissimilarity(owner: PeerRecord, record: PeerRecord): number {
    const above = this.#levelOf(record) - this.#levelOf(owner);
    return above < 0 ? 0.5 - above : Math.max(0, above - 1);
  }

  #levelOf({ attributes }: PeerRecord): number {
    return this.#ranking(attributes.uploadBps, this.#self.config.bitrateBps);
  }
}

/** Croupier's "public". Within the cluster, every edge is. */
function isDialable({ attributes }: PeerRecord): boolean {
  return attributes.nat === "public" || attributes.nat === "cluster";
}
