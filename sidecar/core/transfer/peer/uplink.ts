import { meanPieceBytes, type Context } from "./context.ts";
import type { Outlink } from "./outlink.ts";

/** The queueing delay that is not taken for congestion, besides the time of one piece. */
const TARGET_MS = 150;
/** The rate halves at this much delay over the target. A steeper response would oscillate, since the delay is heard late. */
const HALVING = { ms: 500, pieces: 2 };
/** The most by which the rate is divided. On a link that is slower still, the links' windows hold the sender back. */
const MOST_SLOWDOWN = 8;
/** A timer that is this late costs no bandwidth. */
const LATE_MS = 100;
const MEASURE_MS = 20;

/**
 * Paces a sender's pieces: at its allowance, or more slowly if the real uplink does not carry that much. A queue in the
 * uplink delays the pieces of every link, so the median of their delays measures it, and a slow receiver does not.
 */
export class Uplink {
  readonly #context: Context;
  /** What the allowance is divided by. */
  #slowdown = 1;
  #queueMs = 0;
  #measuredAtMs = -Infinity;
  #openAtMs = 0;

  constructor(context: Context) {
    this.#context = context;
  }

  /** Whether pieces queue in the uplink. */
  get isCongested(): boolean {
    return this.#slowdown > 1;
  }

  /** The part of every link's delay that pacing deals with, so that no link's window need shrink for it. */
  get queueMs(): number {
    return Math.min(this.#queueMs, HALVING.ms);
  }

  piecesPerMs(nowMs: number): number {
    return 1 / (this.#slowdown * this.#pieceMs(nowMs));
  }

  openAtMs(nowMs: number): number {
    return Math.max(this.#openAtMs, this.#context.allowances.upload.openAtMs(nowMs));
  }

  spend(bytes: number, nowMs: number): void {
    const { upload } = this.#context.allowances;
    upload.spend(bytes, nowMs);
    if (!this.isCongested) return;
    const sendMs = Math.min(5000, (this.#slowdown * 8000 * bytes) / upload.bps(nowMs));
    this.#openAtMs = Math.max(this.#openAtMs, nowMs - LATE_MS) + sendMs;
  }

  /** Sets the rate from the delays that the links have lately measured. */
  measure(links: readonly Outlink[], nowMs: number): void {
    if (nowMs - this.#measuredAtMs < MEASURE_MS) return;
    this.#measuredAtMs = nowMs;
    const pieceMs = this.#pieceMs(nowMs);
    const halvingMs = HALVING.ms + HALVING.pieces * pieceMs;
    const delays = links
      .filter(({ queueing }) => nowMs - queueing.atMs <= 2 * halvingMs)
      .map(({ queueing }) => queueing.ms);
    this.#queueMs = Math.max(0, delays.sort((a, b) => a - b)[(delays.length - 1) >> 1] ?? 0);
    this.#slowdown = Math.min(MOST_SLOWDOWN, 1 + Math.max(0, this.#queueMs - TARGET_MS - pieceMs) / halvingMs);
  }

  #pieceMs(nowMs: number): number {
    return (8000 * meanPieceBytes(this.#context.store)) / this.#context.allowances.upload.bps(nowMs);
  }
}
