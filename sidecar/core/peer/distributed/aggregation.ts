import type { Averages, AggregationMessage, InitialMass } from "../../../../proto/generated/halocast/v1/averages.ts";
import { TokenBuckets } from "../../../../common/base/token-bucket.ts";
import type { PeerRecord } from "../../../../common/model/peer-record.ts";
import type { Received, Messenger } from "../../../../topologies/contract/strategy.ts";
import { pick } from "../../../../common/base/random.ts";
import { AggregateState } from "../../protocol/aggregate-state.ts";
import { PERIOD_MS, periodAt, ROUND_MS } from "../../protocol/aggregation-periods.ts";

/**
 * The most mass that one exchange moves. Honest edges differ less with every round, so this can shrink as well, and all
 * that a liar can add or take in a period comes to the mass of a few instances.
 */
const TRANSFER = { first: 1, timesEachRound: 0.8 };
/** The extra transfer that an answer may have. It was computed a little earlier, when more was allowed. */
const ANSWER_SLACK = 1.5;
/**
 * The rounds of a period in which an edge may add its own weight; a later edge only passes on what others have added. An
 * edge that crashes in these rounds takes its weight with it, but next to nothing of the median instance, so those that
 * come in its place must count.
 */
const COUNTED_ROUNDS = 3;
/** The rate limit on requests from one edge. */
const REQUEST_RATE = { burst: 2, perSecond: 1000 / ROUND_MS };
const CALLERS_KEPT = 64;

/**
 * One edge's part in CLive's estimates of the swarm's size, uploads and last-chance window (Payberah 4.3.1), in the
 * periods and concurrent instances of Jelasity, Montresor and Babaoglu. An answer says how much has changed hands, so
 * exchanges may overlap and the sums still hold.
 */
export class Aggregation {
  readonly #self: Messenger;
  readonly #contacts: () => readonly PeerRecord[];
  readonly #requestLimits = new TokenBuckets(CALLERS_KEPT);
  /** The edges whose answers are awaited. */
  readonly #awaited = new Set<string>();
  #state = new AggregateState();
  #period = -Infinity;
  #roundAtMs: number | undefined;
  /** The rounds since the period began. */
  #rounds = Infinity;
  #isCounted = false;
  #result: Averages | undefined;

  /** `contacts` returns the edges with which a peer session is open. Only those are called, which costs no handshake. */
  constructor(self: Messenger, contacts: () => readonly PeerRecord[]) {
    this.#self = self;
    this.#contacts = contacts;
  }

  /** Takes the edge's own last-chance window at a heartbeat, and returns each period's result once. */
  onHeartbeat(lastChanceMs: number): Averages | undefined {
    const result = this.#result;
    const { record, config } = this.#self;
    if (!this.#isCounted && this.#rounds < COUNTED_ROUNDS) {
      this.#state.add(AggregateState.ofEdge(record.attributes.uploadBps, lastChanceMs / config.latencyMs), 1);
      this.#isCounted = true;
    }
    this.#result = undefined;
    return result;
  }

  /** Adds an instance's initial mass. That may begin a period, since the registrar's clock may be a little ahead. */
  addInitialMass({ period, instance }: InitialMass): void {
    this.#begin(period);
    if (period === this.#period) this.#state.addInitialMass(instance);
  }

  onMessage({ from, body }: Received<AggregationMessage>, nowMs: number): void {
    this.#setTime(nowMs);
    if (body.period !== this.#period) return;
    if (body.isAnswer) return this.#onAnswer(from, AggregateState.from(body, -1));
    if (!this.#requestLimits.of(from.id).take(REQUEST_RATE, nowMs)) return;
    const half = new AggregateState().add(AggregateState.from(body, 0), 1 / 2).add(this.#state, -1 / 2);
    const taken = new AggregateState().add(half, this.#allowedOf(half, 1));
    this.#state.add(taken, 1);
    this.#send(from, true, taken);
  }

  /** Returns when to call again. */
  advance(nowMs: number): number {
    this.#roundAtMs ??= nowMs + ROUND_MS * this.#self.random();
    this.#setTime(nowMs);
    if (nowMs < this.#roundAtMs) return this.#roundAtMs;
    const partner = pick(
      this.#contacts().filter(({ id }) => !this.#awaited.has(id)),
      this.#self.random,
    );
    if (partner) {
      this.#awaited.add(partner.id);
      this.#send(partner, false, this.#state);
    }
    return (this.#roundAtMs = nowMs + ROUND_MS);
  }

  #onAnswer({ id }: PeerRecord, taken: AggregateState): void {
    if (this.#awaited.delete(id)) this.#state.add(taken, -this.#allowedOf(taken, ANSWER_SLACK));
  }

  /** The share of a transfer that may be made. */
  #allowedOf({ bulk }: AggregateState, slack: number): number {
    const mostMass = slack * TRANSFER.first * TRANSFER.timesEachRound ** this.#rounds;
    return Math.min(1, mostMass / bulk.masses, slack / bulk.weight);
  }

  #setTime(nowMs: number): void {
    this.#begin(periodAt(nowMs));
    this.#rounds = Math.max(0, nowMs - this.#period * PERIOD_MS) / ROUND_MS;
  }

  #begin(period: number): void {
    if (period <= this.#period) return;
    const result = this.#state.result(this.#self.config.latencyMs);
    this.#result = result && { period: this.#period, ...result };
    this.#period = period;
    this.#state = new AggregateState();
    this.#isCounted = false;
    this.#awaited.clear();
  }

  #send(to: PeerRecord, isAnswer: boolean, { values }: AggregateState): void {
    this.#self.send(to, { $case: "averages", value: { period: this.#period, isAnswer, ...values } });
  }
}
