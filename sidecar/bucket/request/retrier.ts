import { now, pause } from "../../../common/process/alarm.ts";
import { backoffMs } from "../../../common/base/backoff.ts";
import type { Random } from "../../../common/base/random.ts";
import { Failure } from "./failure.ts";

// These figures are those of the AWS SDKs' standard retry mode.
const MAX_ATTEMPTS = 3;
const BUDGET_TOKENS = 500;
const THROTTLED = { tokens: 5, firstMs: 1000, longestMs: 20_000 };
const TRANSIENT = { tokens: 14, firstMs: 50, longestMs: 20_000 };
/** AWS advises giving up on a small request after 2 s, and on its retry after 4 s. */
const TIMEOUT = { firstMs: 2000, longestMs: 4000 };
/** A live block cannot wait for seconds, so a backoff takes at most this share of the time to its deadline. */
const BACKOFF_SHARE_OF_TIME_LEFT = 1 / 4;

export interface Timing {
  readonly now: () => number;
  readonly sleep: (ms: number) => Promise<unknown>;
  readonly random: Random;
}

const REAL_TIME: Timing = { now, sleep: (ms) => pause(ms, undefined), random: Math.random };

/**
 * Retries requests with exponential backoff and full jitter. Each retry takes tokens from a budget that only successes
 * refill, so that a service which is down or overloaded gets hardly more requests than it would without retries.
 */
export class Retrier {
  readonly #timing: Timing;
  #tokens = BUDGET_TOKENS;

  constructor(timing = REAL_TIME) {
    this.#timing = timing;
  }

  /** Runs `attempt` until it succeeds or the deadline passes, and tells `onAttempt` how each try ended. */
  async run<Result>(
    attempt: (timeoutMs: number) => Promise<Result>,
    deadlineMs: number,
    onAttempt?: (failure: Failure | undefined) => void,
  ): Promise<Result> {
    const { now, sleep, random } = this.#timing;
    let refund = 1;
    for (let retries = 0; ; retries++) {
      try {
        const result = await attempt(backoffMs(TIMEOUT, retries));
        this.#tokens = Math.min(BUDGET_TOKENS, this.#tokens + refund);
        onAttempt?.(undefined);
        return result;
      } catch (error) {
        const failure = Failure.from(error);
        onAttempt?.(failure);
        const policy = failure.kind === "throttled" ? THROTTLED : TRANSIENT;
        const leftMs = deadlineMs - now();
        const longestMs = Math.min(backoffMs(policy, retries), leftMs * BACKOFF_SHARE_OF_TIME_LEFT);
        const waitMs = failure.retryAfterMs + random() * longestMs;
        const mayRetry = failure.isRetryable && retries + 1 < MAX_ATTEMPTS && this.#tokens >= policy.tokens;
        if (!(mayRetry && waitMs < leftMs)) throw failure;
        this.#tokens -= policy.tokens;
        refund = policy.tokens;
        await sleep(waitMs);
        if (now() >= deadlineMs) throw failure;
      }
    }
  }
}
