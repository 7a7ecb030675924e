import { backoffMs, jittered } from "../../common/base/backoff.ts";
import type { Random } from "../../common/base/random.ts";
import type { FailureKind } from "./request/failure.ts";

const PAUSE = { firstMs: 1000, longestMs: 30_000 };
/** Earlier failures are forgotten after this long without one. */
const FORGET_MS = 10_000;

/**
 * Decides whether an edge reads the bucket. A read that fails in spite of its retries opens the breaker, and the edge
 * then takes blocks from the store itself. After a pause it probes the bucket with a block that it already has, so no
 * viewer depends on the outcome. The pause doubles while failures go on, and its jitter keeps a crowd of edges from
 * coming back at once.
 */
export class CircuitBreaker {
  readonly #random: Random;
  #isOpen = false;
  /** The number of recent failures, of reads that opened the breaker and of probes. */
  #failures = 0;
  #probeAtMs = 0;
  #forgetAtMs = -Infinity;
  #cause: FailureKind | undefined;

  constructor(random: Random) {
    this.#random = random;
  }

  get isOpen(): boolean {
    return this.#isOpen;
  }

  /** Opens the breaker. Reads that were under way together fail together, and count as one failure. */
  readFailed(cause: FailureKind, nowMs: number): void {
    if (this.#isOpen) return;
    if (nowMs >= this.#forgetAtMs) this.#failures = 0;
    this.#open(cause, nowMs);
  }

  /** Returns true if the caller is to probe the bucket now. A probe that has no outcome is repeated after a pause. */
  takeProbe(nowMs: number): boolean {
    const isDue = this.#isOpen && nowMs >= this.#probeAtMs;
    if (isDue) this.#pause(nowMs);
    return isDue;
  }

  /** Takes the outcome of a probe: the cause of its failure, or nothing for a success. */
  probed(cause: FailureKind | undefined, nowMs: number): void {
    if (cause) return this.#open(cause, nowMs);
    this.#isOpen = false;
    this.#forgetAtMs = nowMs + FORGET_MS;
  }

  /** Why the edge keeps failing to read the bucket. A single failure is not worth a status. */
  problem(nowMs: number): FailureKind | undefined {
    return this.#failures > 1 && nowMs < this.#forgetAtMs ? this.#cause : undefined;
  }

  #open(cause: FailureKind, nowMs: number): void {
    this.#isOpen = true;
    this.#cause = cause;
    this.#failures++;
    this.#pause(nowMs);
    this.#forgetAtMs = this.#probeAtMs + FORGET_MS;
  }

  #pause(nowMs: number): void {
    this.#probeAtMs = nowMs + jittered(backoffMs(PAUSE, this.#failures - 1), this.#random);
  }
}
