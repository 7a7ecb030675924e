/** A process that wakes this late was paused, and the blocks that it seems to miss are probably in its sockets. */
const PAUSE_MS = 100;
/**
 * A process is overloaded while the smoothed lag is this high: after one lag of 200 ms, or several in a row of 50 ms.
 * The weight of one lag is capped, so that a long pause is forgotten as soon as a short one.
 */
const OVERLOAD = { meanMs: 50, weight: 1 / 4, mostSampleMs: 300 };
/** What a process does and sees is disturbed for this long after an overload, while it works off its queues. */
const RECOVERY_MS = 2000;
/** A lag of this length brings more blocks at once than an uplink may pass on in a burst. */
export const SEVERE_LAG_MS = 750;

/**
 * Measures a process's event-loop lag: how long after the time that it asked for it gets to run. Lag shows a shortage
 * of CPU whatever its cause, be it a limit, other programs or the process's own work. Times are on its own clock.
 */
export class LoopLag {
  #dueAtMs = Infinity;
  #wokeAtMs = -Infinity;
  #meanMs = 0;
  #overloadedAtMs = -Infinity;
  #worst = { lagMs: 0, atMs: -Infinity };
  #stalledMs = 0;
  #laggingMs = 0;

  /** The total time for which the process has been short of CPU. */
  get laggingMs(): number {
    return this.#laggingMs;
  }

  /** Whether the process is short of CPU now. */
  get isLagging(): boolean {
    return this.#meanMs >= OVERLOAD.meanMs;
  }

  /** Whether the process is short of CPU, or has only just been. */
  isOverloaded(nowMs: number): boolean {
    return nowMs - this.#overloadedAtMs < RECOVERY_MS;
  }

  /** Whether the process has only just had a lag so long that the burst after it disturbs other peers. */
  isSevere(nowMs: number): boolean {
    return this.#worst.lagMs >= SEVERE_LAG_MS && nowMs - this.#worst.atMs < RECOVERY_MS;
  }

  /** The longest lag in the last seconds of the latest overload, if that lasted beyond `sinceMs`. */
  worstSince(sinceMs: number): number | undefined {
    return this.#overloadedAtMs > sinceMs ? Math.round(this.#worst.lagMs) : undefined;
  }

  /** Records that the process runs, for any event. Returns whether a pause has just ended. */
  onWake(nowMs: number): boolean {
    const pauseMs = nowMs - Math.max(this.#dueAtMs, this.#wokeAtMs);
    this.#wokeAtMs = nowMs;
    if (nowMs >= this.#dueAtMs && this.#meanWith(nowMs) >= OVERLOAD.meanMs) {
      const lagMs = nowMs - this.#dueAtMs;
      if (lagMs >= this.#worst.lagMs || this.#dueAtMs - this.#worst.atMs > RECOVERY_MS)
        this.#worst = { lagMs, atMs: nowMs };
      this.#laggingMs +=
        nowMs - (this.isLagging ? this.#overloadedAtMs : Math.max(this.#overloadedAtMs, this.#dueAtMs));
      this.#overloadedAtMs = nowMs;
    }
    if (pauseMs > PAUSE_MS) this.#stalledMs += pauseMs;
    return pauseMs > PAUSE_MS;
  }

  /** Records that the process has done its timed work, and when it wants to run again. */
  sleep(untilMs: number, nowMs: number): void {
    if (nowMs >= this.#dueAtMs) this.#meanMs = this.#meanWith(nowMs);
    this.#dueAtMs = untilMs;
  }

  /** Returns the time spent in pauses since the last call. */
  takeStalledMs(): number {
    const stalledMs = this.#stalledMs;
    this.#stalledMs = 0;
    return stalledMs;
  }

  #meanWith(nowMs: number): number {
    return this.#meanMs + OVERLOAD.weight * (Math.min(OVERLOAD.mostSampleMs, nowMs - this.#dueAtMs) - this.#meanMs);
  }
}
