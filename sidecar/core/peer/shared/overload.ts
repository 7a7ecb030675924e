import type { Heartbeat, HeartbeatAck } from "../../../../proto/generated/halocast/v1/session.ts";
import { LoopLag } from "../../protocol/loop-lag.ts";

/** After a pause, a peer reads its sockets for this long before it asks for a block or gives one up. */
const READING_MS = 50;
/** A peer that always wakes late must still repair and play, so it waits like that only once in this time. */
const READING_INTERVAL_MS = 1000;
/** How long a heartbeat ack's report that the source is overloaded holds, if no other ack comes. */
const ACK_HOLDS_MS = 5000;
/** A Join reports an overload up to this long ago, since that may be why the last session ended. */
const JOIN_MEMORY_MS = 10_000;

/** The shortages of CPU at the time of the current event. */
export interface OverloadState {
  /** This peer is short of CPU now. */
  readonly isLagging: boolean;
  /** The source has only just had a severe lag. */
  readonly isAtSource: boolean;
  /** This peer or the source is short of CPU, or has only just been. */
  readonly isOngoing: boolean;
}

/**
 * Tracks shortages of CPU: the peer's own, and the source's. Either makes sound links look slow, so while one lasts the
 * peer blames no parent and measures no delay. Times are on the peer's own clock.
 */
export class Overload implements OverloadState {
  readonly #lag = new LoopLag();
  #nowMs = 0;
  #readingFromMs = -Infinity;
  #reportedAtMs = -Infinity;
  #sourceUntilMs = -Infinity;

  /** The time until which the peer reads its sockets after a pause, and neither asks for a block nor gives one up. */
  get readingUntilMs(): number {
    return this.#readingFromMs + READING_MS;
  }

  get isLagging(): boolean {
    return this.#lag.isLagging;
  }

  get laggingMs(): number {
    return this.#lag.laggingMs;
  }

  get isAtSource(): boolean {
    return this.#nowMs < this.#sourceUntilMs;
  }

  get isOngoing(): boolean {
    return this.#lag.isOverloaded(this.#nowMs) || this.isAtSource;
  }

  /** Records that the peer runs. Returns true if the time until now says nothing about its links. */
  onWake(nowMs: number): boolean {
    this.#nowMs = nowMs;
    const wasPaused = this.#lag.onWake(nowMs);
    if (wasPaused && nowMs - this.#readingFromMs > READING_INTERVAL_MS) this.#readingFromMs = nowMs;
    return wasPaused || this.isOngoing;
  }

  sleep(untilMs: number, nowMs: number): void {
    this.#lag.sleep(untilMs, nowMs);
  }

  onAck({ overloaded }: HeartbeatAck, nowMs: number): void {
    this.#sourceUntilMs = overloaded ? nowMs + ACK_HOLDS_MS : -Infinity;
  }

  /** The lag of an overload that no heartbeat has reported yet. */
  get unreportedLagMs(): number | undefined {
    return this.#lag.worstSince(this.#reportedAtMs);
  }

  lagForJoinMs(nowMs: number): number | undefined {
    return this.#lag.worstSince(nowMs - JOIN_MEMORY_MS);
  }

  /** Takes the figures for a heartbeat. */
  takeReport(nowMs: number): Pick<Heartbeat, "loopLagMs" | "stalledMs"> {
    const loopLagMs = this.unreportedLagMs;
    this.#reportedAtMs = nowMs;
    return { loopLagMs, stalledMs: this.#lag.takeStalledMs() };
  }
}
