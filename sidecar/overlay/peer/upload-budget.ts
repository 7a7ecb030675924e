/** Lets a keyframe, or one block for every child, leave at once. */
const BURST_MS = 500;

/** A token bucket: in any span, at most `upload × (span + BURST_MS)` and one block go out. */
export class UploadBudget {
  #bytesPerMs = 0;
  #balance = 0;
  #updatedAtMs: number | undefined;

  get bytesPerMs(): number {
    return this.#bytesPerMs;
  }

  setRate(uploadBps: number, nowMs: number): void {
    const first = this.#updatedAtMs === undefined;
    this.#refill(nowMs);
    this.#bytesPerMs = uploadBps / 8000;
    if (first) this.#balance = this.#bytesPerMs * BURST_MS;
  }

  /** The balance may go negative, so a block larger than the burst still passes. */
  trySpend(bytes: number, nowMs: number): boolean {
    this.#refill(nowMs);
    if (this.#balance <= 0) return false;
    this.#balance -= bytes;
    return true;
  }

  /** Spends only while half of the burst remains for the children. */
  trySpendSpare(bytes: number, nowMs: number): boolean {
    this.#refill(nowMs);
    return this.#balance - bytes >= (this.#bytesPerMs * BURST_MS) / 2 && this.trySpend(bytes, nowMs);
  }

  /** When the next send can go. */
  readyAtMs(): number {
    if (this.#updatedAtMs === undefined || this.#bytesPerMs === 0) return Infinity;
    return this.#updatedAtMs + Math.max(0, -this.#balance) / this.#bytesPerMs + 1;
  }

  #refill(nowMs: number): void {
    // The estimate of the source's clock can step back a little.
    const elapsedMs = Math.max(0, nowMs - (this.#updatedAtMs ?? nowMs));
    this.#balance = Math.min(this.#bytesPerMs * BURST_MS, this.#balance + elapsedMs * this.#bytesPerMs);
    this.#updatedAtMs = nowMs;
  }
}
