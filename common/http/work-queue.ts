import { Queue } from "../base/queue.ts";

/** How long jobs may run before the event loop gets a turn. */
const SLICE_MS = 2;

/** Whom a job is for: a probe or a scraper, a client that has just come, or any other client. */
export type Lane = "probe" | "newcomer" | "regular";

interface Job {
  readonly run: () => void;
  readonly addedAtMs: number;
}

/**
 * Runs jobs in short slices of time, between turns of the event loop. Work for HTTP clients goes through it and work on
 * blocks does not, so a block waits for one slice at most, however many clients there are.
 *
 * Each lane is first in, first out, and the lanes take turns, one job each. So a probe overtakes a crowd, and a flood in
 * one lane cannot starve another.
 */
export class WorkQueue {
  readonly #lanes: Record<Lane, Queue<Job>> = { probe: new Queue(), newcomer: new Queue(), regular: new Queue() };
  readonly #turns = Object.values(this.#lanes);
  #turn = 0;
  #jobs = 0;
  #isScheduled = false;
  #hasAccepted = false;
  #sliceEndedAtMs = 0;
  #longestWaitMs = 0;

  /** Queues a job, which must not throw. */
  add(run: () => void, lane: Lane = "regular"): void {
    this.#lanes[lane].push({ run, addedAtMs: performance.now() });
    this.#jobs++;
    this.#schedule();
  }

  /**
   * Notes a new connection. While connections keep coming, they get as much time between slices as a slice has. Node
   * accepts only one in each turn of the event loop, so a probe could otherwise wait for seconds behind a crowd.
   */
  noteAccepted(): void {
    this.#hasAccepted = true;
  }

  /** Returns the longest time for which a regular job has waited since the last call. */
  takeLongestWaitMs(): number {
    const nowMs = performance.now();
    const longestMs = Math.max(this.#longestWaitMs, nowMs - (this.#lanes.regular.peek()?.addedAtMs ?? nowMs));
    this.#longestWaitMs = 0;
    return longestMs;
  }

  #schedule(): void {
    if (this.#isScheduled || this.#jobs === 0) return;
    this.#isScheduled = true;
    setImmediate(() => {
      if (!this.#hasAccepted || performance.now() - this.#sliceEndedAtMs >= SLICE_MS) this.#runSlice();
      this.#hasAccepted = false;
      this.#isScheduled = false;
      this.#schedule();
    });
  }

  #runSlice(): void {
    let nowMs = performance.now();
    for (const endMs = nowMs + SLICE_MS; nowMs < endMs && this.#jobs > 0; nowMs = performance.now()) {
      const lane = this.#nextLane();
      const { run, addedAtMs } = lane.shift() as Job;
      this.#jobs--;
      if (lane === this.#lanes.regular) this.#longestWaitMs = Math.max(this.#longestWaitMs, nowMs - addedAtMs);
      run();
    }
    this.#sliceEndedAtMs = nowMs;
  }

  /** The next lane in turn that has a job. Some lane must have one. */
  #nextLane(): Queue<Job> {
    for (;;) {
      const lane = this.#turns[this.#turn] as Queue<Job>;
      this.#turn = (this.#turn + 1) % this.#turns.length;
      if (lane.length > 0) return lane;
    }
  }
}

/** The queue that all HTTP servers of a process share, since the process has one event loop. */
export const workQueue = new WorkQueue();
