import { lastChanceMs } from "../../../../common/model/peer-timing.ts";

/** Stands in for the time of a fetch from the store. */
const FETCH_MS = 75;

/** The times of pulling. All follow from the latency, so that a patient channel spends little on control. */
export interface PullTiming {
  /** A block of this age is left to its last chance. */
  readonly usableMs: number;
  /** One of this age is in the in-order set, and is taken from wherever it is. */
  readonly urgentMs: number;
  /** One younger than this has few copies yet, and is worth a wait at a busy supplier. */
  readonly youngMs: number;
  /** A supplier with more load than this is busy. */
  readonly busyMs: number;
  /** Between two maps to one child. Each hop waits half of this. */
  readonly mapMs: number;
  /** Between two passes of the scheduler. */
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
