import { backoffMs } from "../../common/base/backoff.ts";

/** The most passes that run at once, however slow the API server is. */
const WORKERS = 16;
/**
 * The share of the workers for keys whose last pass took over `afterMs`. So keys that hang leave room for the others,
 * and an API server that is slow for all of them gets fewer requests at once.
 */
const SLOW = { afterMs: 1000, workers: 8 };
/** The least time between two passes for one key, so that a storm of events becomes a few passes. */
const SPACING_MS = 100;
const RETRY = { firstMs: 500, longestMs: 15_000 };

export interface Worker {
  /** Resolves with the time until the key is due again, or with nothing when the key is done with. */
  pass(key: string): Promise<number | undefined>;
  failed(key: string, error: unknown): void;
}

interface Item {
  failures: number;
  wasSlow: boolean;
  notBeforeMs: number;
  due?: { atMs: number; timer: NodeJS.Timeout } | undefined;
  /** While a pass runs: whether the key has been added again, and how. */
  running?: { again: "no" | "soon" | "now" } | undefined;
}

/**
 * Runs passes in the order asked for, except that a slow key may be overtaken. A key is queued once however often it is
 * added, and never runs twice at once.
 */
export class WorkQueue {
  readonly #worker: Worker;
  readonly #items = new Map<string, Item>();
  readonly #waiting = new Set<string>();
  readonly #passes = new Set<Promise<void>>();
  #slowPasses = 0;
  #stopped = false;

  constructor(worker: Worker) {
    this.#worker = worker;
  }

  get depth(): number {
    return this.#waiting.size;
  }

  /** Asks for a pass. A key whose last pass failed still waits out its backoff. */
  add(key: string): void {
    const item = this.#itemFor(key);
    if (!item.running) this.#schedule(key, item, item.notBeforeMs);
    else if (item.running.again === "no") item.running.again = "soon";
  }

  /** Asks for a pass without the backoff, for news that may have cured the failure. */
  addNow(key: string): void {
    const item = this.#itemFor(key);
    if (item.running) item.running.again = "now";
    else this.#schedule(key, item, (item.notBeforeMs = 0));
  }

  /** Starts no more passes, and resolves when those under way have ended. */
  async stop(): Promise<void> {
    this.#stopped = true;
    this.#waiting.clear();
    for (const { due } of this.#items.values()) clearTimeout(due?.timer);
    await Promise.all(this.#passes);
  }

  #itemFor(key: string): Item {
    const item = this.#items.get(key) ?? { failures: 0, wasSlow: false, notBeforeMs: 0 };
    this.#items.set(key, item);
    return item;
  }

  #schedule(key: string, item: Item, atMs: number): void {
    if (this.#stopped || this.#waiting.has(key) || (item.due && item.due.atMs <= atMs)) return;
    clearTimeout(item.due?.timer);
    const enqueue = (): void => {
      item.due = undefined;
      this.#waiting.add(key);
      this.#dispatch();
    };
    item.due = { atMs, timer: setTimeout(enqueue, Math.max(0, atMs - performance.now())) };
  }

  #dispatch(): void {
    for (const key of this.#waiting) {
      if (this.#passes.size >= WORKERS) return;
      const item = this.#itemFor(key);
      const { wasSlow } = item;
      if (wasSlow && this.#slowPasses >= SLOW.workers) continue;
      this.#waiting.delete(key);
      if (wasSlow) this.#slowPasses++;
      const pass = this.#run(key, item);
      this.#passes.add(pass);
      void pass.then(() => {
        this.#passes.delete(pass);
        if (wasSlow) this.#slowPasses--;
        this.#dispatch();
      });
    }
  }

  async #run(key: string, item: Item): Promise<void> {
    const running: Item["running"] = (item.running = { again: "no" });
    let waitMs: number | undefined;
    let restMs = SPACING_MS;
    const startedAtMs = performance.now();
    try {
      waitMs = await this.#worker.pass(key);
      item.failures = 0;
    } catch (error) {
      this.#worker.failed(key, error);
      waitMs = 0;
      if (running.again !== "now") restMs = backoffMs(RETRY, item.failures++);
    }
    item.running = undefined;
    item.wasSlow = performance.now() - startedAtMs > SLOW.afterMs;
    item.notBeforeMs = performance.now() + restMs;
    if (running.again !== "no") this.#schedule(key, item, item.notBeforeMs);
    else if (waitMs !== undefined) this.#schedule(key, item, performance.now() + Math.max(restMs, waitMs));
    else this.#items.delete(key);
  }
}
