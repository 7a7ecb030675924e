import type { ServerResponse } from "node:http";
import { failRequest } from "../../../common/http/routing.ts";
import { waitedMs } from "../../../common/http/shortcut.ts";
import { workQueue, type Lane } from "../../../common/http/work-queue.ts";

interface Waiter {
  readonly retry: () => void;
  isQueued: boolean;
}

/**
 * Holds requests for what an edge is about to have, such as blocking reloads. The server's limit on requests in
 * progress bounds their number.
 */
export class HeldRequests {
  readonly #waiting = new Set<Waiter>();
  readonly #lane: Lane;
  readonly #giveUp: (response: ServerResponse) => void;

  /** `giveUp` answers a request that has waited too long. */
  constructor(giveUp: (response: ServerResponse) => void, lane: Lane = "regular") {
    this.#giveUp = giveUp;
    this.#lane = lane;
  }

  get size(): number {
    return this.#waiting.size;
  }

  /** Calls `answer` now, and again after each `wake`, until it returns true or the limit has passed. */
  hold(response: ServerResponse, limitMs: number, answer: () => boolean): void {
    if (answer()) return;
    const leave = (): void => {
      clearTimeout(timer);
      this.#waiting.delete(waiter);
    };
    const retry = (): void => {
      waiter.isQueued = false;
      try {
        if (this.#waiting.has(waiter) && answer()) leave();
      } catch (error) {
        leave();
        failRequest(response, error);
      }
    };
    const giveUp = (): void => void (this.#waiting.delete(waiter) && this.#giveUp(response));
    const waiter = { retry, isQueued: false };
    const timer = setTimeout(
      () => workQueue.add(giveUp, this.#lane),
      Math.max(0, Math.round(limitMs - waitedMs(response.req))),
    );
    this.#waiting.add(waiter);
    response.on("close", leave);
  }

  /** Tries each request again, through the work queue, since answering thousands takes a good part of a second. */
  wake(): void {
    for (const waiter of this.#waiting) {
      if (!waiter.isQueued) workQueue.add(waiter.retry, this.#lane);
      waiter.isQueued = true;
    }
  }
}
