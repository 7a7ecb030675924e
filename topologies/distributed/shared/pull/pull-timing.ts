import { lastChanceMs } from "../../../../common/model/peer-timing.ts";

/** The assumed time of a fetch from the store. */
const FETCH_MS = 75;

/** The times of pulling. All follow from the latency, so that a patient channel spends little on control. */
export interface PullTiming {
  /** A block of this age is left to its last chance. */
  readonly usableMs: number;
  /** A block of this age is urgent: it is asked for before the rare ones (GLive's in-order set), and of any supplier. */
  readonly urgentMs: number;
  /** A block younger than this has few copies yet, and is worth a wait at a busy supplier. */
  readonly youngMs: number;
  /** A supplier with more load than this is busy. */
  readonly busyMs: number;
  /** The time between two maps to one child. Each hop waits half of this on average. */
  readonly mapMs: number;
  /** The least time between two passes of the scheduler. */
  readonly passMs: number;
  /** How long a request should wait at its supplier: enough to keep that uplink busy. */
  readonly queueMs: number;
}

export function pullTimingOf(latencyMs: number): PullTiming {
  const usableMs = latencyMs - lastChanceMs(latencyMs, FETCH_MS);
  const spanMs = Math.min(latencyMs, 16_000);
  return {
    usableMs,
    urgentMs: 0.6 * usableMs,
    youngMs: 0.18 * usableMs,
    busyMs: spanMs / 50,
    mapMs: Math.max(40, spanMs / 20),
    passMs: spanMs / 200,
    queueMs: spanMs / 16,
  };
}
