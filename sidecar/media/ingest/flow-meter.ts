import { SILENCE_MS } from "../mpegts/stream-monitor.ts";

/** A stream has stopped after this long without a packet, or after twice its usual gap if that is longer. */
const LEAST_PATIENCE_MS = 500;
const REMEMBERED_MS = 10_000;

/** Tells whether a transport stream is arriving right now, well before its input counts as missing. */
export class FlowMeter {
  #heardAtMs = -Infinity;
  /** The recent gaps that are long enough to matter, the longest first. */
  #gaps: { ms: number; atMs: number }[] = [];

  isFlowing(nowMs: number): boolean {
    // The longest gap may have been an outage, so the usual one is the second longest.
    const usualMs = this.#gaps[1]?.ms ?? 0;
    return nowMs - this.#heardAtMs < Math.min(SILENCE_MS, Math.max(LEAST_PATIENCE_MS, 2 * usualMs));
  }

  /** Notes that packets have arrived. */
  observe(nowMs: number): void {
    const ms = nowMs - this.#heardAtMs;
    this.#heardAtMs = nowMs;
    if (this.#gaps.length > 0) this.#gaps = this.#gaps.filter(({ atMs }) => nowMs - atMs < REMEMBERED_MS);
    if (2 * ms <= LEAST_PATIENCE_MS || ms >= SILENCE_MS) return;
    this.#gaps = [...this.#gaps, { ms, atMs: nowMs }].sort((a, b) => b.ms - a.ms);
  }

  /** Notes that the connection has ended. */
  stop(): void {
    this.#heardAtMs = -Infinity;
  }
}
