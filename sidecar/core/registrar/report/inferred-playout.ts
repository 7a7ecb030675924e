import type { Counters, HeartbeatAck, PlayoutTime } from "../../../../proto/generated/halocast/v1/session.ts";
import { PlayoutClock } from "../../../../common/model/playout-clock.ts";
import { PlayoutReporter } from "../../protocol/playout-reporter.ts";

/**
 * The playout clock that the registrar keeps for an edge of the first release, which has none. Its heartbeats show only
 * whether blocks have arrived, so this is exact to a heartbeat and leaves lost blocks to continuity. Times are the source's.
 */
export class InferredPlayout {
  readonly #clock: PlayoutClock;
  readonly #reporter = new PlayoutReporter();
  #receivedAtMs: number;

  constructor(nowMs: number) {
    this.#clock = new PlayoutClock(nowMs);
    this.#receivedAtMs = nowMs;
  }

  /** Returns what the edge would have said in the heartbeat that had these counters, and that this ack answers. */
  infer(counters: Counters | undefined, heartbeatAck: HeartbeatAck, latencyMs: number): PlayoutTime {
    const nowMs = heartbeatAck.sourceTimeMs;
    const hasReceived = counters !== undefined && counters.neededBytes + counters.onTimeBlocks > 0;
    if (hasReceived) this.#receivedAtMs = nowMs;
    this.#clock.setLatency(latencyMs);
    this.#clock.heartbeatAcked(
      heartbeatAck,
      (heartbeatAck.head?.timestampMs ?? -Infinity) <= this.#receivedAtMs,
      nowMs,
    );
    if (hasReceived) this.#clock.played(nowMs, nowMs);
    const time = this.#reporter.take(this.#clock, nowMs);
    this.#reporter.onAck(nowMs);
    return time;
  }
}
