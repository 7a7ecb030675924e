import type { Allowance } from "./inputs.ts";

/** The unused time that may be made up for later, so that a late timer costs no bandwidth. */
const BURST_MS = 150;

/** An allowance that spaces pieces evenly, at a rate that may change. */
export class PacedAllowance implements Allowance {
  readonly bps: (nowMs: number) => number;
  /** The bytes that were spent ahead of the rate. It is negative while there is some to make up. */
  #debtBytes = 0;
  #atMs: number | undefined;

  constructor(bps: (nowMs: number) => number) {
    this.bps = bps;
  }

  openAtMs(nowMs: number): number {
    const bytesPerMs = this.#repay(nowMs);
    if (bytesPerMs <= 0) return Infinity;
    return this.#debtBytes <= 0 ? nowMs : nowMs + this.#debtBytes / bytesPerMs;
  }

  spend(bytes: number, nowMs: number): void {
    this.#repay(nowMs);
    this.#debtBytes += bytes;
  }

  #repay(nowMs: number): number {
    const bytesPerMs = this.bps(nowMs) / 8000;
    const elapsedMs = nowMs - (this.#atMs ?? nowMs);
    this.#atMs = nowMs;
    this.#debtBytes =
      bytesPerMs === Infinity ? 0 : Math.max(-BURST_MS * bytesPerMs, this.#debtBytes - elapsedMs * bytesPerMs);
    return bytesPerMs;
  }
}
