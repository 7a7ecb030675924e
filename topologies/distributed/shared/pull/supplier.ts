import type { PullMessage } from "../../../../proto/generated/halocast/v1/pull.ts";
import type { PeerRecord } from "../../../../common/model/peer-record.ts";
import { Smoothed } from "../../../../common/base/smoothed.ts";
import { EMPTY_MAP, truncated, type BufferMap } from "./buffer-map.ts";
import type { PullTiming } from "./pull-timing.ts";

/** The request size, in blocks. `step` is Wang's c. His ε of 0.1 would overreact to each answer of a single block. */
const REQUEST = { first: 2, most: 32, step: 0.25, epsilon: 0.5 };
/** A request times out after this many of the usual waits. By then an uplink has refused what it could not answer. */
const TIMEOUT = { queues: 2.5, deviations: 4, firstMs: 500 };
/** The timeouts in a row after which a supplier is unresponsive. An honest supplier that is busy refuses instead. */
const MAX_TIMEOUTS = { fresh: 2, proven: 3 };

/** What an edge knows of one supplier, with Wang's request-size control (4.1) and timeout (4.2.2). */
export class Supplier {
  record: PeerRecord;
  isNear = false;
  map: BufferMap = EMPTY_MAP;
  heardAtMs: number;
  /** Its load as of its last map, plus what this edge has asked of it since. */
  loadMs = 0;
  /** The number of blocks that it has sent. */
  delivered = 0;
  /** Whether it takes early requests, as its last map said. An edge of protocol version 1 does not. */
  holdsRequests = false;
  readonly #time = new Smoothed();
  #leastMs = Infinity;
  #size = REQUEST.first;
  #pending = 0;
  #pausedUntilMs = -Infinity;
  #timeouts = 0;
  #excusedUntilMs = -Infinity;

  constructor(record: PeerRecord, nowMs: number) {
    this.record = record;
    this.heardAtMs = nowMs;
  }

  get isUnresponsive(): boolean {
    return this.#timeouts >= (this.delivered > 0 ? MAX_TIMEOUTS.proven : MAX_TIMEOUTS.fresh);
  }

  /** Whether it has sent a block, and let no request time out since. */
  get isProven(): boolean {
    return this.delivered > 0 && this.#timeouts === 0;
  }

  onMap(message: PullMessage, nowMs: number): void {
    this.map = message;
    this.holdsRequests = message.holdsRequests ?? false;
    this.loadMs = message.loadMs;
    this.heardAtMs = nowMs;
  }

  /** Forgets its blocks from `sequence` on. It may still send void ones, so its timeouts do not count for a while. */
  rewind(sequence: number, excusedUntilMs: number): void {
    this.map = truncated(this.map, sequence);
    this.#excusedUntilMs = excusedUntilMs;
  }

  hasRoom(nowMs: number): boolean {
    return this.#pending + 1 <= (this.isProven ? this.#size : 1) && nowMs >= this.#pausedUntilMs;
  }

  timeoutMs({ queueMs }: PullTiming): number {
    return TIMEOUT.queues * queueMs + (this.#time.bound(TIMEOUT.deviations) ?? TIMEOUT.firstMs);
  }

  asked(blockBits: number): void {
    this.#pending++;
    this.loadMs += (1000 * blockBits) / Math.max(1, this.record.attributes.uploadBps);
  }

  /** Adjusts the request size by Wang's equation 4.1. Time beyond that of the quickest answer counts as queueing. */
  answered(tookMs: number, { queueMs }: PullTiming, nowMs: number): void {
    const wasFull = this.#pending-- + 1 > this.#size;
    this.delivered++;
    this.#timeouts = 0;
    this.#time.add(tookMs);
    this.#leastMs = Math.min(this.#leastMs, tookMs);
    const waitedMs = tookMs - this.#leastMs;
    const price = Math.max(0, waitedMs / queueMs - 1 + REQUEST.epsilon) / REQUEST.epsilon ** 2;
    const change = REQUEST.step * (1 - price);
    // A size under one block becomes one block and a pause.
    if (this.#size + change < 1) this.#pausedUntilMs = nowMs + Math.min(queueMs, waitedMs - queueMs);
    if (change < 0 || wasFull) this.#size = Math.min(REQUEST.most, Math.max(1, this.#size / 2, this.#size + change));
  }

  failed(isTimeout: boolean, timing: PullTiming, nowMs: number): void {
    this.#pending--;
    this.backOff(isTimeout, timing, nowMs);
  }

  /** Counts a block that came by early request. Its time says nothing about the path or the queue. */
  answeredEarly(): void {
    this.delivered++;
    this.#timeouts = 0;
  }

  /** Halves the request size and pauses. Requests that were made together fail together, and count once. */
  backOff(isTimeout: boolean, { queueMs }: PullTiming, nowMs: number): void {
    if (nowMs < this.#pausedUntilMs) return;
    this.#size = Math.max(1, this.#size / 2);
    this.#pausedUntilMs = nowMs + queueMs / 3;
    if (isTimeout && nowMs > this.#excusedUntilMs) this.#timeouts++;
  }
}
