import { SamplingMessage_View, type SamplingMessage } from "../../../proto/generated/halocast/v1/sampling.ts";
import { TokenBuckets } from "../../../common/base/token-bucket.ts";
import { backoffMs } from "../../../common/base/backoff.ts";
import { LruMap } from "../../../common/base/lru-map.ts";
import { canLinkTo, type PeerRecord } from "../../../common/model/peer-record.ts";
import type { Received, Messenger } from "../../../topologies/contract/strategy.ts";
import type { Sighting } from "./partial-view.ts";
import { levelOf, type LevelOf } from "./market-level.ts";
import { SENT, Views } from "./views.ts";

const TICK_MS = 1000;
/** An exchange with a stranger costs a handshake and ten cards, so a settled edge makes only one in this time. */
const SETTLED_TICKS = 6;
/** Further exchanges, one a tick: the most, which an edge begins with, and what it earns by each sign of failures. */
const HASTE = { most: 6, aFailedCall: 1.5, aLoss: 0.5 };
/** Long enough to punch through two NATs. */
const ANSWER_TICKS = 4;
/**
 * In ticks. A card that another edge passes on is never taken as younger than `hearsay`, so a cheat's cards do not
 * outrank what this edge has seen. Only `most` tells that an edge has gone, if it is never called.
 */
const AGE = { hearsay: 3, most: 60 };
/** Of requests from one edge. */
const CALLS = { burst: 3, perSecond: 1000 / TICK_MS };
const KEPT = { callers: 64, acquainted: 6, gone: 128 };
/** The first is within the registrar's cap. */
const INTRODUCTIONS = { firstMs: 12_000, longestMs: 60_000 };
/** An edge that knows fewer than this may be in an island that the rest have forgotten. */
const FEWEST_SAMPLED = 3;

export interface PeerSamplerHost {
  readonly levelOf?: LevelOf;
  isAvoided(id: string): boolean;
  askForMore(): void;
}

/**
 * The edges that one edge knows and can link to: a random sample, by Croupier (Payberah 5.3.2); those of its own market
 * level and a finger to each level above, by the Gradient overlay (3.3.3); and those in its own zone.
 */
export class PeerSampler {
  readonly #self: Messenger;
  readonly #host: PeerSamplerHost;
  readonly #views: Views;
  readonly #calls = new TokenBuckets(KEPT.callers);
  /** By id, the tick at which each was called. */
  readonly #called = new Map<string, number>();
  /** By id, the tick at which each was lost. Others still pass their cards round. */
  readonly #gone = new LruMap<number>(KEPT.gone);
  #acquainted: PeerRecord[] = [];
  #ticks = 0;
  #turn = 0;
  #haste = HASTE.most;
  #tickAtMs: number | undefined;
  #nowMs = 0;
  #exchangeAtTick = 0;
  #asked = { times: 0, atMs: -Infinity };

  constructor(self: Messenger, host: PeerSamplerHost) {
    this.#self = self;
    this.#host = host;
    this.#views = new Views(self, host.levelOf ?? levelOf);
  }

  get similar(): PeerRecord[] {
    return this.#views.similar.records;
  }

  get fingers(): PeerRecord[] {
    return this.#views.fingers;
  }

  get near(): PeerRecord[] {
    return this.#views.near.records;
  }

  get sampled(): PeerRecord[] {
    return [...this.#views.dialable.records, ...this.#views.hidden.records];
  }

  /** The last few that it has exchanged views with, and so has a conversation with. */
  get acquainted(): readonly PeerRecord[] {
    return this.#acquainted;
  }

  /** Whether this edge can link to that one, and is willing to. */
  isFit(record: PeerRecord): boolean {
    return canLinkTo(this.#self.record, record) && !this.#host.isAvoided(record.id);
  }

  /** Takes cards from the registrar, whose list ends with those that it drew at random. */
  introduce(records: readonly PeerRecord[]): void {
    this.#learn(records.map((record) => ({ record, seenAt: this.#ticks })).reverse(), true);
  }

  forget(id: string): void {
    const wasKnown = this.#views.forget(id);
    const haste = this.#called.delete(id) ? HASTE.aFailedCall : wasKnown ? HASTE.aLoss : 0;
    this.#haste = Math.min(HASTE.most, this.#haste + haste);
    this.#acquainted = this.#acquainted.filter((record) => record.id !== id);
    this.#gone.set(id, this.#ticks);
  }

  hear({ from, body: { view, isAnswer, ages }, records }: Received<SamplingMessage>): void {
    if (!(isAnswer ? this.#called.delete(from.id) : this.#calls.of(from.id).take(CALLS, this.#nowMs))) return;
    if (!isAnswer) this.#send(from, view, true);
    const received = records
      .slice(0, SENT)
      .map((record, index) => ({ record, seenAt: this.#ticks - Math.max(AGE.hearsay, ages[index] ?? Infinity) }));
    this.#learn([...received, { record: from, seenAt: this.#ticks }], view === SamplingMessage_View.RANDOM);
    this.#acquainted = [from, ...this.#acquainted.filter(({ id }) => id !== from.id)].slice(0, KEPT.acquainted);
  }

  /** Returns when to call again. */
  advance(nowMs: number): number {
    this.#nowMs = nowMs;
    this.#tickAtMs ??= nowMs + TICK_MS * this.#self.random();
    if (nowMs < this.#tickAtMs) return this.#tickAtMs;
    this.#ticks++;
    this.#views.expire(this.#ticks - AGE.most);
    for (const [id, tick] of this.#called) if (this.#ticks - tick >= ANSWER_TICKS) this.forget(id);
    if (this.#haste >= 1 || this.#ticks >= this.#exchangeAtTick) this.#exchange();
    this.#askIfLonely(nowMs);
    return (this.#tickAtMs = nowMs + TICK_MS);
  }

  /** The views take turns. */
  #exchange(): void {
    const { RANDOM, SIMILAR, NEAR } = SamplingMessage_View;
    const turns = this.#views.near.entries.length > 0 ? [RANDOM, SIMILAR, NEAR] : [RANDOM, SIMILAR];
    const view = turns[this.#turn++ % turns.length] ?? RANDOM;
    const partner = this.#views.partnerFor(view);
    if (!partner || this.#called.has(partner.id)) return;
    this.#haste = Math.max(0, this.#haste - 1);
    this.#exchangeAtTick = this.#ticks + SETTLED_TICKS;
    this.#called.set(partner.id, this.#ticks);
    this.#send(partner, view, false);
  }

  #askIfLonely(nowMs: number): void {
    const { times, atMs } = this.#asked;
    if (this.sampled.length >= FEWEST_SAMPLED) return void (this.#asked = { times: 0, atMs });
    if (nowMs - atMs < backoffMs(INTRODUCTIONS, Math.max(0, times - 1))) return;
    this.#asked = { times: times + 1, atMs: nowMs };
    this.#host.askForMore();
  }

  /** Cards go a second older, or one could dodge every edge's tick and stay young for ever. */
  #send(to: PeerRecord, view: SamplingMessage_View, isAnswer: boolean): void {
    const sent = this.#views.partFor(to, view);
    const value = { view, isAnswer, ages: sent.map(({ seenAt }) => this.#ticks - seenAt + 1) };
    this.#self.send(
      to,
      { $case: "sampling", value },
      sent.map(({ record }) => record),
    );
  }

  /** An edge that was lost comes back only on word that it has lived since. */
  #learn(received: readonly Sighting[], isRandom: boolean): void {
    const isNews = ({ record, seenAt }: Sighting): boolean =>
      seenAt >= Math.max(this.#ticks - AGE.most, this.#gone.get(record.id) ?? -Infinity);
    this.#views.learn(
      received.filter((entry) => isNews(entry) && this.isFit(entry.record)),
      isRandom,
    );
  }
}
