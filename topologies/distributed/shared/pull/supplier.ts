import type { PullMessage } from "../../../../proto/generated/halocast/v1/pull.ts";
import type { PeerRecord } from "../../../../common/model/peer-record.ts";
import { Smoothed } from "../../../../common/base/smoothed.ts";
import { EMPTY_MAP, type BufferMap } from "./buffer-map.ts";
import type { PullTiming } from "./pull-timing.ts";

/** In blocks. `step` is Wang's c. His ε is 0.1, which with requests of one block would make each answer an upset. */
const REQUEST = { first: 2, most: 32, step: 0.25, epsilon: 0.5 };
/** A request is given up after this many of the usual waits. An uplink refuses what it could not answer by then. */
const TIMEOUT = { queues: 2.5, deviations: 4, firstMs: 500 };
/** An honest supplier that is busy refuses. One that lets this many requests in a row time out is false. */
const MAX_TIMEOUTS = { fresh: 2, proven: 3 };

/** What an edge knows of one that it pulls from, with Wang's request-size control (4.1) and timeout (4.2.2). */
export class Supplier {
  record: PeerRecord;
  isNear = false;
  map: BufferMap = EMPTY_MAP;
  heardAtMs: number;
  /** The blocks that it has sent. */
  delivered = 0;
  /** Whether it takes early requests, as its last map said. An edge of protocol version 1 does not. */
  holdsRequests = false;
  readonly #time = new Smoothed();
  #leastMs = Infinity;
  #size = REQUEST.first;
  #pending = 0;
  #loadMs = 0;
  #pausedUntilMs = -Infinity;
  #timeouts = 0;

  constructor(record: PeerRecord, nowMs: number) {
    this.record = record;
    this.heardAtMs = nowMs;
  }

  get isUnresponsive(): boolean {
    return this.#timeouts >= (this.delivered > 0 ? MAX_TIMEOUTS.proven : MAX_TIMEOUTS.fresh);
  }

  /** It has sent a block, and let no request time out since. */
  get isProven(): boolean {
    return this.delivered > 0 && this.#timeouts === 0;
  }

  /** As of its last map, and with what has been asked of it since. */
  get loadMs(): number {
    return this.#loadMs;
  }

  onMap(message: PullMessage, nowMs: number): void {
    this.map = message;
    this.holdsRequests = message.holdsRequests ?? false;
    this.#loadMs = message.loadMs;
    this.heardAtMs = nowMs;
  }

  hasRoom(nowMs: number): boolean {
    return this.#pending + 1 <= (this.isProven ? this.#size : 1) && nowMs >= this.#pausedUntilMs;
  }

  timeoutMs({ queueMs }: PullTiming): number {
    return TIMEOUT.queues * queueMs + (this.#time.bound(TIMEOUT.deviations) ?? TIMEOUT.firstMs);
  }

  asked(blockBits: number): void {
    this.#pending++;
    this.#loadMs += (1000 * blockBits) / Math.max(1, this.record.attributes.uploadBps);
  }

  /** Equation 4.1. The least time that an answer has taken is the path's, and the rest was spent in the queue. */
  answered(tookMs: number, { queueMs }: PullTiming, nowMs: number): void {
    const wasFull = this.#pending-- + 1 > this.#size;
    this.delivered++;
    this.#timeouts = 0;
    this.#time.add(tookMs);
    this.#leastMs = Math.min(this.#leastMs, tookMs);
    const waitedMs = tookMs - this.#leastMs;
    const price = Math.max(0, waitedMs / queueMs - 1 + REQUEST.epsilon) / REQUEST.epsilon ** 2;
    const change = REQUEST.step * (1 - price);
    // Less than one block at a time is one block and a pause.
    if (this.#size + change < 1) this.#pausedUntilMs = nowMs + Math.min(queueMs, waitedMs - queueMs);
    if (change < 0 || wasFull) this.#size = Math.min(REQUEST.most, Math.max(1, this.#size / 2, this.#size + change));
  }

  failed(isTimeout: boolean, timing: PullTiming, nowMs: number): void {
    this.#pending--;
    this.#backOff(isTimeout, timing, nowMs);
  }

  /** An early request is outside the request size, and its time says nothing of the path or the queue. */
  answeredEarly(): void {
    this.delivered++;
    this.#timeouts = 0;
  }

  timedOutEarly(timing: PullTiming, nowMs: number): void {
    this.#backOff(true, timing, nowMs);
  }

  /** Requests that were made together fail together, and count once. */
  #backOff(isTimeout: boolean, { queueMs }: PullTiming, nowMs: number): void {
    if (nowMs < this.#pausedUntilMs) return;
    this.#size = Math.max(1, this.#size / 2);
    this.#pausedUntilMs = nowMs + queueMs / 3;
    if (isTimeout) this.#timeouts++;
  }
}
