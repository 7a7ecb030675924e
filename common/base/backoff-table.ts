import { backoffMs, type Backoff } from "./backoff.ts";

export interface BackoffPolicy extends Backoff {
  /** A key starts again from `firstMs` when this long has passed since its last backoff ended. */
  readonly memoryMs: number;
  /** The most keys to remember. Past it, the key that failed least recently is forgotten. */
  readonly maxKeys?: number;
}

interface Failures {
  readonly count: number;
  readonly untilMs: number;
  /** When the latest failure was counted, or -Infinity if it can no longer be retracted. */
  readonly atMs: number;
}

/**
 * Keeps an exponential backoff for each key, such as a peer's id. Each failure doubles the wait of the one before it,
 * until the key has gone for `memoryMs` without one.
 *
 * Invariant: a key whose memory has run out behaves as an unknown one, whether or not `prune` has been called.
 */
export class BackoffTable {
  readonly #policy: BackoffPolicy;
  /** In the order of their latest failures. */
  readonly #byKey = new Map<string, Failures>();

  constructor(policy: BackoffPolicy) {
    this.#policy = policy;
  }

  /** The time at which the key's latest backoff ends or ended, or -Infinity for an unknown key. */
  untilMs(key: string): number {
    return this.#byKey.get(key)?.untilMs ?? -Infinity;
  }

  isWaiting(key: string, nowMs: number): boolean {
    return nowMs < this.untilMs(key);
  }

  /** The key's failures that are still remembered. */
  failures(key: string, nowMs: number): number {
    const failures = this.#byKey.get(key);
    return failures && nowMs - failures.untilMs <= this.#policy.memoryMs ? failures.count : 0;
  }

  /** Counts a failure, and returns the wait that begins now. `adjust` may change this one wait, to add jitter, say. */
  fail(key: string, nowMs: number, adjust = (waitMs: number): number => waitMs): number {
    const earlier = this.failures(key, nowMs);
    const waitMs = adjust(backoffMs(this.#policy, earlier));
    this.#byKey.delete(key);
    this.#byKey.set(key, { count: earlier + 1, untilMs: nowMs + waitMs, atMs: nowMs });
    const [oldest] = this.#byKey.keys();
    if (oldest !== undefined && this.#byKey.size > (this.#policy.maxKeys ?? Infinity)) this.#byKey.delete(oldest);
    return waitMs;
  }

  /** The keys that are remembered, the least recent failure first. */
  keys(): Iterable<string> {
    return this.#byKey.keys();
  }

  /** Sets a key's state to what another table has had. */
  restore(key: string, count: number, untilMs: number): void {
    this.#byKey.set(key, { count, untilMs, atMs: -Infinity });
  }

  /** Counts a failure and begins no wait. It is for tries that overlap, where each `pace` begins the wait instead. */
  count(key: string, nowMs: number): void {
    const untilMs = this.untilMs(key);
    this.fail(key, nowMs, () => Math.max(0, untilMs - nowMs));
  }

  /** Begins a wait at a try, once the key has `forgiven` failures. Each failure beyond those doubles the wait. */
  pace(key: string, forgiven: number, nowMs: number): void {
    const beyond = this.failures(key, nowMs) - forgiven;
    if (beyond >= 0) this.uphold(key, nowMs + backoffMs(this.#policy, beyond));
  }

  /** Takes back the key's latest failure and its wait, unless that came before `sinceMs`. Returns whether it did. */
  retract(key: string, sinceMs: number): boolean {
    const failures = this.#byKey.get(key);
    if (!failures || failures.atMs < sinceMs) return false;
    this.#byKey.set(key, { count: failures.count - 1, untilMs: failures.atMs, atMs: -Infinity });
    return true;
  }

  /** Makes the key's latest wait last at least until this time. Its failure can then no longer be retracted. */
  uphold(key: string, untilMs: number): void {
    const failures = this.#byKey.get(key);
    if (failures) this.#byKey.set(key, { ...failures, untilMs: Math.max(failures.untilMs, untilMs), atMs: -Infinity });
  }

  forget(key: string): void {
    this.#byKey.delete(key);
  }

  /** Frees the keys that are no longer remembered. A table without `maxKeys` needs this from time to time. */
  prune(nowMs: number): void {
    for (const key of this.#byKey.keys()) if (this.failures(key, nowMs) === 0) this.#byKey.delete(key);
  }
}
