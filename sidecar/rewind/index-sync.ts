import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { IndexPage } from "../../proto/generated/halocast/v1/rewind.ts";
import { backoffMs, jittered } from "../../common/base/backoff.ts";
import { now, pause } from "../../common/process/alarm.ts";
import { detach, type Guard } from "../../common/process/guard.ts";

/** The waits before the rounds that follow a first one. The other pod may be a little behind, or catching up itself. */
const FOLLOW_UPS_MS = [2000, 10_000];
const RETRY = { firstMs: 500, longestMs: 30_000 };
/** The least time from one round to the next, however many segments the pod misses. */
const INTERVAL_MS = 1000;

export interface SyncOptions {
  /** The cloud pods whose indexes are believed, in order. */
  readonly authorities: () => readonly Contact[];
  /** Whether to ask them all, and not only until one has answered. */
  readonly asksAll: boolean;
  /** Asks a pod for what the index lacks. Resolves with the pages that came, and with whether they were all. */
  readonly listFrom: (authority: Contact) => Promise<{ pages: IndexPage[]; isComplete: boolean }>;
  readonly take: (pages: readonly IndexPage[]) => void;
  readonly onRound: (hasAnswer: boolean) => void;
  readonly guard: Guard;
}

/** Fills the holes in a pod's index from other pods' indexes. It is silent unless the pod may have missed something. */
export class IndexSync {
  readonly #options: SyncOptions;
  readonly #signal: AbortSignal;
  /** The waits before the rounds that are still to come. */
  #plan: number[] = [];
  #waiting: AbortController | undefined;
  #isRunning = false;

  constructor(options: SyncOptions, signal: AbortSignal) {
    this.#options = options;
    this.#signal = signal;
    signal.addEventListener("abort", () => this.#waiting?.abort());
  }

  /** Starts a series of rounds as soon as the interval allows. */
  request(): void {
    this.#plan = [0, ...FOLLOW_UPS_MS];
    this.#waiting?.abort();
    if (!this.#isRunning) detach(this.#run(), this.#options.guard);
  }

  /** Drops the rounds that are to come. */
  cancel(): void {
    this.#plan = [];
    this.#waiting?.abort();
  }

  async #run(): Promise<void> {
    this.#isRunning = true;
    let failures = 0;
    while (this.#plan.length > 0 && !this.#signal.aborted) {
      this.#waiting = new AbortController();
      if (!(await pause(jittered(this.#plan.shift() ?? 0, Math.random), this.#waiting.signal))) continue;
      const [plan, beganAtMs] = [this.#plan, now()];
      const hasAnswer = await this.#round();
      this.#options.onRound(hasAnswer);
      failures = hasAnswer ? 0 : failures + 1;
      if (!hasAnswer) plan.unshift(backoffMs(RETRY, failures));
      await pause(Math.max(0, beganAtMs + INTERVAL_MS - now()), this.#signal);
    }
    this.#isRunning = false;
  }

  async #round(): Promise<boolean> {
    const { authorities, asksAll, listFrom, take } = this.#options;
    let hasAnswer = false;
    for (const authority of authorities()) {
      if (hasAnswer && !asksAll) break;
      const { pages, isComplete } = await listFrom(authority);
      take(pages);
      hasAnswer ||= isComplete;
    }
    return hasAnswer;
  }
}
