import type { Averages, AggregationMessage, InitialMass } from "../../../../proto/generated/halocast/v1/averages.ts";
import { TokenBuckets } from "../../../../common/base/token-bucket.ts";
import type { PeerRecord } from "../../../../common/model/peer-record.ts";
import type { Received, Messenger } from "../../../../topologies/contract/strategy.ts";
import { pick } from "../../../../common/base/random.ts";
import { AggregateState } from "../../protocol/aggregate-state.ts";
import { PERIOD_MS, periodAt, ROUND_MS } from "../../protocol/aggregation-periods.ts";

/**
 * The most stake that one exchange moves. Honest edges differ less with every round, so this can shrink as well, and
 * all that a liar can add or take in a period comes to a few lanes' worth.
 */
const TRANSFER = { first: 1, timesEachRound: 0.8 };
/** An answer was reckoned a little earlier, when more was allowed. */
const ANSWER_SLACK = 1.5;
/**
 * An edge that comes later only passes on what others have put in. One that crashes sooner than this takes its weight
 * with it, but next to nothing of the median lane; so those that come in its place must count.
 */
const COUNTED_ROUNDS = 3;
/** From one edge. */
const CALLS = { burst: 2, perSecond: 1000 / ROUND_MS };
const CALLERS_KEPT = 64;

/**
 * One edge's part in CLive's estimates of the swarm's size, uploads and last-chance window (Payberah 4.3.1), in the
 * periods and concurrent instances of Jelasity, Montresor and Babaoglu. An answer says how much has changed hands, so
 * exchanges may overlap and the sums still hold.
 */
export class Aggregation {
  readonly #self: Messenger;
  readonly #acquainted: () => readonly PeerRecord[];
  readonly #calls = new TokenBuckets(CALLERS_KEPT);
  /** Those whose answers are due. */
  readonly #called = new Set<string>();
  #holding = new AggregateState();
  #period = -Infinity;
  #roundAtMs: number | undefined;
  /** Since the period began. */
  #rounds = Infinity;
  #isCounted = false;
  #result: Averages | undefined;

  /** It calls only edges that it has a conversation with, and so costs no handshake. */
  constructor(self: Messenger, acquainted: () => readonly PeerRecord[]) {
    this.#self = self;
    this.#acquainted = acquainted;
  }

  /** For a heartbeat: takes the edge's own window, and gives each period's result once. */
  onHeartbeat(lastChanceMs: number): Averages | undefined {
    const result = this.#result;
    const { record, config } = this.#self;
    if (!this.#isCounted && this.#rounds < COUNTED_ROUNDS) {
      this.#holding.add(AggregateState.ofEdge(record.attributes.uploadBps, lastChanceMs / config.latencyMs), 1);
      this.#isCounted = true;
    }
    this.#result = undefined;
    return result;
  }

  /** The registrar's clock may be a little ahead. */
  addInitialMass({ period, instance: lane }: InitialMass): void {
    this.#begin(period);
    if (period === this.#period) this.#holding.initialMass(lane);
  }

  onMessage({ from, body }: Received<AggregationMessage>, nowMs: number): void {
    this.#follow(nowMs);
    if (body.period !== this.#period) return;
    if (body.isAnswer) return this.#answered(from, AggregateState.from(body, -1));
    if (!this.#calls.of(from.id).take(CALLS, nowMs)) return;
    const half = new AggregateState().add(AggregateState.from(body, 0), 1 / 2).add(this.#holding, -1 / 2);
    const taken = new AggregateState().add(half, this.#allowedOf(half, 1));
    this.#holding.add(taken, 1);
    this.#send(from, true, taken);
  }

  /** Returns when to call again. */
  advance(nowMs: number): number {
    this.#roundAtMs ??= nowMs + ROUND_MS * this.#self.random();
    this.#follow(nowMs);
    if (nowMs < this.#roundAtMs) return this.#roundAtMs;
    const partner = pick(
      this.#acquainted().filter(({ id }) => !this.#called.has(id)),
      this.#self.random,
    );
    if (partner) {
      this.#called.add(partner.id);
      this.#send(partner, false, this.#holding);
    }
    return (this.#roundAtMs = nowMs + ROUND_MS);
  }

  #answered({ id }: PeerRecord, taken: AggregateState): void {
    if (this.#called.delete(id)) this.#holding.add(taken, -this.#allowedOf(taken, ANSWER_SLACK));
  }

  /** The share of a transfer that may be made. */
  #allowedOf({ bulk }: AggregateState, slack: number): number {
    const mostStake = slack * TRANSFER.first * TRANSFER.timesEachRound ** this.#rounds;
    return Math.min(1, mostStake / bulk.masses, slack / bulk.weight);
  }

  #follow(nowMs: number): void {
    this.#begin(periodAt(nowMs));
    this.#rounds = Math.max(0, nowMs - this.#period * PERIOD_MS) / ROUND_MS;
  }

  #begin(period: number): void {
    if (period <= this.#period) return;
    const result = this.#holding.result(this.#self.config.latencyMs);
    this.#result = result && { period: this.#period, ...result };
    this.#period = period;
    this.#holding = new AggregateState();
    this.#isCounted = false;
    this.#called.clear();
  }

  #send(to: PeerRecord, isAnswer: boolean, { values }: AggregateState): void {
    this.#self.send(to, { $case: "averages", value: { period: this.#period, isAnswer, ...values } });
  }
}
