import { elapsedMs, isJump } from "./packet.ts";

/** A step this far forward or back is a break in a track's timestamps, unless the track's frames are that slow. */
const JUMP_MS = { forward: 1000, back: -500 };
/** How far a frame's arrival may differ from its timestamp, for the gap before it to count as a still picture. */
const ARRIVAL_JITTER_MS = 500;
/** When the picture pauses for longer than its usual step, within these bounds, the sound keeps the time. */
const PAUSE_MS = { least: 500, most: 1500 };
/** A track has stopped when the other has gone on for this long without it, or for two of its own steps if longer. */
const STOPPED_MS = { picture: 3000, sound: 1500, most: 12_000 };

/** The playing time since the last step, or `jump` if the timestamps broke off in between. */
export type Step = number | "jump";

/** One track's timestamps. A scrambled track hides them, and is timed by its arrival. */
class TrackClock {
  /** The last step that was no jump, or 0 before the first. */
  usualMs = 0;
  #last: { ticks: number | undefined; atMs: number } | undefined;

  get hasBegun(): boolean {
    return this.#last !== undefined;
  }

  read(ticks: number | undefined, nowMs: number): { stepMs: number; waitedMs: number } {
    const last = this.#last;
    if (ticks === undefined && last?.ticks !== undefined) return { stepMs: 0, waitedMs: 0 };
    this.#last = { ticks, atMs: nowMs };
    const waitedMs = nowMs - (last?.atMs ?? nowMs);
    const stepMs = ticks !== undefined && last?.ticks !== undefined ? elapsedMs(last.ticks, ticks) : waitedMs;
    return { stepMs, waitedMs };
  }

  /** Whether a step is too long for this track. Until its pace is known, only a very long one is. */
  isTooLong(stepMs: number): boolean {
    return this.usualMs === 0 ? stepMs > 0 && isJump(stepMs) : stepMs > Math.max(JUMP_MS.forward, 2 * this.usualMs);
  }

  stoppedAfterMs(leastMs: number): number {
    return Math.min(STOPPED_MS.most, Math.max(leastMs, 2 * this.usualMs));
  }
}

/**
 * Tells a programme's playing time from the timestamps of its picture and its sound. Comparing the two shows whether a
 * hole in one track is a pause of that track or a jump of the whole programme.
 */
export class ProgrammeClock {
  #picture = new TrackClock();
  #sound = new TrackClock();
  /** The sound that has come since the last picture. Its first step began before that picture, and is kept apart. */
  #soundAlone: { firstMs: number; restMs: number } | undefined;
  /** How much of the picture's pause `stepInPause` has given out. */
  #givenMs = 0;
  /**
   * Time that `stepInPause` has given out and the picture's timestamps have yet to cover. An encoder that reorders or
   * looks ahead sends the last frames from before a still only after it.
   */
  #uncoveredMs = 0;
  #pictureAloneMs = 0;

  get hasPictureStopped(): boolean {
    return (this.#soundAlone?.restMs ?? 0) >= this.#picture.stoppedAfterMs(STOPPED_MS.picture);
  }

  get hasSoundStopped(): boolean {
    return this.#pictureAloneMs >= this.#sound.stoppedAfterMs(STOPPED_MS.sound);
  }

  get hasSound(): boolean {
    return this.#sound.hasBegun && !this.hasSoundStopped;
  }

  /** Compares the picture's timestamps afresh, for when it moves to another PID or codec. */
  forgetPicture(): void {
    this.#picture = new TrackClock();
    this.#soundAlone = undefined;
    this.#givenMs = this.#uncoveredMs = 0;
  }

  forgetSound(): void {
    this.#sound = new TrackClock();
    this.#pictureAloneMs = 0;
  }

  /** Takes a video frame. The step leaves out what `stepInPause` has given. */
  picture(ticks: number | undefined, nowMs: number): Step {
    const track = this.#picture;
    const { hasBegun } = track;
    const { stepMs, waitedMs } = track.read(ticks, nowMs);
    const { firstMs = 0, restMs = 0 } = this.#soundAlone ?? {};
    const silentMs = stepMs - firstMs - restMs - this.#uncoveredMs;
    const givenMs = this.#givenMs + this.#uncoveredMs;
    this.#soundAlone = undefined;
    this.#givenMs = this.#uncoveredMs = 0;
    const stoodStill = !this.hasSound && stepMs - waitedMs < ARRIVAL_JITTER_MS;
    if (stepMs < JUMP_MS.back || (track.isTooLong(silentMs) && !stoodStill)) return "jump";
    if (stepMs > 0) track.usualMs = stepMs;
    this.#pictureAloneMs += Math.max(0, silentMs);
    if (givenMs === 0) return stepMs;
    this.#uncoveredMs = hasBegun ? Math.max(0, givenMs - stepMs) : 0;
    return Math.max(0, stepMs - givenMs);
  }

  /** Whether a video frame comes as much later than the last as its timestamp says, as it does after a still. */
  isOnTime(ticks: number | undefined, nowMs: number): boolean {
    const { stepMs, waitedMs } = this.#picture.read(ticks, nowMs);
    return ticks !== undefined && Math.abs(stepMs - waitedMs) < ARRIVAL_JITTER_MS;
  }

  /** Takes an audio frame, and returns the sound's own step. */
  sound(ticks: number | undefined, nowMs: number): Step {
    const track = this.#sound;
    const { stepMs } = track.read(ticks, nowMs);
    const hasJumped = stepMs < JUMP_MS.back || track.isTooLong(stepMs - this.#pictureAloneMs);
    const soundMs = hasJumped || this.hasSoundStopped ? 0 : stepMs;
    this.#pictureAloneMs = 0;
    // A track that has slowed down for good jumps once, and not at every frame.
    if (soundMs > 0 || (hasJumped && stepMs > 0 && !isJump(stepMs))) track.usualMs = stepMs;
    if (this.#soundAlone) this.#soundAlone.restMs += soundMs;
    else this.#soundAlone = { firstMs: soundMs, restMs: 0 };
    return hasJumped ? "jump" : stepMs;
  }

  /** While the picture pauses, the time that the sound has played since the last call or the last picture. */
  stepInPause(): number | undefined {
    const pausedMs = this.#soundAlone?.restMs ?? 0;
    if (pausedMs < Math.min(PAUSE_MS.most, Math.max(PAUSE_MS.least, 1.5 * this.#picture.usualMs))) return undefined;
    const stepMs = pausedMs - this.#givenMs;
    this.#givenMs = pausedMs;
    return stepMs;
  }
}
