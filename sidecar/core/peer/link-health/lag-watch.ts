import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { QueueingReport } from "../../../../proto/generated/halocast/v1/session.ts";

/** A queue that empties within this time is a burst. One that does not is an uplink that cannot keep up. */
const WINDOW_MS = 1000;
/** Blocks that arrive this much faster than they were sent come from a queue that is draining. */
const DRAINING_PACE = 1.03;

/**
 * A link that carries its budget queues no more than a burst and a block, and one that does not passes any limit in
 * time. So the limit is as high as the latency affords, with an allowance for a longer path and a busy machine.
 */
const LIMIT = { shareOfLatency: 1 / 4, mostMs: 2000, allowanceMs: 150 };

const PROMPT_MS = 400;

interface Watched {
  readonly isEdge: boolean;
  leastLagMs: number;
  /** The last block before this window, or else its first; and its last. */
  fromSentAtMs: number;
  fromArrivedAtMs: number;
  sentAtMs: number;
  arrivedAtMs: number;
}

/**
 * Finds the parents whose blocks stand in a queue, by the least delay of a window, as CoDel does (Nichols and
 * Jacobson). Each is judged against the quickest parent, which takes out this edge's own downlink and clock.
 */
export class LagWatch {
  readonly #parents = new Map<string, Watched>();
  #openedAtMs = -Infinity;

  note({ id, role }: Contact, sentAtMs: number, arrivedAtMs: number): void {
    const watched = this.#parents.get(id);
    const lagMs = arrivedAtMs - sentAtMs;
    if (watched) {
      watched.leastLagMs = Math.min(watched.leastLagMs, lagMs);
      watched.sentAtMs = sentAtMs;
      watched.arrivedAtMs = arrivedAtMs;
    } else {
      const from = { fromSentAtMs: sentAtMs, fromArrivedAtMs: arrivedAtMs };
      this.#parents.set(id, { isEdge: role === "edge", leastLagMs: lagMs, ...from, sentAtMs, arrivedAtMs });
    }
  }

  /** Whether a block that some other parent has only just sent is here already. */
  isClearBesides(parent: string, nowMs: number): boolean {
    return [...this.#parents].some(([id, { sentAtMs }]) => id !== parent && nowMs - sentAtMs <= PROMPT_MS);
  }

  /** Closes the window, if it is due. */
  take(latencyMs: number, nowMs: number): QueueingReport[] {
    if (nowMs - this.#openedAtMs < WINDOW_MS) return [];
    this.#openedAtMs = nowMs;
    for (const [id, { leastLagMs }] of this.#parents) if (leastLagMs === Infinity) this.#parents.delete(id);
    let quickestMs = this.#parents.size > 1 ? Infinity : 0;
    for (const { leastLagMs } of this.#parents.values()) quickestMs = Math.min(quickestMs, leastLagMs);
    // A parent that postdates its blocks must not make all others look slow.
    quickestMs = Math.max(quickestMs, -LIMIT.allowanceMs);

    const limitMs = Math.min(LIMIT.mostMs, latencyMs * LIMIT.shareOfLatency) + LIMIT.allowanceMs;
    const queueingReports: QueueingReport[] = [];
    for (const [parent, watched] of this.#parents) {
      const pace = (watched.sentAtMs - watched.fromSentAtMs) / (watched.arrivedAtMs - watched.fromArrivedAtMs);
      if (watched.isEdge && watched.leastLagMs - quickestMs > limitMs && pace < DRAINING_PACE) {
        queueingReports.push({ parent, pace });
      }
      watched.leastLagMs = Infinity;
      watched.fromSentAtMs = watched.sentAtMs;
      watched.fromArrivedAtMs = watched.arrivedAtMs;
    }
    return queueingReports;
  }
}
