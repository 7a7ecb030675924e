/** The usual burst, which lets a keyframe, or one block for every child, leave at once. */
export const BURST_MS = 500;
/** The burst of a link that is known to be full. Such a link would only queue a longer burst, or drop it. */
const PACED_BURST_MS = 100;
const BURST_MEMORY_MS = 2000;

/** A token bucket: in any span, at most `upload × (span + BURST_MS)` and one block go out. */
export class UploadBudget {
  #bytesPerMs = 0;
  #burstMs = BURST_MS;
  #balance = 0;
  #deepest = { ms: 0, atMs: -Infinity };
  #updatedAtMs: number | undefined;

  get bytesPerMs(): number {
    return this.#bytesPerMs;
  }

  /** The part of the usual burst that must wait in the sender's queue instead. */
  get withheldMs(): number {
    return BURST_MS - this.#burstMs;
  }

  setRate(uploadBps: number, isPaced: boolean, nowMs: number): void {
    const first = this.#updatedAtMs === undefined;
    this.#refill(nowMs);
    this.#bytesPerMs = uploadBps / 8000;
    this.#burstMs = isPaced ? PACED_BURST_MS : BURST_MS;
    if (first) this.#balance = this.#burstBytes;
  }

  /** Adds the burst of an upload that has just been given, which would otherwise take `BURST_MS` to build up. */
  addBurstOf(uploadBps: number): void {
    this.#balance = Math.min(this.#burstBytes, this.#balance + (uploadBps / 8000) * this.#burstMs);
  }

  /** When anything may next be sent. The balance may then go negative, so a block larger than the burst still passes. */
  openAtMs(nowMs: number): number {
    return this.#exceedsAtMs(0, nowMs);
  }

  /**
   * When spare upload may next be used, for more than the children's newest blocks. It may take half of the burst, and
   * at most `mostMs`.
   */
  spareAtMs(mostMs: number, nowMs: number): number {
    return this.#exceedsAtMs(this.#burstBytes - this.#bytesPerMs * Math.min(mostMs, this.#burstMs / 2), nowMs);
  }

  has(bytes: number, nowMs: number): boolean {
    return this.#exceedsAtMs(bytes, nowMs) <= nowMs;
  }

  /** How long the budget would take to be full again, if these bytes were sent too. */
  debtMs(bytes: number, nowMs: number): number {
    if (this.#bytesPerMs === 0) return Infinity;
    this.#refill(nowMs);
    return this.#burstMs + (bytes - this.#balance) / this.#bytesPerMs;
  }

  /** How long the deepest of the recent bursts would queue in a link of just this rate. */
  recentBurstMs(nowMs: number): number {
    return nowMs - this.#deepest.atMs > BURST_MEMORY_MS ? 0 : this.#deepest.ms;
  }

  spend(bytes: number, nowMs: number): void {
    this.#balance -= bytes;
    const ms = this.#burstMs - this.#balance / this.#bytesPerMs;
    if (ms >= this.recentBurstMs(nowMs)) this.#deepest = { ms, atMs: nowMs };
  }

  get #burstBytes(): number {
    return this.#bytesPerMs * this.#burstMs;
  }

  #exceedsAtMs(bytes: number, nowMs: number): number {
    if (this.#bytesPerMs === 0) return Infinity;
    this.#refill(nowMs);
    return this.#balance > bytes ? nowMs : nowMs + (bytes - this.#balance) / this.#bytesPerMs + 1;
  }

  #refill(nowMs: number): void {
    const elapsedMs = nowMs - (this.#updatedAtMs ?? nowMs);
    this.#balance = Math.min(this.#burstBytes, this.#balance + elapsedMs * this.#bytesPerMs);
    this.#updatedAtMs = nowMs;
  }
}
