import { wireBytes, type HeldBlock } from "../../../../common/model/block.ts";
import { Queue } from "../../../../common/base/queue.ts";

/**
 * In order of priority: feeds that many edges depend on, the store's answers at a block's last chance in turn with
 * each child's newest blocks, and older ones that a child has missed.
 */
export type Lane = "urgent" | "answer" | "live" | "catchUp";

export interface Send {
  readonly child: number;
  readonly held: HeldBlock;
  /** The newest sequence that is queued for the child, or sent to it. Absent for a fetch. */
  readonly progress: { readonly newest: number; readonly caller: { readonly role: string } } | undefined;
}

/**
 * What waits for an uplink. A full uplink cannot catch up, so a delay that it took on would stay, and pass to every
 * subtree that it feeds. Old blocks therefore go last, the newest of them first, and the store fills what never goes.
 */
export class Backlog {
  readonly #queues: Readonly<Record<Lane, Queue<Send>>> = {
    urgent: new Queue(),
    answer: new Queue(),
    live: new Queue(),
    catchUp: new Queue(),
  };
  #bytes = 0;
  #answerBytes = 0;
  #lastLane: Lane | undefined;

  get bytes(): number {
    return this.#bytes;
  }

  get answerBytes(): number {
    return this.#answerBytes;
  }

  add(lane: Lane, send: Send): void {
    this.#queues[lane].push(send);
    this.#count(send, 1);
  }

  /** The lane whose turn it is. A live block gives way if it came before `staleMs`, and a newer one is behind it. */
  firstLane(staleMs: number): Lane | undefined {
    const { urgent, answer, live, catchUp } = this.#queues;
    if (urgent.length > 0) return "urgent";
    // Children who are starved ask for each block, so answers that always went first would take all.
    if (answer.length > 0 && this.#lastLane !== "answer") return "answer";
    for (let send = live.peek(); send; send = live.peek()) {
      if (!isOvertaken(send) || send.held.heldAtMs > staleMs) return "live";
      live.shift();
      catchUp.push(send);
    }
    if (answer.length > 0) return "answer";
    return catchUp.length > 0 ? "catchUp" : undefined;
  }

  /**
   * Clears a standing queue from the urgent lane, if its first block came before `staleMs`. Each feed then goes on with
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

  take(lane: Lane): Send | undefined {
    this.#lastLane = lane;
    const queue = this.#queues[lane];
    return this.#taken(lane === "catchUp" ? queue.pop() : queue.shift());
  }

  /** Takes the oldest of the least important. */
  shed(): Send | undefined {
    const { urgent, answer, live, catchUp } = this.#queues;
    return this.#taken(catchUp.shift() ?? live.shift() ?? answer.shift() ?? urgent.shift());
  }

  #taken(send: Send | undefined): Send | undefined {
    if (send) this.#count(send, -1);
    return send;
  }

  #count({ held, progress }: Send, sign: number): void {
    this.#bytes += sign * wireBytes(held.block);
    if (!progress) this.#answerBytes += sign * wireBytes(held.block);
  }
}

/** Whether a newer block is queued for the same feed. */
function isOvertaken({ held, progress }: Send): boolean {
  return held.block.sequence < (progress?.newest ?? 0);
}

function mayYield(send: Send): boolean {
  return isOvertaken(send) && send.progress?.caller.role !== "store";
}
