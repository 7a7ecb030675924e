import { SamplingMessage_View, type SamplingMessage } from "../../../proto/generated/halocast/v1/sampling.ts";
import { TokenBuckets } from "../../../common/base/token-bucket.ts";
import { backoffMs } from "../../../common/base/backoff.ts";
import { LruMap } from "../../../common/base/lru-map.ts";
import { canLinkTo, isNear, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { Messenger, Received, SampledPeers } from "../../../topologies/contract/strategy.ts";
import { dissimilarity, levelOf, onePerLevel, type LevelOf } from "./gradient.ts";
import { byDistance, PartialView, type Descriptor } from "./partial-view.ts";
import { Shuffler, SUBSET_SIZE } from "./shuffler.ts";

const { RANDOM, SIMILAR, NEAR } = SamplingMessage_View;

const ROUND_MS = 1000;
/** The rounds between a settled edge's shuffles. One with a new peer costs a handshake and ten records. */
const SETTLED_ROUNDS = 6;
/** Rounds with an extra shuffle. An edge begins with the most, and earns more by each sign that peers are failing. */
const FAST_ROUNDS = { most: 6, perFailedRequest: 1.5, perLostPeer: 0.5 };
/** The wait for an answer, which is long enough to punch through two NATs. */
const ANSWER_ROUNDS = 4;
/** The bounds on a record's age, in rounds. A relayed one counts as older, so it cannot outrank a first-hand one. */
const AGE = { relayed: 3, most: 60 };
/** The rate limit on requests from each edge. */
const REQUESTS = { burst: 3, perSecond: 1000 / ROUND_MS };
const KEPT = { callers: 64, recentPartners: 6, lost: 128 };
/** The waits between requests for a bootstrap list. The first is within the registrar's rate limit. */
const BOOTSTRAP = { firstMs: 12_000, longestMs: 60_000 };
/** An edge whose random sample is smaller than this may be in a partition that the other edges have forgotten. */
const FEWEST_SAMPLED = 3;

export interface PeerSamplerOptions {
  readonly levelOf?: LevelOf;
  isAvoided(id: string): boolean;
  requestBootstrapList(): void;
}

/**
 * An edge's supply of peers in a distributed topology: the shuffle in its `SamplingMessage` form. It ranks the
 * Gradient's views and the zone's on top of the random sample. Its pace is slow and uneven, so its views keep their
 * youngest records instead of swapping, and it makes no estimate of the public ratio.
 */
export class PeerSampler implements SampledPeers {
  readonly #self: Messenger;
  readonly #options: PeerSamplerOptions;
  readonly #shuffler: Shuffler<PeerRecord>;
  readonly #similar: PartialView<PeerRecord>;
  readonly #near: PartialView<PeerRecord>;
  /** The finger list. As in the thesis, a finger stays until it is replaced, since high levels are rarely seen. */
  readonly #fingers = new PartialView<PeerRecord>({
    size: Infinity,
    maxAge: Infinity,
    ranking: onePerLevel((record) => this.#levelsAbove(this.#self.record, record)),
  });
  readonly #requests = new TokenBuckets(KEPT.callers);
  /** The round of each unanswered request, by the id of the edge that was asked. */
  readonly #pending = new Map<string, number>();
  /** The round in which each edge was lost, by its id. Other edges still pass its record on. */
  readonly #lost = new LruMap<number>(KEPT.lost);
  #recentPartners: PeerRecord[] = [];
  #round = 0;
  #turn = 0;
  #fastRounds = FAST_ROUNDS.most;
  #roundAtMs: number | undefined;
  #nowMs = 0;
  #shuffleAtRound = 0;
  #bootstrap = { times: 0, atMs: -Infinity };

  constructor(self: Messenger, options: PeerSamplerOptions) {
    this.#self = self;
    this.#options = options;
    this.#shuffler = new Shuffler<PeerRecord>({
      selfId: self.record.id,
      random: self.random,
      maxAge: AGE.most,
      isPublic: ({ attributes: { nat } }) => nat === "public" || nat === "cluster",
      ranking: byDistance(() => 0),
    });
    this.#similar = this.#shuffler.addRankedView((record) => this.#distance(SIMILAR, self.record, record));
    this.#near = this.#shuffler.addRankedView((record) => this.#distance(NEAR, self.record, record));
  }

  get similar(): PeerRecord[] {
    return this.#similar.items;
  }

  get fingers(): PeerRecord[] {
    const { similar } = this;
    return this.#fingers.items.filter((finger) => !similar.some(({ id }) => id === finger.id));
  }

  get near(): PeerRecord[] {
    return this.#near.items;
  }

  get sampled(): PeerRecord[] {
    return [...this.#shuffler.public.items, ...this.#shuffler.private.items];
  }

  /** The last few edges that this one has shuffled with, and so has a peer session with. */
  get recentPartners(): readonly PeerRecord[] {
    return this.#recentPartners;
  }

  isFit(record: PeerRecord): boolean {
    return canLinkTo(this.#self.record, record) && !this.#options.isAvoided(record.id);
  }

  /** Merges a bootstrap list. It is read from the end, where the registrar puts the records that it drew at random. */
  onBootstrapList(records: readonly PeerRecord[]): void {
    this.#merge(records.map((item) => ({ item, age: 0 })).reverse(), true);
  }

  /** Drops an edge that has gone or is avoided. */
  forget(id: string): void {
    const wasKnown = this.#shuffler.remove(id);
    const earned = this.#pending.delete(id) ? FAST_ROUNDS.perFailedRequest : wasKnown ? FAST_ROUNDS.perLostPeer : 0;
    this.#fastRounds = Math.min(FAST_ROUNDS.most, this.#fastRounds + earned);
    this.#fingers.remove(id);
    this.#recentPartners = this.#recentPartners.filter((record) => record.id !== id);
    this.#lost.set(id, this.#round);
  }

  onMessage({ from, body: { view, isAnswer, ages }, records }: Received<SamplingMessage>): void {
    if (!(isAnswer ? this.#pending.delete(from.id) : this.#requests.of(from.id).take(REQUESTS, this.#nowMs))) return;
    if (!isAnswer) this.#send(from, view, true);
    const received = records
      .slice(0, SUBSET_SIZE)
      .map((item, index) => ({ item, age: Math.max(AGE.relayed, ages[index] ?? Infinity) }));
    this.#merge([...received, { item: from, age: 0 }], view === RANDOM);
    this.#recentPartners = [from, ...this.#recentPartners.filter(({ id }) => id !== from.id)].slice(
      0,
      KEPT.recentPartners,
    );
  }

  /** Runs a round if one is due. Returns when to call again. */
  advance(nowMs: number): number {
    this.#nowMs = nowMs;
    this.#roundAtMs ??= nowMs + ROUND_MS * this.#self.random();
    if (nowMs < this.#roundAtMs) return this.#roundAtMs;
    this.#round++;
    this.#shuffler.nextRound();
    this.#fingers.nextRound();
    for (const [id, round] of this.#pending) if (this.#round - round >= ANSWER_ROUNDS) this.forget(id);
    if (this.#fastRounds >= 1 || this.#round >= this.#shuffleAtRound) this.#beginShuffle();
    this.#bootstrapIfIsolated(nowMs);
    return (this.#roundAtMs = nowMs + ROUND_MS);
  }

  /** Shuffles the view whose turn it is. The random sample goes to a private peer only if no public one is known. */
  #beginShuffle(): void {
    const turns = this.near.length > 0 ? [RANDOM, SIMILAR, NEAR] : [RANDOM, SIMILAR];
    const view = turns[this.#turn++ % turns.length] ?? RANDOM;
    const partner =
      view === RANDOM
        ? (this.#shuffler.public.oldest ?? this.#shuffler.private.oldest)
        : (view === NEAR ? this.#near : this.#similar).oldest;
    if (!partner || this.#pending.has(partner.id)) return;
    this.#fastRounds = Math.max(0, this.#fastRounds - 1);
    this.#shuffleAtRound = this.#round + SETTLED_ROUNDS;
    this.#pending.set(partner.id, this.#round);
    this.#send(partner, view, false);
  }

  #bootstrapIfIsolated(nowMs: number): void {
    const { times, atMs } = this.#bootstrap;
    if (this.sampled.length >= FEWEST_SAMPLED) return void (this.#bootstrap = { times: 0, atMs });
    if (nowMs - atMs < backoffMs(BOOTSTRAP, Math.max(0, times - 1))) return;
    this.#bootstrap = { times: times + 1, atMs: nowMs };
    this.#options.requestBootstrapList();
  }

  #send(to: PeerRecord, view: SamplingMessage_View, isAnswer: boolean): void {
    const isUsable = (record: PeerRecord): boolean => canLinkTo(to, record);
    const subset =
      view === RANDOM
        ? this.#shuffler.randomSubset([this.#shuffler.public, this.#shuffler.private], SUBSET_SIZE, isUsable)
        : this.#shuffler.rankedSubset((record) => this.#distance(view, to, record), isUsable);
    const records = subset.map(({ item }) => item);
    this.#self.send(to, { $case: "sampling", value: { view, isAnswer, ages: subset.map(({ age }) => age) } }, records);
  }

  /** Merges descriptors into the views. A lost edge returns only by one that is no older than the loss. */
  #merge(received: readonly Descriptor<PeerRecord>[], isRandom: boolean): void {
    const maxAgeOf = ({ id }: PeerRecord): number =>
      Math.min(AGE.most, this.#round - (this.#lost.get(id) ?? -Infinity));
    const accepted = received.filter(({ item, age }) => age <= maxAgeOf(item) && this.isFit(item));
    this.#shuffler.merge(accepted, isRandom);
    this.#fingers.merge(accepted);
  }

  /** How badly a record suits the similar view or the near view of `owner`. */
  #distance(view: SamplingMessage_View, owner: PeerRecord, record: PeerRecord): number {
    if (view === SIMILAR) return dissimilarity(this.#levelsAbove(owner, record));
    return isNear(owner, record) ? 0 : Infinity;
  }

  /** How many levels a record is above `owner`. Levels move with the bitrate, so they are never stored. */
  #levelsAbove(owner: PeerRecord, record: PeerRecord): number {
    const rank = this.#options.levelOf ?? levelOf;
    const { bitrateBps } = this.#self.config;
    return rank(record.attributes.uploadBps, bitrateBps) - rank(owner.attributes.uploadBps, bitrateBps);
  }
}
