/** Virtual time, in whole milliseconds. Events of one millisecond run in the order in which they were scheduled. */
export class VirtualClock {
  readonly #events = new Map<number, (() => void)[]>();
  #nowMs = 0;

  get nowMs(): number {
    return this.#nowMs;
  }

  at(atMs: number, event: () => void): void {
    const dueMs = Math.max(this.#nowMs, Math.ceil(atMs));
    const events = this.#events.get(dueMs);
    if (events) events.push(event);
    else this.#events.set(dueMs, [event]);
  }

  after(delayMs: number, event: () => void): void {
    this.at(this.#nowMs + delayMs, event);
  }

  /** Repeats for as long as the event returns true. */
  every(intervalMs: number, event: () => boolean): void {
    this.after(intervalMs, () => {
      if (event()) this.every(intervalMs, event);
    });
  }

  run(durationMs: number): void {
    for (const endMs = this.#nowMs + durationMs; ; this.#nowMs++) {
      for (const event of this.#events.get(this.#nowMs) ?? []) event();
      this.#events.delete(this.#nowMs);
      if (this.#nowMs >= endMs) return;
    }
  }
}
