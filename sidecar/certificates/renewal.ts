import { setTimeout as sleep } from "node:timers/promises";
import type { Certificate } from "../../proto/generated/halocast/v1/enrolment.ts";
import { pause } from "../../common/process/alarm.ts";
import { TokenBucket } from "../../common/base/token-bucket.ts";
import { backoffMs, jittered } from "../../common/base/backoff.ts";
import { overlapMsOf } from "../../common/model/credential.ts";
import type { Identity } from "../../common/identity/identity.ts";

/** The backoff after a failure. It is short at first, because a new pod is of no use until it has a certificate. */
const RETRY = { firstMs: 100, longestMs: 4000 };
/** The rate limit on renewals that `hurry` brings forward. Each costs the source a handshake. */
const HURRIED = { burst: 4, perSecond: 0.2 };
const BUDGET_CHECK_MS = 1000;
/** A certificate is renewed at a random point between these shares of its life, so a swarm does not ask all at once. */
const RENEWED_AT = { least: 0.35, most: 0.5 };
/** The least time between renewals. Certificates get ever shorter as their invitation's end comes near. */
const LEAST_WAIT_MS = 500;
/** The backoff of an edge that gets its extension only once it has joined. */
const AWAITING = { firstMs: 2000, longestMs: 300_000 };

/** Keeps an identity's certificate fresh. */
export class Renewal {
  readonly #identity: Identity;
  readonly #obtain: () => Promise<Certificate>;
  readonly #failed: (error: unknown) => void;
  readonly #hurried = new TokenBucket();
  #waiting = new AbortController();
  #lifeMs = 0;
  #isStopped = false;

  constructor(identity: Identity, obtain: () => Promise<Certificate>, failed: (error: unknown) => void) {
    this.#identity = identity;
    this.#obtain = obtain;
    this.#failed = failed;
    void this.#run();
  }

  /** Renews now, within the rate limit, because the certificate is no longer good enough. */
  hurry(): void {
    this.#waiting.abort();
  }

  /** Follows a new authority, by renewing at a random time in the first half of the overlap if it has not by then. */
  follow(generation: number): void {
    const isOld = (): boolean => (this.#identity.credential?.generation ?? Infinity) < generation;
    if (isOld()) setTimeout(() => isOld() && this.hurry(), (Math.random() * overlapMsOf(this.#lifeMs)) / 2).unref();
  }

  stop(): void {
    this.#isStopped = true;
    this.#waiting.abort();
  }

  async #run(): Promise<void> {
    for (let failures = 0, awaits = 0; !this.#isStopped;) {
      const { signal } = (this.#waiting = new AbortController());
      try {
        const { chain, lifeMs, awaitsExtension } = await this.#obtain();
        this.#identity.adopt(chain);
        this.#lifeMs = lifeMs;
        failures = 0;
        const share = RENEWED_AT.least + Math.random() * (RENEWED_AT.most - RENEWED_AT.least);
        awaits = awaitsExtension ? awaits + 1 : 0;
        const mostMs = awaitsExtension ? jittered(backoffMs(AWAITING, awaits - 1), Math.random) : Infinity;
        await this.#waitForRenewal(Math.max(LEAST_WAIT_MS, Math.min(mostMs, share * lifeMs)), signal);
      } catch (error) {
        if (!this.#isStopped) this.#failed(error);
        if (!this.#isStopped) await sleep(jittered(backoffMs(RETRY, failures++), Math.random));
      }
    }
  }

  /** Waits until a renewal is due, or has been hurried and is within the budget. */
  async #waitForRenewal(waitMs: number, hurried: AbortSignal): Promise<void> {
    const dueAtMs = performance.now() + waitMs;
    if (await pause(waitMs, hurried)) return;
    while (!this.#isStopped && performance.now() < dueAtMs && !this.#hurried.take(HURRIED, performance.now()))
      await sleep(jittered(BUDGET_CHECK_MS, Math.random), undefined, { ref: false });
  }
}
