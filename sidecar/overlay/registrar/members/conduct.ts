import type { Heartbeat } from "../../../../proto/generated/halocast/v1/session.ts";

/** One pause is an accident. An edge that is held up for this share of several heartbeats in a row is starved of CPU. */
const STALLING = { share: 0.4, heartbeats: 2 };
/** What children have missed may be due to a stall for this long after it. */
const AFTER_STALL_MS = 5000;
/** Heartbeats that take this much longer than the quickest, twice in a row, have stood in a queue. */
const QUEUED = { ms: 100, heartbeats: 2 };
/** Heartbeats are sent at least once a second. */
const OVERDUE_MS = 1500;
/** The quickest passage is forgotten at this rate, in milliseconds a millisecond, since paths and clocks change. */
const DRIFT = 0.001;

/** What an edge's own session shows of it. No other edge can make this up. */
export class Conduct {
  #last = { sentAtMs: -Infinity, heardAtMs: Infinity };
  #quickestMs = Infinity;
  #stalledHeartbeats = 0;
  #stalledAtMs = -Infinity;
  #queuedHeartbeats = 0;

  /** Returns whether it keeps stalling. Its blocks then wait unread, and leave on links that look sound. */
  heard({ sentAtMs, stalledMs }: Heartbeat, nowMs: number): boolean {
    const hasStalled = stalledMs >= STALLING.share * (sentAtMs - this.#last.sentAtMs);
    const passageMs = nowMs - sentAtMs;
    this.#quickestMs = Math.min(passageMs, this.#quickestMs + DRIFT * Math.max(0, nowMs - this.#last.heardAtMs));
    this.#last = { sentAtMs, heardAtMs: nowMs };
    this.#queuedHeartbeats = passageMs - this.#quickestMs >= QUEUED.ms ? this.#queuedHeartbeats + 1 : 0;
    this.#stalledHeartbeats = hasStalled ? this.#stalledHeartbeats + 1 : 0;
    if (stalledMs > 0) this.#stalledAtMs = nowMs;
    return this.#stalledHeartbeats >= STALLING.heartbeats;
  }

  /** Whether it has said so, for however short a time. */
  hasJustStalled(nowMs: number): boolean {
    return nowMs - this.#stalledAtMs < AFTER_STALL_MS;
  }

  /** Whether its uplink has a standing queue. */
  isCongested(nowMs: number): boolean {
    return this.#queuedHeartbeats >= QUEUED.heartbeats || nowMs - this.#last.heardAtMs > OVERDUE_MS;
  }
}
