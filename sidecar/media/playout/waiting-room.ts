import type { ServerResponse } from "node:http";
import { refuse } from "./answers.ts";

/** A low-latency player has a request for the playlist and one for a part waiting most of the time. */
const MAX_WAITING = 4000;

/** Holds requests for what an edge is about to have. */
export class WaitingRoom {
  readonly #waiting = new Set<() => void>();

  /** `answer` returns false while it cannot. It is tried now and at each `wake`, and after the limit the answer is 503. */
  hold(response: ServerResponse, limitMs: number, reason: string, answer: () => boolean): void {
    if (answer()) return;
    if (this.#waiting.size >= MAX_WAITING) return refuse(response, 503, `${MAX_WAITING} requests are waiting already.`);
    const leave = (): void => {
      clearTimeout(timer);
      this.#waiting.delete(retry);
    };
    const retry = (): void => void (answer() && leave());
    const timer = setTimeout(() => {
      leave();
      refuse(response, 503, reason);
    }, limitMs);
    this.#waiting.add(retry);
    response.on("close", leave);
  }

  wake(): void {
    for (const retry of this.#waiting) retry();
  }
}
