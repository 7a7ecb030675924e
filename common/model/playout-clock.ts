import type { HeartbeatAck } from "../../proto/generated/halocast/v1/session.ts";
import { IDLE_HEARTBEAT_MS } from "./demand.ts";

/** The states in which time is counted. They are the values of a metric's label. */
export const PLAYOUT_STATES = ["playing", "no_input", "stalled"] as const;

export type PlayoutTotals = Record<(typeof PLAYOUT_STATES)[number], number>;

/**
 * An edge is `starting` until its first block, unless that takes so long that it counts as stalled. It is `idle` while it
 * takes no stream because nobody watches, and could wake.
 */
export type PlayoutState = keyof PlayoutTotals | "starting" | "idle";

/**
 * The silence that an edge may have and still count as playing: the channel's latency, for which it may wait for a
 * repair, and a margin for the next heartbeat ack. The latency counts only up to `mostLatencyMs`, because edges pass
 * blocks on at once, and so their players hold only a few seconds whatever the latency is.
 */
const TOLERANCE = { mostLatencyMs: 3000, marginMs: 1000 };
/** The longest silence that any channel tolerates. */
export const LONGEST_TOLERANCE_MS = TOLERANCE.mostLatencyMs + TOLERANCE.marginMs;
/** The time that a new process has to get its certificate and join. */
const JOIN_MS = 10_000;
/** The longest silence that counts as a pause of the input. Beyond it, a source that claims input is not believed. */
const LONGEST_INPUT_PAUSE_MS = 30_000;
/** The silence that is taken for lost input from a source of the first release, which does not report its input. */
const ASSUMED_INPUT_LOSS_MS = 5000;

/** Availability: the percentage of the time with input for which there was a stream, or undefined with no such time. */
export function availabilityOf(playingMs: number, stalledMs: number): number | undefined {
  return playingMs + stalledMs > 0 ? 100 * (playingMs / (playingMs + stalledMs)) : undefined;
}

/**
 * Divides an edge's time into playing, without input, and stalled. Counts of blocks cannot show a blackout, because an
 * edge that hears of no block misses none.
 *
 * A silence is counted only once its cause is known, and then from its start: as playing if the next block comes soon
 * enough, as no input if the source says so, and otherwise as stalled. So the totals never fall, and they trail the
 * clock by the silence that is still open. Times are on any one monotonic clock.
 */
export class PlayoutClock {
  readonly #totalsMs: PlayoutTotals = { playing: 0, no_input: 0, stalled: 0 };
  #state: PlayoutState = "starting";
  /** All time before this is in the totals, or was spent starting. */
  #countedUntilMs: number;
  /** When the edge counts as stalled, unless a block or a heartbeat ack comes first. */
  #stallsAtMs: number;
  /** When the edge last played a block, joined, or heard that there is no input. */
  #silentSinceMs: number;
  #toleranceMs = LONGEST_TOLERANCE_MS;
  #log: number | undefined;
  #sourceHasInput = true;
  #lacksRendition = false;
  /** The timestamp of the last block that was played, and the blocks that have been lost since. */
  #lastTimestampMs = Infinity;
  #lostBlocks = 0;
  /** Present while nobody watches: when the registrar was last heard. No time is counted meanwhile. */
  #idle: { heardAtMs: number } | undefined;

  constructor(nowMs: number) {
    this.#countedUntilMs = this.#silentSinceMs = nowMs;
    this.#stallsAtMs = nowMs + JOIN_MS;
  }

  /** Whether the source has input, but none for a rendition that this edge's players ask for. The others still play. */
  get lacksOnlyRendition(): boolean {
    return this.#sourceHasInput && this.#lacksRendition;
  }

  stateAt(nowMs: number): PlayoutState {
    this.#advance(nowMs);
    if (!this.#idle) return this.#state;
    if (nowMs - this.#idle.heardAtMs > 2 * IDLE_HEARTBEAT_MS + this.#toleranceMs) return "stalled";
    return this.#hasInput ? "idle" : "no_input";
  }

  totalsAt(nowMs: number): PlayoutTotals {
    this.#advance(nowMs);
    return { ...this.#totalsMs };
  }

  setLatency(latencyMs: number): void {
    this.#toleranceMs = Math.min(latencyMs, TOLERANCE.mostLatencyMs) + TOLERANCE.marginMs;
  }

  /** Says whether players ask for a rendition that the origin does not supply. That time counts as without input. */
  setLacksRendition(lacksRendition: boolean): void {
    this.#lacksRendition = lacksRendition;
  }

  /** Stops the count while nobody watches. An edge that wakes is starting, and is stalled if no block follows. */
  setIdle(isIdle: boolean, nowMs: number): void {
    if (isIdle === (this.#idle !== undefined)) return;
    this.#advance(nowMs);
    this.#idle = isIdle ? { heardAtMs: nowMs } : undefined;
    this.#state = "starting";
    this.#countedUntilMs = nowMs;
    this.#lastTimestampMs = Infinity;
    this.#lostBlocks = 0;
    this.#beginSilence(nowMs);
  }

  /** Records a join. A new log does not go on where the old one ended, so the silence before it is a gap however short. */
  joined(log: number, nowMs: number): void {
    this.#advance(nowMs);
    if (this.#log === undefined) {
      this.#state = "starting";
      this.#countedUntilMs = nowMs;
      this.#beginSilence(nowMs);
    } else if (log !== this.#log && this.#state === "playing") {
      this.#enter("stalled", nowMs);
    }
    this.#log = log;
  }

  /** Records that a block has gone to the viewers, on time or late. */
  played(timestampMs: number, nowMs: number): void {
    this.#advance(nowMs);
    if (this.#state === "playing") {
      const silenceMs = nowMs - this.#countedUntilMs;
      const lostMs = Math.min(silenceMs, this.#lostMsBefore(timestampMs));
      this.#totalsMs.stalled += lostMs;
      this.#totalsMs.playing += silenceMs - lostMs;
    }
    // Blocks also flow while the input is unplayable, or has only tables.
    this.#state = this.#hasInput ? "playing" : "no_input";
    this.#countedUntilMs = nowMs;
    this.#lastTimestampMs = timestampMs;
    this.#lostBlocks = 0;
    this.#beginSilence(nowMs);
  }

  lost(blocks: number): void {
    this.#lostBlocks += blocks;
  }

  /**
   * Takes a heartbeat ack, which says whether the source has input. `isCaughtUp` says that the edge is waiting for no
   * block up to the ack's head. A silence is then no stall but a pause of the input, as between an HLS origin's segments.
   * The ack holds only as of `askedAtMs`, when its heartbeat was sent: an edge short of CPU reads it much later.
   */
  heartbeatAcked(
    { hasInput, head, sourceTimeMs }: HeartbeatAck,
    isCaughtUp: boolean,
    nowMs: number,
    askedAtMs = nowMs,
  ): void {
    this.#advance(nowMs);
    this.#sourceHasInput = hasInput ?? sourceTimeMs - (head?.timestampMs ?? -Infinity) < ASSUMED_INPUT_LOSS_MS;
    if (this.#idle) {
      this.#idle.heardAtMs = nowMs;
    } else if (!this.#hasInput) {
      this.#enter("no_input", nowMs);
      this.#beginSilence(nowMs);
    } else if (isCaughtUp && this.#lostBlocks === 0 && nowMs - this.#silentSinceMs < LONGEST_INPUT_PAUSE_MS) {
      this.#stallsAtMs = Math.max(this.#stallsAtMs, Math.min(askedAtMs, nowMs) + this.#toleranceMs);
    }
  }

  get #hasInput(): boolean {
    return this.#sourceHasInput && !this.#lacksRendition;
  }

  /** The playing time of the blocks that were lost between the last one played and this one. */
  #lostMsBefore(timestampMs: number): number {
    return (Math.max(0, timestampMs - this.#lastTimestampMs) * this.#lostBlocks) / (this.#lostBlocks + 1);
  }

  #beginSilence(nowMs: number): void {
    this.#silentSinceMs = nowMs;
    this.#stallsAtMs = nowMs + this.#toleranceMs;
  }

  #advance(nowMs: number): void {
    if (this.#idle) return;
    if (this.#state === "no_input") this.#enter("no_input", Math.min(nowMs, this.#stallsAtMs));
    if (this.#state === "stalled" || nowMs > this.#stallsAtMs) this.#enter("stalled", nowMs);
  }

  /** Gives the time that is not counted yet to this state. */
  #enter(state: keyof PlayoutTotals, untilMs: number): void {
    this.#totalsMs[state] += Math.max(0, untilMs - this.#countedUntilMs);
    this.#countedUntilMs = Math.max(this.#countedUntilMs, untilMs);
    this.#state = state;
  }
}
