import type { IncomingHttpHeaders } from "node:http";
import { retryAfterMs } from "../../../common/base/retry-after.ts";

/** The longest Retry-After that is honoured, so that one wrong header cannot stop the operator for hours. */
const LONGEST_RETRY_AFTER_MS = 60_000;

/**
 * Decides when requests may go to the API server. It is a token bucket that holds one second of requests, and it holds
 * back the requests for a kind of object for as long as the server's last Retry-After for that kind asks.
 */
export class Throttle {
  readonly #intervalMs: number;
  /** When the bucket will be full again. */
  #fullAtMs = -Infinity;
  readonly #heldUntilMs = new Map<string, number>();

  constructor(requestsPerSecond = Infinity) {
    this.#intervalMs = 1000 / requestsPerSecond;
  }

  /** Takes a token, and returns the wait until it may be used. It takes none if that would be longer than `mostMs`. */
  reserve(nowMs: number, mostMs: number): number | undefined {
    const fullAtMs = Math.max(this.#fullAtMs, nowMs) + this.#intervalMs;
    const waitMs = Math.max(0, fullAtMs - 1000 - nowMs);
    if (waitMs > Math.max(0, mostMs)) return undefined;
    this.#fullAtMs = fullAtMs;
    return waitMs;
  }

  hold(kind: string, nowMs: number, forMs: number): void {
    this.#heldUntilMs.set(kind, nowMs + Math.max(forMs, this.heldForMs(kind, nowMs)));
  }

  heldForMs(kind: string, nowMs: number): number {
    return Math.max(0, (this.#heldUntilMs.get(kind) ?? nowMs) - nowMs);
  }
}

/** The pause that a busy server asks for before a request is sent again, if it does. */
export function requestedPauseMs(code: number, headers: IncomingHttpHeaders): number | undefined {
  const waitMs = code === 429 || code >= 500 ? retryAfterMs(headers, Date.now()) : undefined;
  return waitMs && Math.min(waitMs, LONGEST_RETRY_AFTER_MS);
}
