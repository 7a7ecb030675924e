import type { PeerAction } from "../../sidecar/core/peer/shared/actions.ts";
import type { VirtualClock } from "./clock.ts";

/** The period of Linux's CPU quota, by which Kubernetes enforces a limit. */
const PERIOD_MS = 100;

/**
 * Milliseconds of CPU for each kind of work. They are round figures, which put a tree's edge at 2 Mbit/s near the 5% of
 * a core that a real one takes, and make a repair cost several times as much as a push.
 */
export const COST_MS = { event: 0.3, call: 1, handshake: 5 };
const ACTION_COST_MS: Partial<Record<PeerAction["type"], number>> = {
  send: 0.3,
  keepalive: 0.15,
  sendToRegistrar: 0.2,
  sendToEdge: 0.2,
  refuse: 0.2,
  play: 0.1,
  fetch: COST_MS.call,
  subscribe: COST_MS.call,
  unsubscribe: COST_MS.event,
  openSession: COST_MS.handshake,
};

export function costMsOf({ type }: PeerAction): number {
  return ACTION_COST_MS[type] ?? 0;
}

interface Task {
  readonly costMs: number;
  readonly handle: () => void;
  readonly advance: (() => void) | undefined;
}

/**
 * One process's CPU budget. Once it has used a period's quota, the process waits until later periods have paid for its
 * work. It then handles all that came meanwhile before it acts, as one turn of Node's event loop does.
 */
export class Cpu {
  /** The share of a core that the process may use. */
  cores = Infinity;
  /** All the CPU time that the process has used. */
  usedMs = 0;
  readonly #clock: VirtualClock;
  #waiting: Task[] = [];
  #debtMs = 0;
  #period = 0;

  constructor(clock: VirtualClock) {
    this.#clock = clock;
  }

  /** Calls `handle` as soon as the process may run, and `advance` once after all the handlers that waited with it. */
  run(costMs: number, handle: () => void, advance?: () => void): void {
    if (this.#waiting.length > 0 || this.#isThrottled()) {
      if (this.#waiting.push({ costMs, handle, advance }) === 1) this.#resumeLater();
      return;
    }
    this.charge(costMs);
    handle();
    advance?.();
  }

  charge(costMs: number): void {
    this.usedMs += costMs;
    if (this.cores < Infinity) this.#debtMs += costMs;
  }

  #isThrottled(): boolean {
    const period = Math.floor(this.#clock.nowMs / PERIOD_MS);
    const quotaMs = this.cores * PERIOD_MS;
    if (period > this.#period) this.#debtMs = Math.max(0, this.#debtMs - quotaMs * (period - this.#period));
    this.#period = period;
    return this.#debtMs >= quotaMs;
  }

  #resumeLater(): void {
    this.#clock.at((Math.floor(this.#clock.nowMs / PERIOD_MS) + 1) * PERIOD_MS, () => {
      if (this.#isThrottled()) return this.#resumeLater();
      const tasks = this.#waiting;
      this.#waiting = [];
      for (const { costMs } of tasks) this.charge(costMs);
      for (const { handle } of tasks) handle();
      for (const advance of new Set(tasks.map((task) => task.advance))) advance?.();
    });
  }
}
