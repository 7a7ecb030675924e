/** A peer that wakes this late was paused, and the blocks that it seems to miss are probably in its sockets. */
const PAUSE_MS = 100;
/** A peer that always wakes late must still repair and play. */
const PATIENCE_INTERVAL_MS = 1000;

/** Notices when a peer's process was kept from running. Times are on the peer's own clock. */
export class Pauses {
  #notedAtMs = -Infinity;
  #patientFromMs = -Infinity;
  #stalledMs = 0;

  /** Until then, no block is to be asked for or given up. */
  get patientUntilMs(): number {
    return this.#patientFromMs + PAUSE_MS / 2;
  }

  /** Returns whether a pause has just ended. */
  note(wakeAtMs: number, nowMs: number): boolean {
    const lateMs = nowMs - Math.max(wakeAtMs, this.#notedAtMs);
    this.#notedAtMs = nowMs;
    if (lateMs <= PAUSE_MS) return false;
    this.#stalledMs += lateMs;
    if (nowMs - this.#patientFromMs > PATIENCE_INTERVAL_MS) this.#patientFromMs = nowMs;
    return true;
  }

  /** The time in pauses since the last call. */
  takeStalledMs(): number {
    const stalledMs = this.#stalledMs;
    this.#stalledMs = 0;
    return stalledMs;
  }
}
