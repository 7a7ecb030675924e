import { wireBytes, type HeldBlock } from "../../../../common/model/block.ts";
import { Queue } from "../../../../common/base/queue.ts";

/**
 * The queues of a backlog, the most important first. `urgent` has the feeds that many edges depend on. `answer` has the
 * store's answers at a block's last chance, and takes turns with `live`, which has each child's newest blocks. `catchUp`
 * has older blocks that a child has missed.
 */
export type Priority = "urgent" | "answer" | "live" | "catchUp";

export interface Send {
  readonly child: number;
  readonly held: HeldBlock;
  /**
   * The child's subscription, with the newest sequence that is queued or sent on it. Absent for the answer to a fetch.
   */
  readonly feed: { readonly newest: number; readonly caller: { readonly role: string } } | undefined;
}

/**
 * Queues the blocks that wait for an uplink, by priority. A full uplink cannot catch up, so a delay that it took on
 * would stay, and pass to every subtree that it feeds. Old blocks therefore go last, the newest of them first, and the
 * store fills what never goes.
 *
 * Invariant: `bytes` is the size of all four queues, and `answerBytes` that of the answers to fetches.
 */
export class Backlog {
  readonly #queues: Readonly<Record<Priority, Queue<Send>>> = {
    urgent: new Queue(),
    answer: new Queue(),
    live: new Queue(),
    catchUp: new Queue(),
  };
  #bytes = 0;
  #answerBytes = 0;
  #lastPriority: Priority | undefined;

  get bytes(): number {
    return this.#bytes;
  }

  get answerBytes(): number {
    return this.#answerBytes;
  }

  add(priority: Priority, send: Send): void {
    this.#queues[priority].push(send);
    this.#count(send, 1);
  }

  /**
   * Returns the queue to send from next. It first moves to `catchUp` each live block that came before `staleMs` and has
   * a newer one behind it.
   */
  selectQueue(staleMs: number): Priority | undefined {
    const { urgent, answer, live, catchUp } = this.#queues;
    if (urgent.length > 0) return "urgent";
    // Children who are starved ask for each block, so answers that always went first would take all.
    if (answer.length > 0 && this.#lastPriority !== "answer") return "answer";
    for (let send = live.peek(); send; send = live.peek()) {
      if (!isOvertaken(send) || send.held.heldAtMs > staleMs) return "live";
      live.shift();
      catchUp.push(send);
    }
    if (answer.length > 0) return "answer";
    return catchUp.length > 0 ? "catchUp" : undefined;
  }

  /**
   * Clears a standing delay from the urgent queue, if its first block came before `staleMs`. Each feed then goes on with
   * its newest block. The store's feed is left whole, since the store is where edges get the blocks that are passed over.
   */
  clearStanding(staleMs: number): void {
    const { urgent, catchUp } = this.#queues;
    const first = urgent.peek();
    if (!first || first.held.heldAtMs >= staleMs || !mayYield(first)) return;
    for (let left = urgent.length; left > 0; left--) {
      const send = urgent.shift() as Send;
      (mayYield(send) ? catchUp : urgent).push(send);
    }
  }

  take(priority: Priority): Send | undefined {
    this.#lastPriority = priority;
    const queue = this.#queues[priority];
    return this.#taken(priority === "catchUp" ? queue.pop() : queue.shift());
  }

  /** Removes the oldest block of the least important queue. */
  dropOne(): Send | undefined {
    const { urgent, answer, live, catchUp } = this.#queues;
    return this.#taken(catchUp.shift() ?? live.shift() ?? answer.shift() ?? urgent.shift());
  }

  #taken(send: Send | undefined): Send | undefined {
    if (send) this.#count(send, -1);
    return send;
  }

  #count({ held, feed }: Send, sign: number): void {
    this.#bytes += sign * wireBytes(held.block);
    if (!feed) this.#answerBytes += sign * wireBytes(held.block);
  }
}

/** Whether a newer block is queued for the same feed. */
function isOvertaken({ held, feed }: Send): boolean {
  return held.block.sequence < (feed?.newest ?? 0);
}

function mayYield(send: Send): boolean {
  return isOvertaken(send) && send.feed?.caller.role !== "store";
}
