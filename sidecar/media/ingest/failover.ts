/** The first input has this long to come up before the backup goes on the air in its place. */
const START_MS = 3000;
/** The first input must stay up this long to take over again, so that a flapping one does not cut the picture up. */
const RETURN_MS = 10_000;

/** Decides whether the backup is on the air. */
export class Failover {
  #startedAtMs: number;
  #isOnBackup = false;
  #liveSinceMs: number | undefined;

  constructor(nowMs: number) {
    this.#startedAtMs = nowMs;
  }

  get isOnBackup(): boolean {
    return this.#isOnBackup;
  }

  /** Goes back to the first input, and gives it its time to come up from now. Returns whether that was a change. */
  restart(nowMs: number): boolean {
    const was = this.#isOnBackup;
    this.#isOnBackup = false;
    this.#startedAtMs = nowMs;
    return was;
  }

  /** Whether the backup should be on the air now. Asking changes nothing: only `review` switches. */
  wantsBackup(isFirstLive: boolean, isBackupLive: boolean, nowMs: number): boolean {
    if (!isFirstLive) return this.#isOnBackup || (isBackupLive && nowMs - this.#startedAtMs >= START_MS);
    return this.#isOnBackup && isBackupLive && nowMs - (this.#liveSinceMs ?? nowMs) < RETURN_MS;
  }

  /** Switches to the input that should be on the air. Returns whether that was a change. */
  review(isFirstLive: boolean, isBackupLive: boolean, nowMs: number): boolean {
    const was = this.#isOnBackup;
    this.#isOnBackup = this.wantsBackup(isFirstLive, isBackupLive, nowMs);
    this.#liveSinceMs = isFirstLive ? (this.#liveSinceMs ?? nowMs) : undefined;
    return this.#isOnBackup !== was;
  }
}
