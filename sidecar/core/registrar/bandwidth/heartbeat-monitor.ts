import type { Heartbeat } from "../../../../proto/generated/halocast/v1/session.ts";
import { nextBaseDelayMs } from "../../protocol/base-delay.ts";

/** Heartbeats that take this much longer than the quickest, twice in a row, have stood in a queue. */
const QUEUED = { ms: 100, heartbeats: 2 };
/** Heartbeats are sent at least once a second. */
const OVERDUE_MS = 1500;
/** The quickest transit time is forgotten at this rate, in milliseconds a millisecond, since paths and clocks change. */
const DRIFT = 0.001;

/** Detects a queue on an edge's uplink from the delay of its heartbeats. No other edge can fake this evidence. */
export class HeartbeatMonitor {
  #heardAtMs = Infinity;
  #quickestMs = Infinity;
  #queuedHeartbeats = 0;

  heard({ sentAtMs }: Heartbeat, nowMs: number): void {
    const transitMs = nowMs - sentAtMs;
    this.#quickestMs = nextBaseDelayMs(this.#quickestMs, transitMs, nowMs - this.#heardAtMs, DRIFT);
    this.#heardAtMs = nowMs;
    this.#queuedHeartbeats = transitMs - this.#quickestMs >= QUEUED.ms ? this.#queuedHeartbeats + 1 : 0;
  }

  /** Whether the edge's uplink has a standing queue. */
  isCongested(nowMs: number): boolean {
    return this.#queuedHeartbeats >= QUEUED.heartbeats || nowMs - this.#heardAtMs > OVERDUE_MS;
  }
}
