import { PlayoutTime_State, type PlayoutTime } from "../../../proto/generated/halocast/v1/session.ts";
import type { PlayoutClock, PlayoutState } from "../../../common/model/playout-clock.ts";

const WIRE_STATES: Record<PlayoutState, PlayoutTime_State> = {
  starting: PlayoutTime_State.STARTING,
  playing: PlayoutTime_State.PLAYING,
  no_input: PlayoutTime_State.NO_INPUT,
  stalled: PlayoutTime_State.STALLED,
  idle: PlayoutTime_State.IDLE,
};

/**
 * The longest time that one heartbeat reports. An edge may be cut off for longer than the fields can hold, and the
 * registrar keeps only the last seconds.
 */
const MOST_MS = 3_600_000;

/** The time over which the registrar sums what edges report. */
export const PLAYOUT_WINDOW_SECONDS = 15;

/** The heartbeats that are remembered while they wait for their acks. A silent session ends before it has this many. */
const MOST_UNANSWERED = 128;

/** Turns a clock's running totals into what each heartbeat says: the state now, and the time since the last one. */
export class PlayoutReporter {
  #reportedMs = { playing: 0, stalled: 0 };
  /** The heartbeats that no ack has answered yet, oldest first, each with the totals that were reported before it. */
  #unanswered: { sentAtMs: number; before: { playing: number; stalled: number } }[] = [];

  /** Records that the registrar has had every heartbeat up to the one that was sent at this time. */
  onAck(sentAtMs: number): void {
    this.#unanswered = this.#unanswered.filter((heartbeat) => heartbeat.sentAtMs > sentAtMs);
  }

  /**
   * Has the next heartbeat repeat what the last session may have lost. An edge that wakes from a pause reports the whole
   * stall at once, on a session that the registrar has already closed.
   */
  repeatUnanswered(): void {
    this.#reportedMs = this.#unanswered[0]?.before ?? this.#reportedMs;
    this.#unanswered = [];
  }

  /**
   * Has the next heartbeat repeat as much earlier playing time as fills the registrar's window. A new registrar would
   * otherwise hear only of the gap before it, and take a gap of 3 s for the whole of the window.
   */
  repeatWindow(clock: PlayoutClock, nowMs: number): void {
    const { playing, stalled } = clock.totalsAt(nowMs);
    const roomMs = 1000 * PLAYOUT_WINDOW_SECONDS - (stalled - this.#reportedMs.stalled);
    this.#reportedMs.playing = Math.min(this.#reportedMs.playing, Math.max(0, Math.floor(playing - roomMs)));
  }

  take(clock: PlayoutClock, nowMs: number): PlayoutTime {
    const totalsMs = clock.totalsAt(nowMs);
    const before = this.#reportedMs;
    const after = (this.#reportedMs = { playing: Math.floor(totalsMs.playing), stalled: Math.floor(totalsMs.stalled) });
    if (this.#unanswered.length < MOST_UNANSWERED) this.#unanswered.push({ sentAtMs: nowMs, before });
    return {
      state: WIRE_STATES[clock.stateAt(nowMs)],
      playingMs: Math.min(MOST_MS, after.playing - before.playing),
      stalledMs: Math.min(MOST_MS, after.stalled - before.stalled),
    };
  }
}
