import { Queue } from "./queue.ts";

/** Runs asynchronous jobs in the order given, a few at a time. */
export class Semaphore {
  readonly #waiting = new Queue<() => void>();
  readonly #most: number;
  #jobs = 0;

  constructor(most: number) {
    this.#most = most;
  }

  /** The jobs that run or wait. */
  get jobs(): number {
    return this.#jobs;
  }

  async run<Result>(job: () => Promise<Result>): Promise<Result> {
    if (++this.#jobs > this.#most) await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      return await job();
    } finally {
      this.#jobs--;
      this.#waiting.shift()?.();
    }
  }
}
