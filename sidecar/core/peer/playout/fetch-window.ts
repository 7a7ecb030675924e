const SIZE = { least: 8, first: 16, most: 128 };
/** A window that has not been used for this long says nothing of the present, and starts afresh. */
const IDLE_MS = 5000;
/** An answer that takes this much longer than the quickest has waited behind others. */
const QUEUED_MS = 250;

/**
 * Limits the repairs that an edge has under way. The limit grows and shrinks as TCP's congestion window does (Jacobson).
 * A repair costs both ends several times the CPU of a push, so asking for more while answers are slow would keep them
 * slow.
 */
export class FetchWindow {
  #size = SIZE.first;
  #changedAtMs = -Infinity;
  #shrunkAtMs = -Infinity;
  #quickestMs = Infinity;
  #timedAtMs = -Infinity;

  sizeAt(nowMs: number): number {
    return nowMs - this.#changedAtMs > IDLE_MS ? SIZE.first : this.#size;
  }

  /** Records the time that an answer from the cloud took, and returns whether the answer stood in a queue there. */
  sampleQueueing(tookMs: number, nowMs: number): boolean {
    this.#quickestMs = Math.min(tookMs, nowMs - this.#timedAtMs > IDLE_MS ? Infinity : this.#quickestMs);
    this.#timedAtMs = nowMs;
    return tookMs > this.#quickestMs + QUEUED_MS;
  }

  /** Grows the window for a timely block. It doubles in each round trip until it first shrinks, and then grows by one. */
  grow(nowMs: number): void {
    const size = this.sizeAt(nowMs);
    this.#set(Math.min(SIZE.most, size + (nowMs - this.#shrunkAtMs > IDLE_MS ? 1 : 1 / size)), nowMs);
  }

  /** Halves the window for a request that took too long. Requests that were under way together count once. */
  shrink(askedAtMs: number, underWay: number, nowMs: number): void {
    if (askedAtMs <= this.#shrunkAtMs) return;
    this.#set(Math.max(SIZE.least, Math.min(this.sizeAt(nowMs), underWay) / 2), nowMs);
    this.#shrunkAtMs = nowMs;
  }

  #set(size: number, nowMs: number): void {
    this.#size = size;
    this.#changedAtMs = nowMs;
  }
}
