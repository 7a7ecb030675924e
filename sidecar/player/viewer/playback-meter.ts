import type { PlaybackReport } from "../portal-api.ts";

/** A picture that stands for this long has stalled. A shorter stand cannot be told from the steps of the media's clock. */
const STALL_MS = 500;
/** A start, or a jump that the viewer asked for, has stalled when it has shown no picture for this long. */
const SLOW_START_MS = 5000;
/** The most time that one sample counts for. A longer gap means that the computer slept. */
const LONGEST_SAMPLE_MS = 65_000;

/** `idle` means that the viewer has paused, or that there is nothing to play. */
export type Activity = "playing" | "standing" | "idle";

export type Figures = Pick<PlaybackReport, "playedMs" | "stalls" | "stalledMs">;

const NOTHING: Figures = { playedMs: 0, stalls: 0, stalledMs: 0 };

/** Adds up how long the picture has played and stood. It does no I/O. */
export class PlaybackMeter {
  #figures = NOTHING;
  /** The figures without the stall that is going on. */
  #beforeStall = NOTHING;
  #sampledAtMs: number | undefined;
  #stoodMs = 0;
  #allowedMs = SLOW_START_MS;

  /** For how long the picture has now been standing. */
  get stoodMs(): number {
    return this.#stoodMs;
  }

  /** Takes what the player has done since the last sample. */
  sample(activity: Activity, nowMs: number): void {
    const gapMs = nowMs - (this.#sampledAtMs ?? nowMs);
    const elapsedMs = gapMs > LONGEST_SAMPLE_MS ? 0 : gapMs;
    this.#sampledAtMs = nowMs;
    if (activity === "idle") return this.expectWait();
    if (activity === "playing") {
      this.#beforeStall = this.#figures = { ...this.#figures, playedMs: this.#figures.playedMs + elapsedMs };
      this.#stoodMs = 0;
      this.#allowedMs = STALL_MS;
      return;
    }
    const wasStalled = this.#stoodMs >= this.#allowedMs;
    this.#stoodMs += elapsedMs;
    if (this.#stoodMs < this.#allowedMs) return;
    const { playedMs, stalls, stalledMs } = this.#figures;
    this.#figures = wasStalled
      ? { playedMs, stalls, stalledMs: stalledMs + elapsedMs }
      : { playedMs, stalls: stalls + 1, stalledMs: stalledMs + this.#stoodMs };
  }

  /** Takes back what has not been reported of the present stall. The picture also stands when the event is over. */
  withdrawStall(): void {
    this.#figures = this.#beforeStall;
  }

  /** Allows for the wait that follows a start or a jump. */
  expectWait(): void {
    this.#beforeStall = this.#figures;
    this.#stoodMs = 0;
    this.#allowedMs = SLOW_START_MS;
  }

  /** Returns the figures since the last call, with a stall that is still going on. */
  take(): Figures {
    const { playedMs, stalls, stalledMs } = this.#figures;
    this.#beforeStall = this.#figures = NOTHING;
    return { playedMs: Math.round(playedMs), stalls, stalledMs: Math.round(stalledMs) };
  }
}
